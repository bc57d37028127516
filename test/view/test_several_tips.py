"""The view of the two-armed demo robot, through the real node, in headless Chromium."""

import math
import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from ik_node.config.parameter_file import parameter_file_text, read_parameters
from support.commands import Command
from support.demo_hands import hands_at
from support.following import shifted
from support.robots import PROJECT
from support.ros import PATIENCE

FOV = math.radians(35)
DISTANCE = 1.5  # m, from the camera to the handles
START = hands_at({})
CENTRE = START[1, :3, 3]
LEFT, RIGHT = 0, 1


class User:
    """The camera is in front, with the right hand in the middle."""

    def __init__(self, page):
        self.page = page
        self.status = page.get_by_role("status")

    def hands(self):
        """As Pinocchio judges, from the joint values on the page."""
        rows = re.findall(r"(\w+)\s+(-?[\d.]+)°", self.page.locator("#joints").inner_text())
        return hands_at({name: math.radians(float(value)) for name, value in rows})

    def wait_for(self, hand, pose):
        deadline = time.monotonic() + PATIENCE
        while not np.allclose(self.hands()[hand], pose, atol=0.006):
            assert time.monotonic() < deadline, (self.hands()[:, :3, 3], self.status.inner_text())
            time.sleep(0.1)
        expect(self.status).to_contain_text("At the target")

    def enter(self, hand, name, text):
        form = self.page.frame_locator("iframe").nth(hand)
        form.get_by_label(name, exact=True).click()
        for key in ("Control+a", *text, "Enter"):
            self.page.keyboard.press(key)

    def drag_down(self, hand, metres):
        """Drag the vertical arrow of a handle that is at its start. Returns the new pose."""
        size = self.page.viewport_size
        metre = size["height"] / (2 * DISTANCE * math.tan(FOV / 2))
        x = size["width"] / 2 + (START[hand, 1, 3] - CENTRE[1]) * metre
        y = size["height"] / 2 - 0.135 * START[hand, 2, 1] * metre
        self.page.mouse.move(x, y)
        self.page.mouse.down()
        self.page.mouse.move(x, y + metres * metre, steps=2)
        self.page.mouse.up()
        pose = START[hand].copy()
        pose[2, 3] -= metres
        return pose


@pytest.fixture(scope="module")
def user(browser, tmp_path_factory):
    """A block stands 0.1 m below the left hand."""
    folder = tmp_path_factory.mktemp("two_arms")
    block = {
        "obstacles.block.shape": "box",
        "obstacles.block.size": [0.1, 0.1, 0.1],
        "obstacles.block.position": (START[LEFT, :3, 3] - (0, 0, 0.15)).tolist(),
    }
    parameters = read_parameters(PROJECT / "config/two_arms.yaml") | block
    (folder / "p.yaml").write_text(parameter_file_text(parameters))
    with Command("ik view --params-file p.yaml --port 0", folder) as view:
        page = browser.new_page()
        page.set_viewport_size({"width": 1600, "height": 700})
        url = re.search(r"http://127\.0\.0\.1:\d+", view.wait_for("Ctrl-C"))[0]
        eye, centre = (",".join(map(str, np.add(CENTRE, (x, 0, 0)))) for x in (DISTANCE, 0))
        page.goto(f"{url}/?fixedDpr=0.2&initialCameraPosition={eye}&initialCameraLookAt={centre}")
        page.wait_for_function("document.querySelector('canvas[data-engine]')?.style.opacity > 0.9")
        yield User(page)
        assert view.interrupt() == 0 and "Traceback" not in view.output


def test_while_one_hand_is_blocked_the_other_follows_its_drag(user):
    user.drag_down(LEFT, 0.15)
    expect(user.status).to_contain_text("'block'")
    user.wait_for(RIGHT, user.drag_down(RIGHT, 0.12))


@pytest.mark.slow
def test_either_hand_is_dragged_or_typed_and_the_other_stays(user):
    user.page.get_by_role("button", name="start posture").click()
    user.wait_for(RIGHT, START[RIGHT])
    right = user.drag_down(RIGHT, 0.05)
    user.wait_for(RIGHT, right)
    user.wait_for(LEFT, START[LEFT])

    user.enter(RIGHT, "x", "2")
    expect(user.status).to_contain_text("right_tool")
    assert user.status.inner_text().lower().count("out of reach") == 1
    user.enter(LEFT, "z", "0.45")  # which does not ask for the refused pose again
    left = START[LEFT].copy()
    left[2, 3] = 0.45
    user.wait_for(LEFT, left)
    user.wait_for(RIGHT, right)


def test_a_path_for_one_hand_leaves_the_other_where_it_is(user):
    """The target is beyond the left arm's own reach, so the torso must move."""
    page = user.page
    page.get_by_role("button", name="start posture").click()
    user.wait_for(LEFT, START[LEFT])
    user.wait_for(RIGHT, START[RIGHT])
    target = shifted(START[LEFT], 0.32)
    numbers = [*target[:3, 3], *Rotation.from_matrix(target[:3, :3]).as_quat()]
    table = "x,y,z,qx,qy,qz,qw\n" + ",".join(map(str, numbers))
    file = {"name": "p.csv", "mimeType": "text/csv", "buffer": table.encode()}
    page.locator("input[type=file]").set_input_files(file)
    expect(page.locator("#path")).to_contain_text("1 waypoint in")
    page.frame_locator("iframe[title='Path']").get_by_role("button", name="Run the path").click()
    user.wait_for(LEFT, target)
    np.testing.assert_allclose(user.hands()[RIGHT], START[RIGHT], atol=0.006)
