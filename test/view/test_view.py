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

from ik_node.config.parameter_file import parameter_file_text
from ik_node.model.poses import pose_distance
from ik_node.sim.start import start_configuration
from support.commands import Command
from support.judge import Judge
from support.robots import DEMO, PROJECT, bench_arm
from support.ros import PATIENCE

MARKUP = "<img src=x id=injected>"
FOV = math.radians(35)
DISTANCE = 1.5  # m, from the camera to the handle
JUDGE = Judge.of(DEMO)
Q_START = start_configuration(DEMO.chain())
START = JUDGE.fk(Q_START)
DRAWN = "document.querySelector('canvas[data-engine]')?.style.opacity > 0.9"
UNCHECKED = "Collisions are not checked"
NO_FIGURES = "position error0.00 mmangle error0.00°solve time–"
DOWN = {"x": "0.4", "y": "0.1", "z": "0.3", "roll": "180", "pitch": "0", "yaw": "0"}


def pointing_down(x=0.4, y=0.1, z=0.3, yaw=0):
    T = np.eye(4)
    T[:3, :3] = Rotation.from_euler("xyz", [180, 0, yaw], degrees=True).as_matrix()
    T[:3, 3] = x, y, z
    return T


def table_of(*offsets):
    """A pose table of points that are this far from the start, with the tool pointing down."""
    rows = [",".join(f"{v:.6f}" for v in START[:3, 3] + offset) for offset in offsets]
    return "\n".join(["x,y,z,roll,pitch,yaw", *(f"{row},180deg,0,0" for row in rows)])


