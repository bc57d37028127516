"""The pick-and-place cell on a laptop and on a phone, with real clicks and single key presses.

The tests share one node and one page of headless Chromium. `make view` gives the command.
"""

import io
import math
import re
import subprocess
import time

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from ik_node.config.parameter_file import parameter_file_text
from support.commands import Command
from support.robots import PROJECT
from support.ros import PATIENCE

QUICK = {"velocity_scale": 1.0, "max_acceleration": 15.0, "max_jerk": 300.0}
LAPTOP = {"width": 1280, "height": 800}
PHONE = {"width": 390, "height": 844}
# The camera looks at the divider's edge, so that the base's y points right.
CAMERA = "fixedDpr=0.25&initialCameraPosition=2.45,0,0.1&initialCameraLookAt=0.45,0,0.1"
PIXELS_PER_METRE = LAPTOP["height"] / (2 * 2.0 * math.tan(math.radians(35) / 2))
RECORD_STEPS = """
    window.steps = [];
    var note = document.querySelector("#task");
    new MutationObserver(() => steps.push(note.textContent)).observe(note, { childList: true });
"""


class User:
    def __init__(self, page):
        self.page = page
        self.status = page.get_by_role("status")
        self.form = page.frame_locator("iframe[title='Target pose']")
        self.alert = self.form.get_by_role("alert")
        self.path_note = page.locator("#path")
        self.task_note = page.locator("#task")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def field(self, name):
        return self.form.get_by_label(name, exact=True)

    def type(self, field, text):
        field.click()
        for key in ("Control+a", *text):
            self.page.keyboard.press(key)

    def choose(self, label, option):
        dropdown = self.page.get_by_label(label).first
        dropdown.click()
        self.page.get_by_role("option", name=option).click()
        return dropdown

    def load(self, *rows):
        """A table with these kinds and positions, and with the tool pointing down."""
        table = "\n".join(["kind,x,y,z,roll,pitch,yaw", *(f"{row},180deg,0,0" for row in rows)])
        with self.page.expect_file_chooser() as chooser:
            self.button("Load a pose table").click()
        chooser.value.set_files({"name": "p.csv", "mimeType": "text/csv", "buffer": table.encode()})

    def coordinate(self, name):
        return float(self.field(name).input_value())

    def expect_jog(self, key, name, sign):
        """Hold the key until that coordinate has changed with that sign.

        A change with the other sign may be left over from the motion before.
        """
        start = self.coordinate(name)
        self.page.keyboard.down(key)
        self.wait(lambda: sign * (self.coordinate(name) - start) > 0.002)
        self.page.keyboard.up(key)
        expect(self.status).to_contain_text("At the target")
        assert sign * (self.coordinate(name) - start) > 0

    def yellow_dot(self):
        """The y and z of the dot that marks a failure, from the pixels on the screen."""

        def find():
            shot = Image.open(io.BytesIO(self.page.screenshot())).convert("RGB")
            red, green, blue = np.asarray(shot, int).transpose(2, 0, 1)
            rows, columns = np.nonzero((red > 220) & (abs(green - 185) < 30) & (blue < 70))
            return len(rows) and (columns.mean(), rows.mean())

        self.page.evaluate("window.rasterize = true")
        column, row = self.wait(find)
        self.page.evaluate("window.rasterize = false")
        y = (column - LAPTOP["width"] / 2) / PIXELS_PER_METRE
        return y, 0.1 + (LAPTOP["height"] / 2 - row) / PIXELS_PER_METRE

    def wait(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            assert time.monotonic() < deadline, self.page.locator("#card").inner_text()
            time.sleep(0.03)
        return found


def expect_in_sight(*locators):
    """Each is wholly on the screen, and nothing covers its middle."""
    uncovered = """(element) => {
        const { x, y, width, height } = element.getBoundingClientRect();
        return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
    }"""
    for locator in locators:
        expect(locator).to_be_in_viewport(ratio=0.99)
        assert locator.evaluate(uncovered)


@pytest.fixture(scope="module")
def user(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cell")
    (folder / "p.yaml").write_text(parameter_file_text(QUICK))
    dry_run = ["make", "--dry-run", "--silent", "--assume-old=.venv/.view", "view"]
    arguments = ["PARAMS=p.yaml", "ARGS=--pick-and-place --port 0"]
    line = subprocess.check_output([*dry_run, *arguments], cwd=PROJECT, text=True)
    with Command(line.strip().removeprefix(".venv/bin/"), folder) as view:
        page = browser.new_page()
        page.set_viewport_size(LAPTOP)
        url = re.search(r"http://127\.0\.0\.1:\d+", view.wait_for("Ctrl-C"))[0]
        page.goto(f"{url}/?{CAMERA}")
        user = User(page)
        expect(user.field("x")).not_to_have_value("")
        yield user
        assert view.interrupt() == 0 and "Traceback" not in view.output
        expect(user.status).to_contain_text("Not connected")


def test_the_keys_jog_after_a_choice_in_a_dropdown(user):
    dropdown = user.choose("Axes of", "the tool")
    user.expect_jog("u", "z", -1)  # the tool's z points down
    user.page.keyboard.press("m")  # which is no jog key
    expect(dropdown).to_have_value("the tool")
    user.choose("Axes of", "the base")
    user.expect_jog("u", "z", 1)


def test_the_keys_jog_after_enter_and_after_move_but_not_in_a_field(user):
    keyboard = user.page.keyboard
    user.type(user.field("z"), "0.3")
    keyboard.press("Enter")
    user.expect_jog("i", "x", 1)
    user.form.get_by_role("button", name="Move").click()
    user.expect_jog("k", "x", -1)

    blend = user.page.frame_locator("iframe[title='Path']").get_by_label("Blend")
    x = user.coordinate("x")
    blend.click()
    keyboard.press("End")
    keyboard.down("i")
    keyboard.press("n")
    expect(blend).to_have_value("0in")
    keyboard.press("Enter")
    user.expect_jog("j", "y", 1)
    keyboard.up("i")
    assert user.coordinate("x") == x


def test_a_typing_error_is_shown_in_its_own_tab_and_as_long_as_its_text(user):
    keyboard = user.page.keyboard
    user.type(user.field("y"), "abc")
    user.type(user.field("z"), "0.3")
    keyboard.press("Enter")
    expect(user.alert).to_contain_text("y: 'abc' is not a length")
    expect(user.field("y")).to_be_focused()

    with user.page.context.new_page() as page:
        page.goto(user.page.url)
        other = User(page)
        expect(other.field("y")).not_to_have_value("")
        expect(other.alert).to_be_empty()
    expect(user.alert).not_to_be_empty()
    keyboard.press("Backspace")
    expect(user.alert).to_be_empty()
    user.button("Back to the tool").click()


def test_a_joint_move_that_fails_is_marked_at_the_obstacle(user):
    """The divider is at y = 0, and the gripper is under 0.1 m from the tool point to its side."""
    user.load("free,0.45,-0.25,0.1", "joint,0.45,0.25,0.1")
    expect(user.path_note).to_contain_text(re.compile(r"Path blocked: p.csv, line 3, at \d+%"))
    y, z = user.yellow_dot()
    assert -0.12 < y < -0.02 and z == pytest.approx(0.1, abs=0.02)
    user.button("Clear").click()
    expect(user.path_note).to_be_empty()


@pytest.mark.slow
def test_a_joint_move_that_ends_in_an_obstacle_is_marked_at_its_end(user):
    user.load("joint,0.45,0.2,-0.005")
    expect(user.path_note).to_contain_text("In collision: p.csv, line 2: ")
    assert user.yellow_dot() == pytest.approx((0.2, 0), abs=0.025)
    user.button("Clear").click()


@pytest.mark.parametrize("screen", [PHONE, LAPTOP], ids=["phone", "laptop"])
def test_stop_the_status_and_a_paths_failure_stay_in_sight_and_no_field_is_cut(user, screen):
    page = user.page
    page.set_viewport_size(screen)
    user.type(user.field("x"), "-12.345")
    page.keyboard.press("Enter")
    expect(user.status).to_contain_text("Out of reach")
    assert user.field("x").evaluate("(field) => field.scrollWidth <= field.clientWidth")
    expect(user.field("z")).to_be_in_viewport(ratio=0.99)
    user.button("Add the handle").click()
    expect(user.path_note).to_contain_text("Out of reach: point 1: ")
    for message in (user.status, user.path_note):
        assert message.inner_text().lower().count("out of reach") == 1

    page.frame_locator("iframe[title='Jog']").get_by_role("button", name="−z").hover()
    expect_in_sight(user.button("Stop"), user.status, user.path_note)
    user.button("Move to the start posture").hover()  # at the panel's end
    expect_in_sight(user.button("Stop"), user.status, user.path_note)
    user.button("Clear").click()
    user.button("Back to the tool").click()
    expect(user.status).to_contain_text("At the target")


def stop_after(user, step):
    """Start a pick and place, and click Stop after that step has begun.

    On a busy machine the run may be over before the click. Then the next run goes the other way.
    """
    page = user.page
    for _ in range(4):
        page.evaluate(RECORD_STEPS)
        user.button("Pick and place").click()
        user.button("Stop").hover()
        page.mouse.down()
        page.wait_for_function("(step) => steps.includes(step)", arg=step, polling=10)
        page.mouse.up()
        expect(user.status).to_contain_text("Halted")
        expect(user.task_note).not_to_contain_text("…")
        if "Interrupted" in user.task_note.inner_text():
            page.evaluate(RECORD_STEPS)
            return
        user.button("Resume").click()
    pytest.fail("every run was over before the click")


def test_resume_finishes_a_pick_and_place_and_leaves_the_part_where_it_was_set_down(user):
    stop_after(user, "Detach the part…")
    expect(user.status).to_contain_text("Resume goes on with the pick and place")
    y = user.coordinate("y")
    user.button("Resume").click()
    expect(user.task_note).to_contain_text(re.compile(r"set down 0\.\d+ mm"))
    assert "Go to the part…" not in user.page.evaluate("steps")
    expect(user.field("z")).to_have_value("0.140")
    assert user.coordinate("y") == y and abs(y) == 0.25

    user.button("Stop").click()
    expect(user.status).to_contain_text("It starts no move")
    user.button("Resume").click()
    expect(user.button("Pick and place")).to_be_enabled()


@pytest.mark.slow
def test_a_pick_and_place_that_was_ended_goes_on_later_with_the_part_in_the_gripper(user):
    stop_after(user, "Carry it around the divider…")
    user.button("End the pick and place").click()
    expect(user.status).to_contain_text("It starts no move")
    user.button("Resume").click()
    user.button("Go on with the pick and place").click()
    expect(user.task_note).to_contain_text(re.compile(r"set down 0\.\d+ mm"))
    assert "Go to the part…" not in user.page.evaluate("steps")
    expect(user.field("y")).to_have_value(re.compile(r"-?0\.250"))
