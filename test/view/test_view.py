"""The view, through the real node and the simulated arm, in headless Chromium."""

import io
import math
import re
import time
from html import escape

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from ik_node.model.poses import pose_distance
from ik_node.sim.arm import bent_posture
from support.commands import Command
from support.judge import Judge
from support.robots import DEMO, PROJECT
from support.ros import PATIENCE

MARKUP = "<img src=x id=injected>"
FOV, DISTANCE = math.radians(35), 1.5
START_POSTURE = bent_posture(DEMO.chain())
START = Judge.of(DEMO).fk(START_POSTURE)
NO_FIGURES = "position error0.00 mmangle error0.00°solve time–"
DOWN = {"x": "0.4", "y": "0.1", "z": "0.3", "roll": "180", "pitch": "0", "yaw": "0"}


def pointing_down(x=0.4, y=0.1, z=0.3, yaw=0):
    T = np.eye(4)
    T[:3, :3] = Rotation.from_euler("xyz", [180, 0, yaw], degrees=True).as_matrix()
    T[:3, 3] = x, y, z
    return T


class User:
    """What a person can do and see in the page."""

    def __init__(self, page):
        self.page, self.status = page, page.get_by_role("status")
        self.form = page.frame_locator("iframe[title='Target pose']")
        self.pad = page.frame_locator("iframe[title='Jog']")

    def field(self, name):
        return self.form.get_by_label(name, exact=True)

    def type(self, name, text, pause=0.0):
        """Over what the field holds, key by key."""
        self.field(name).select_text()
        for key in text:
            self.page.keyboard.press(key)
            time.sleep(pause)

    def enter(self, **texts):
        for name, text in texts.items():
            self.type(name, text)
        self.page.keyboard.press("Enter")

    def press(self, label):
        self.page.get_by_role("button", name=label).dispatch_event("click")

    def drag(self, axis, metres):
        """An arrow of the handle at the start. The camera is on the +y side, so x points left."""
        page, size = self.page, self.page.viewport_size
        metre = -START[[0, 2], axis] * size["height"] / (2 * DISTANCE * math.tan(FOV / 2))
        grip = (size["width"] / 2, size["height"] / 2) + 0.14 * metre
        page.mouse.move(*grip)
        page.mouse.down()
        page.mouse.move(*(grip + metres * metre), steps=2)
        page.mouse.up()

    def joints(self):
        degrees = re.findall(r"(-?[\d.]+)°", self.page.locator("#joints").inner_text())
        return np.radians([float(value) for value in degrees])

    def tool(self):
        return Judge.of(DEMO).fk(self.joints())

    def jog(self, press):
        """Press, and wait until the tool moves. Returns its way, as a unit vector."""
        start = self.tool()[:3, 3]
        press()
        self.wait(lambda: np.linalg.norm(self.tool()[:3, 3] - start) > 0.01)
        way = self.tool()[:3, 3] - start
        return way / np.linalg.norm(way)

    def table_is_red(self):
        shot = self.page.screenshot(clip={"x": 200, "y": 800, "width": 1, "height": 1})
        red, green, _ = Image.open(io.BytesIO(shot)).convert("RGB").getpixel((0, 0))
        return red - green > 60

    def wait(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, (self.joints(), self.status.inner_text())
            time.sleep(0.1)

    def wait_for_tool_at(self, T):
        """As Pinocchio judges, from the joint values on the page."""

        def arrived():
            distance, angle = pose_distance(Judge.of(DEMO).fk(self.joints()), T)
            return distance < 0.004 and angle < 0.01

        self.wait(arrived)
        expect(self.status).to_contain_text("At the target")

    def return_to_start(self):
        self.type("x", "?")  # which goes when the view has taken the click
        self.press("Move to the start posture")
        expect(self.field("x")).not_to_have_value("?")
        self.wait(lambda: np.allclose(self.joints(), START_POSTURE, atol=0.005))
        expect(self.status).to_contain_text("At the target")


@pytest.fixture(scope="module")
def page(browser, tmp_path_factory):
    """The tests share one view, whose names hold markup."""
    folder, text = tmp_path_factory.mktemp("view"), DEMO.path.read_text()
    for name in ("demo_arm", "elbow", "flange"):
        text = text.replace(f'"{name}"', f'"{escape(name + MARKUP)}"')
    (folder / "arm.urdf").write_text(text)
    quick = "    max_acceleration: 20.0\n    max_jerk: 400.0\n"
    (folder / "quick.yaml").write_text((PROJECT / "config/demo.yaml").read_text() + quick)
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    with Command("ik view arm.urdf --params-file quick.yaml --port 0", folder) as view:
        url = re.search(r"http://127\.0\.0\.1:\d+", view.wait_for("Ctrl-C"))[0]
        eye, centre = (",".join(map(str, np.add(START[:3, 3], (0, y, 0)))) for y in (DISTANCE, 0))
        page.goto(f"{url}/?fixedDpr=0.2&initialCameraPosition={eye}&initialCameraLookAt={centre}")
        page.wait_for_function("document.querySelector('canvas[data-engine]')?.style.opacity > 0.9")
        yield page
        assert all(request.removeprefix("blob:").startswith(url) for request in requests)
        assert view.interrupt() == 0 and "Traceback" not in view.output


@pytest.fixture
def user(page):
    user = User(page)
    if "Halted" in user.status.inner_text():  # by a test that failed
        user.press("Resume")
        expect(user.status).not_to_contain_text("Halted")
    user.return_to_start()
    return user


def test_a_drag_moves_the_arm_and_a_goal_may_follow_it_at_once(user):
    dragged = START.copy()
    dragged[:3, 3] += 0.1 * START[:3, 0]
    user.field("x").focus()
    user.drag(axis=0, metres=0.1)
    user.wait_for_tool_at(dragged)
    user.wait(lambda: abs(float(user.field("x").input_value()) - dragged[0, 3]) < 0.004)
    user.return_to_start()
    user.drag(axis=0, metres=0.1)
    user.return_to_start()  # and does not end in a halt


def test_a_pose_counts_as_typed_and_only_on_enter_or_the_button(user):
    user.enter(**DOWN)
    user.wait_for_tool_at(pointing_down())
    user.type("y", "-0.25", pause=0.5)
    user.type("z", "0.25", pause=0.5)
    assert max(pose_distance(Judge.of(DEMO).fk(user.joints()), pointing_down())) < 0.01
    user.page.keyboard.press("Enter")
    user.type("x", "350.5mm", pause=0.1)  # while the arm moves
    user.wait_for_tool_at(pointing_down(y=-0.25, z=0.25))
    user.form.get_by_role("button", name="Move").dispatch_event("click")
    user.wait_for_tool_at(pointing_down(0.3505, -0.25, 0.25))
    for name, text in (("x", "350.5mm"), ("y", "-0.25"), ("z", "0.25")):
        expect(user.field(name)).to_have_value(text)


@pytest.mark.slow
def test_a_wound_up_wrist_is_no_trap(user):
    for yaw in (170, -170, 0, 170, -170):
        user.enter(yaw=str(yaw))
        user.wait_for_tool_at(pointing_down(*START[:3, 3], yaw))
    assert np.abs(user.joints() - START_POSTURE).max() > math.pi  # past max_joint_travel
    user.return_to_start()


def test_back_to_the_tool_clears_a_refusal(user):
    figures = user.page.locator("#figures")
    user.enter(x="2")
    expect(user.status).to_contain_text("Out of reach")
    expect(figures).to_contain_text(re.compile(r"\d{4}\.\d\d mm"))
    user.press("Back to the tool")
    expect(user.status).to_contain_text("At the target")
    expect(figures).to_have_text(NO_FIGURES)
    expect(user.field("x")).to_have_value(f"{START[0, 3]:.3f}")

    for into_the_table in (lambda: user.enter(z="-0.01"), lambda: user.drag(axis=2, metres=0.45)):
        into_the_table()
        expect(user.status).to_contain_text("'table'")
        expect(user.status).to_contain_text("flange" + MARKUP)
        user.wait(user.table_is_red)
        user.press("Back to the tool")
        expect(user.status).to_contain_text("At the target")
        expect(figures).to_have_text(NO_FIGURES)
        user.wait(lambda: not user.table_is_red())


def test_an_emptied_field_is_refilled_and_a_bad_one_moves_nothing(user):
    x, keyboard = user.field("x"), user.page.keyboard
    for key in ("Tab", "Enter"):
        user.type("x", ["Backspace"])
        expect(x).to_have_value("")
        keyboard.press(key)
        expect(x).to_have_value(f"{START[0, 3]:.3f}")
    user.enter(z="0.2", y=MARKUP)
    expect(user.form.get_by_role("alert")).to_contain_text(f"y: '{MARKUP}' is not a length")
    user.type("x", ["Backspace"])
    user.press("Back to the tool")
    for name, value in zip("xyz", START[:3, 3], strict=True):
        expect(user.field(name)).to_have_value(f"{round(value, 3) + 0.0:.3f}")
    expect(user.form.get_by_role("alert")).to_be_empty()
    assert user.joints() == pytest.approx(START_POSTURE, abs=0.01)


def test_a_halt_holds_until_resume(user):
    user.press("Stop")
    expect(user.status).to_contain_text("Halted")
    user.enter(x="0.2")
    expect(user.field("x")).not_to_have_value("0.2")  # or the next Enter would send it
    expect(user.page.get_by_role("button", name="start posture")).to_be_disabled()
    user.press("Resume")
    expect(user.status).to_contain_text("At the target")
    assert user.joints() == pytest.approx(START_POSTURE, abs=0.005)


def test_a_jog_ends_on_release_on_loss_of_focus_and_when_the_page_is_frozen(user):
    page, keyboard = user.page, user.page.keyboard

    def rests():
        """A jog that went on would end at a limit, which the status would name."""
        user.wait(lambda: "At the target" in user.status.inner_text())

    user.pad.get_by_role("button", name="+y", exact=True).hover(force=True)
    assert user.jog(page.mouse.down) == pytest.approx([0, 1, 0], abs=0.2)
    page.mouse.up()
    rests()
    freeze = "for (const end = Date.now() + 1100; Date.now() < end; );"
    for interrupt in (lambda: page.evaluate(freeze), user.field("x").focus):
        assert user.jog(lambda: keyboard.down("l")) == pytest.approx([0, -1, 0], abs=0.2)
        interrupt()
        rests()
        keyboard.up("l")


def test_a_path_from_the_handle_is_previewed_and_run(user):
    note, run = user.page.locator("#path"), user.page.get_by_role("button", name="Run the path")
    user.press("Clear")
    user.press("Add the handle")
    expect(note).to_contain_text("1 waypoint in")
    user.enter(x="2")
    expect(user.status).to_contain_text("Out of reach")
    user.press("Add the handle")
    expect(note).to_contain_text("Out of reach: point 2")
    expect(run).to_be_disabled()
    user.press("Undo")
    user.enter(**DOWN)
    user.wait_for_tool_at(pointing_down())
    expect(run).to_be_enabled()
    user.press("Run the path")
    user.wait_for_tool_at(START)
    user.press("Clear")
    expect(run).to_be_disabled()


def test_a_pose_table_shows_where_it_fails(user):
    def load(*rows):
        text = "\n".join(["name,x,y,z,roll,pitch,yaw", *(f"{row},180deg,0,0" for row in rows)])
        file = {"name": "p.csv", "mimeType": "text/csv", "buffer": text.encode()}
        user.page.locator("input[type=file]").set_input_files(file)

    note = user.page.locator("#path")
    load("a,0.4,0,0.2", "b,0.4,0,soon")
    expect(note).to_contain_text("p.csv, line 3, z: 'soon' is not a length")
    load("a,0.4,0,0.2", f"{MARKUP},0.4,0,-0.1")
    expect(note).to_contain_text(f"Path blocked: p.csv, line 3 ('{MARKUP}')")
    user.wait(user.table_is_red)
    user.press("Clear")
    user.wait(lambda: not user.table_is_red())
    assert user.joints() == pytest.approx(START_POSTURE, abs=0.005)


def test_names_stay_text(page):
    for name in ("demo_arm", "elbow"):
        expect(page.get_by_text(name + MARKUP, exact=True)).to_be_visible()
    assert page.locator("#injected").count() == 0


def test_a_port_that_cannot_be_had_is_one_line(ik):
    outcome = ik("view --port 70000")
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