class User:
    """What a person can do and see in the page."""

    def __init__(self, page):
        self.page = page
        self.status = page.get_by_role("status")
        self.form = page.frame_locator("iframe[title='Target pose']")
        self.path_form = page.frame_locator("iframe[title='Path']")
        self.run = self.path_form.get_by_role("button", name="Run the path")
        self.path_note = page.locator("#path")
        self.pad = page.frame_locator("iframe[title='Jog']")

    def field(self, name):
        form = self.path_form if name in ("Speed", "Blend") else self.form
        return form.get_by_label(name, exact=True)

    def type(self, name, text):
        """Over what the field holds, key by key."""
        self.field(name).select_text()
        for key in text:
            self.page.keyboard.press(key)

    def enter(self, **texts):
        for name, text in texts.items():
            self.type(name, text)
        self.page.keyboard.press("Enter")

    def press(self, label):
        self.page.get_by_role("button", name=label).dispatch_event("click")

    def choose(self, label, option):
        self.page.get_by_label(label).first.click(force=True)
        self.page.get_by_role("option", name=option).click()

    def load(self, text):
        file = {"name": "p.csv", "mimeType": "text/csv", "buffer": text.encode()}
        self.page.locator("input[type=file]").set_input_files(file)

    def planned_seconds(self):
        found = re.search(r"in ([\d.]+) s", self.path_note.inner_text())
        return float(found[1]) if found else math.nan

    def drag(self, axis, metres, handle=START, release=True):
        """An arrow of the handle at the start. The camera is on the +y side, so x points left."""
        page = self.page
        size = page.viewport_size
        metre = -handle[[0, 2], axis] * size["height"] / (2 * DISTANCE * math.tan(FOV / 2))
        grip = (size["width"] / 2, size["height"] / 2) + 0.14 * metre
        page.mouse.move(*grip)
        page.mouse.down()
        page.mouse.move(*(grip + metres * metre), steps=2)
        if release:
            page.mouse.up()

    def joints(self):
        degrees = re.findall(r"(-?[\d.]+)°", self.page.locator("#joints").inner_text())
        return np.radians([float(value) for value in degrees])

    def tool(self):
        return JUDGE.fk(self.joints())

    def jog(self, press):
        """Press, and wait until the tool moves. Returns its direction, as a unit vector."""
        start = self.tool()[:3, 3]
        press()
        self.wait(lambda: np.linalg.norm(self.tool()[:3, 3] - start) > 0.01)
        shift = self.tool()[:3, 3] - start
        return shift / np.linalg.norm(shift)

    def wait_for_table(self, color):
        """Until the screen shows the table in that colour: "red" or "brown"."""

        def shown():
            shot = self.page.screenshot(clip={"x": 200, "y": 800, "width": 1, "height": 1})
            red, green, blue = Image.open(io.BytesIO(shot)).convert("RGB").getpixel((0, 0))
            if red - green > 60:
                return "red"
            return "brown" if red > green > blue else "not drawn"

        self.page.evaluate("window.rasterize = true")
        try:
            self.wait(lambda: shown() == color)
        finally:
            self.page.evaluate("window.rasterize = false")

    def wait(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, (self.joints(), self.status.inner_text())
            time.sleep(0.05)

    def wait_for_tool_at(self, T):
        """As Pinocchio judges, from the joint values on the page."""

        def arrived():
            distance, angle = pose_distance(JUDGE.fk(self.joints()), T)
            return distance < 0.004 and angle < 0.01

        self.wait(arrived)
        expect(self.status).to_contain_text("At the target")

    def return_to_start(self):
        self.type("x", "?")  # which goes when the view has taken the click
        self.press("Move to the start posture")
        expect(self.field("x")).not_to_have_value("?")
        self.wait(lambda: np.allclose(self.joints(), Q_START, atol=0.005))
        expect(self.status).to_contain_text("At the target")


@pytest.fixture(scope="module")
def submitted_poses():
    """The messages that the shared page's pose form has sent."""
    return []


@pytest.fixture(scope="module")
def page(browser, submitted_poses, tmp_path_factory):
    """The tests share one view, whose names hold markup."""

    def record_poses(socket):
        if socket.url.endswith("/pose"):
            socket.on("framesent", lambda frame: submitted_poses.append(frame))

    folder = tmp_path_factory.mktemp("view")
    text = DEMO.path.read_text()
    for name in ("demo_arm", "elbow", "flange"):
        text = text.replace(f'"{name}"', f'"{escape(name + MARKUP)}"')
    (folder / "arm.urdf").write_text(text)
    quick = "    max_acceleration: 20.0\n    max_jerk: 400.0\n"
    (folder / "quick.yaml").write_text((PROJECT / "config/demo.yaml").read_text() + quick)
    page = browser.new_page()
    page.on("websocket", record_poses)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    with Command("ik view arm.urdf --params-file quick.yaml --port 0", folder) as view:
        url = re.search(r"http://127\.0\.0\.1:\d+", view.wait_for("Ctrl-C"))[0]
        eye, centre = (",".join(map(str, np.add(START[:3, 3], (0, y, 0)))) for y in (DISTANCE, 0))
        page.goto(f"{url}/?fixedDpr=0.2&initialCameraPosition={eye}&initialCameraLookAt={centre}")
        yield page
        assert all(request.removeprefix("blob:").startswith(url) for request in requests)
        assert view.interrupt() == 0 and "Traceback" not in view.output


@pytest.fixture
def user(page):
    page.wait_for_function(DRAWN)
    user = User(page)
    if "Halted" in user.status.inner_text():  # by a test that failed
        user.press("Resume")
        expect(user.status).not_to_contain_text("Halted")
    user.return_to_start()
    return user


@pytest.mark.slow
def test_an_so101_without_meshes_says_what_it_does_not_reach_or_check(browser, tmp_path):
    """It comes first, so that the shared view does not draw beside its own."""
    if (arm := bench_arm("so101")) is None:
        pytest.skip("needs IK_NODE_ROBOTS")
    (tmp_path / "p.yaml").write_text(parameter_file_text({"tolerance": [0.0005] * 3 + [0.0] * 3}))
    line = f"ik view {arm.path} --tip {arm.tip} --params-file p.yaml --port 0"
    with Command(line, tmp_path) as view, browser.new_page() as page:
        url = re.search(r"http://127\.0\.0\.1:\d+", view.wait_for("Ctrl-C"))[0]
        page.goto(f"{url}/?fixedDpr=0.1")
        user = User(page)
        expect(page.get_by_text(UNCHECKED)).to_be_visible()
        expect(user.field("x")).not_to_have_value("")

        # Five joints cannot point the tool sideways, out of the plane of the arm.
        user.enter(x="0.25", y="0", z="0.15", roll="90", pitch="0", yaw="0")
        expect(user.status).to_contain_text("Orientation not reached")
        tool = Judge.of(arm).fk(user.joints())
        turn = Rotation.from_euler("x", -90, degrees=True) * Rotation.from_matrix(tool[:3, :3])
        shown = float(re.search(r"(\d+)°", user.status.inner_text())[1])
        assert tool[:3, 3] == pytest.approx([0.25, 0, 0.15], abs=0.003)
        assert shown == pytest.approx(math.degrees(turn.magnitude()), abs=2) and shown > 45

        # The node would refuse this kind of waypoint if the view gave it the tolerance.
        user.load("kind,x,y,z,roll,pitch,yaw\nfree,0.25,0,0.1,180deg,0,0")
        expect(user.path_note).to_contain_text("1 waypoint in")
        assert view.interrupt() == 0 and "Traceback" not in view.output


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


def test_a_pose_counts_as_typed_and_only_on_enter_or_the_button(user, submitted_poses):
    submitted_poses.clear()
    user.enter(**DOWN)
    user.wait_for_tool_at(pointing_down())
    user.type("y", "-0.25")
    user.type("z", "0.25")
    assert max(pose_distance(user.tool(), pointing_down())) < 0.01
    user.page.keyboard.press("Enter")
    user.type("x", "350.5mm")  # while the arm moves
    user.wait_for_tool_at(pointing_down(y=-0.25, z=0.25))
    user.form.get_by_role("button", name="Move").dispatch_event("click")
    user.wait_for_tool_at(pointing_down(0.3505, -0.25, 0.25))
    for name, text in (("x", "350.5mm"), ("y", "-0.25"), ("z", "0.25")):
        expect(user.field(name)).to_have_value(text)
    assert len(submitted_poses) == 3


@pytest.mark.slow
def test_a_wound_up_wrist_is_no_trap(user):
    for yaw in (170, -170, 0, 170, -170):
        user.enter(yaw=str(yaw))
        user.wait_for_tool_at(pointing_down(*START[:3, 3], yaw))
    assert np.abs(user.joints() - Q_START).max() > math.pi  # past max_joint_travel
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
        user.wait_for_table("red")
        user.press("Back to the tool")
        expect(user.status).to_contain_text("At the target")
        expect(figures).to_have_text(NO_FIGURES)
        user.wait_for_table("brown")


def test_an_emptied_field_is_refilled_and_a_bad_one_moves_nothing(user):
    x = user.field("x")
    keyboard = user.page.keyboard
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
    assert user.joints() == pytest.approx(Q_START, abs=0.01)


def test_a_halt_holds_until_resume(user):
    user.press("Stop")
    expect(user.status).to_contain_text("Halted")
    user.enter(x="0.2")
    expect(user.field("x")).not_to_have_value("0.2")  # or the next Enter would send it
    expect(user.page.get_by_role("button", name="start posture")).to_be_disabled()
    user.press("Resume")
    expect(user.status).to_contain_text("At the target")
    assert user.joints() == pytest.approx(Q_START, abs=0.005)


def test_a_jog_ends_on_release_on_loss_of_focus_and_when_the_page_is_frozen(user):
    page = user.page
    keyboard = page.keyboard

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
    note = user.path_note
    run = user.run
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
    run.click()
    user.wait_for_tool_at(START)
    user.press("Clear")
    expect(run).to_be_disabled()


def test_a_pose_table_shows_where_it_fails(user):
    def load(*rows):
        user.load("\n".join(["name,x,y,z,roll,pitch,yaw", *(f"{row},180deg,0,0" for row in rows)]))

    note = user.path_note
    load("a,0.4,0,0.2", "b,0.4,0,soon")
    expect(note).to_contain_text("p.csv, line 3, z: 'soon' is not a length")
    load("a,0.4,0,0.2", f"{MARKUP},0.4,0,-0.1")
    expect(note).to_contain_text(f"Path blocked: p.csv, line 3 ('{MARKUP}')")
    user.wait_for_table("red")
    user.press("Clear")
    user.wait_for_table("brown")
    assert user.joints() == pytest.approx(Q_START, abs=0.005)


@pytest.mark.slow
def test_speed_and_blend_count_as_typed_and_a_bad_one_runs_nothing(user):
    user.load(table_of((0, 0, 0), (0, 0.1, 0), (0, 0.1, -0.1)))
    # 200 mm take 16 s at 12.5 mm/s. A blend of 2.5 mm saves 0.1 s, and one of 25 mm saves 0.8 s.
    user.type("Speed", "12.5")
    user.type("Blend", "2.5")
    user.wait(lambda: 15.7 < user.planned_seconds() < 16.4)
    user.type("Blend", "2.5cm")
    user.wait(lambda: 14.9 < user.planned_seconds() < 15.6)
    for name, bad, reason, good in (
        ("Speed", "-5", "is negative", "0.5m/s"),
        ("Blend", "2s", "is not a length", "0"),
    ):
        expect(user.run).to_be_enabled()
        user.type(name, bad)
        user.run.click(force=True)
        expect(user.path_note).to_contain_text(f"{name}: '{bad}' {reason}")
        expect(user.field(name)).to_have_value(bad)
        expect(user.run).to_be_disabled()
        user.type(name, good)
    expect(user.run).to_be_enabled()
    assert user.joints() == pytest.approx(Q_START, abs=0.005)
    user.run.click()
    user.wait_for_tool_at(pointing_down(*START[:3, 3] + (0, 0.1, -0.1)))
    user.press("Clear")


@pytest.mark.parametrize("refused", ["x,y,z\n0.4,0,soon", ""])
def test_after_a_refused_table_the_one_before_cannot_run(user, refused):
    user.load(table_of((0, 0.1, 0)))
    expect(user.run).to_be_enabled()
    user.load(refused)
    expect(user.path_note).to_contain_text("p.csv")
    user.type("Speed", "100")  # which must not bring the old table back
    expect(user.run).to_be_disabled()
    user.run.click(force=True)
    user.press("Add the handle")
    expect(user.path_note).to_contain_text("1 waypoint in")
    assert user.joints() == pytest.approx(Q_START, abs=0.005)
    user.press("Clear")
    expect(user.path_note).to_be_empty()


def test_at_a_pitch_of_90_degrees_the_fields_show_the_true_orientation(user):
    T = START.copy()
    T[:3, :3] = Rotation.from_euler("xyz", [50, 90, 20], degrees=True).as_matrix()
    user.enter(roll="50", pitch="90", yaw="20")
    user.wait_for_tool_at(T)
    user.drag(axis=0, metres=0.05, handle=T)
    T[2, 3] -= 0.05
    user.wait_for_tool_at(T)
    for name, text in (("roll", "30.0"), ("pitch", "90.0"), ("yaw", "0.0")):
        expect(user.field(name)).to_have_value(text)
    user.type("y", "0.05")
    user.form.get_by_role("button", name="Move").click()
    T[1, 3] = 0.05
    user.wait_for_tool_at(T)


def test_there_is_no_warning_while_collisions_are_checked(page):
    expect(page.get_by_role("status")).to_be_visible()
    expect(page.get_by_text(UNCHECKED)).to_be_hidden()


def test_names_stay_text(page):
    for name in ("demo_arm", "elbow"):
        expect(page.get_by_text(name + MARKUP, exact=True)).to_be_visible()
    assert page.locator("#injected").count() == 0


@pytest.mark.slow
def test_on_release_the_arm_moves_on_a_release_and_not_on_a_reload(user):
    dragged = START.copy()
    dragged[:3, 3] += 0.1 * START[:3, 0]
    user.choose("Arm moves", "on release")
    user.drag(axis=0, metres=0.1)
    user.wait_for_tool_at(dragged)
    user.return_to_start()

    x = f"{START[0, 3]:.3f}"
    user.type("Blend", "0cm")
    user.drag(axis=0, metres=0.1, release=False)
    expect(user.field("x")).not_to_have_value(x)
    user.page.reload()
    user.page.mouse.up()
    expect(user.status).to_contain_text("At the target")
    assert user.joints() == pytest.approx(Q_START, abs=0.005)
    expect(user.field("x")).to_have_value(x)
    expect(user.field("Blend")).to_have_value("0cm")  # the new page shows what counts
    user.choose("Arm moves", "while dragging")


def test_a_port_that_cannot_be_had_is_one_line(ik):
    outcome = ik("view --port 70000")
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
