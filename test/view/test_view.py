"""The view, through the real node and the simulated arm, in headless Chromium."""

import math
import re
import shutil
import time
from html import escape

import numpy as np
import pytest
import viser
from playwright.sync_api import expect, sync_playwright

from ik_node import Robot
from ik_node.model.robot import description_of
from ik_node.model.shapes import Mesh
from ik_node.sim.arm import bent_posture
from ik_node.view.meshes import read_parts
from ik_node.view.scene_view import SceneView
from support.commands import Command
from support.judge import Judge
from support.robots import DEMO, UR5
from support.ros import PATIENCE

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "<img src=x id=injected>"
FEW_FRAMES = """
    window.requestAnimationFrame = (draw) => setTimeout(() => draw(performance.now()), 200);
    window.cancelAnimationFrame = clearTimeout;
"""
WIDTH, HEIGHT, FOV, DISTANCE = 900, 640, math.radians(35), 1.5


@pytest.fixture
def page(tmp_path):
    if not CHROMIUM:
        pytest.skip("needs chromium on PATH")
    # Drawing in software takes every core, and must not starve the node of its joint states.
    wrapper = tmp_path / "chromium"
    wrapper.write_text(f'#!/bin/sh\nexec nice "{CHROMIUM}" "$@"\n')
    wrapper.chmod(0o755)
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=wrapper)
        page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT})
        page.add_init_script(FEW_FRAMES)
        page.set_default_timeout(1000 * PATIENCE)
        yield page
        browser.close()


def tool_shown(page):
    """By Pinocchio, from the joint values on the page."""
    degrees = re.findall(r"(-?[\d.]+)°", page.locator("#joints").inner_text())
    return Judge.of(DEMO).fk(np.radians([float(value) for value in degrees]))[:3, 3]


def test_dragging_typing_and_stopping(page, tmp_path):
    text = DEMO.path.read_text()
    for name in ("demo_arm", "elbow", "flange"):
        text = text.replace(f'"{name}"', f'"{escape(name + MARKUP)}"')
    (tmp_path / "arm.urdf").write_text(text)
    requests, status = [], page.get_by_role("status")
    page.on("request", lambda request: requests.append(request.url))

    def wait_for_tool_at(position):
        deadline = time.monotonic() + PATIENCE
        while np.linalg.norm((shown := tool_shown(page)) - position) > 0.004:
            assert time.monotonic() < deadline, (shown, position, status.inner_text())
            time.sleep(0.1)
        expect(status).to_contain_text("At the target")

    with Command("ik view arm.urdf --params-file demo.yaml --port 0", tmp_path) as view:
        url = re.search(r"http://127\.0\.0\.1:\d+", view.wait_for("Ctrl-C"))[0]
        # From the +y side, with the tool at the centre: the handle's x arrow points left.
        T = Judge.of(DEMO).fk(bent_posture(DEMO.chain()))
        start, arrow = T[:3, 3], T[:3, 0]
        eye, centre = (",".join(map(str, np.add(start, (0, y, 0)))) for y in (DISTANCE, 0))
        page.goto(f"{url}/?fixedDpr=0.2&initialCameraPosition={eye}&initialCameraLookAt={centre}")
        wait_for_tool_at(start)

        metre = -arrow[[0, 2]] * HEIGHT / (2 * DISTANCE * math.tan(FOV / 2))  # in pixels
        grip = (WIDTH / 2, HEIGHT / 2) + 0.14 * metre
        page.wait_for_function("document.querySelector('canvas[data-engine]').style.opacity > 0.05")
        page.mouse.move(*grip)
        page.mouse.down()
        page.mouse.move(*(grip + 0.1 * metre), steps=2)
        page.mouse.up()
        wait_for_tool_at(start + 0.1 * arrow)

        page.locator("input[inputmode]").nth(2).fill("-0.05")
        expect(status).to_contain_text("Path blocked")
        expect(status).to_contain_text("'table'")
        expect(status).to_contain_text("flange" + MARKUP)
        page.get_by_role("button", name="Stop").click()
        expect(status).to_contain_text("Halted")
        (x := page.locator("input[inputmode]").first).fill("0.2")
        expect(x).not_to_have_value("0.2")  # or the next edit would send it
        page.get_by_role("button", name="Resume").click()
        expect(status).to_contain_text("At the target")
        assert tool_shown(page)[2] > 0

        for name in ("demo_arm", "elbow"):
            expect(page.get_by_text(name + MARKUP)).to_be_visible()
        assert page.locator("#injected").count() == 0
        assert all(request.removeprefix("blob:").startswith(url) for request in requests)
        assert view.interrupt() == 0 and "Traceback" not in view.output


def test_a_port_that_cannot_be_had_is_one_line(ik):
    outcome = ik("view --port 70000")
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)


def test_a_mesh_is_read_in_metres_and_scaled():
    folder = UR5.path.parents[1] / "meshes/ur5"

    def extent(file, scale):
        parts = read_parts(Mesh(str(folder / file), scale), None)
        return np.ptp(np.vstack([part.vertices for part in parts]), axis=0)

    hull = extent("collision/forearm.stl", (1, 1, 1))
    assert extent("visual/forearm.dae", (1, -2, 1)) == pytest.approx(hull * (1, 2, 1), abs=0.01)


@pytest.fixture
def scene():
    server = viser.ViserServer(host="127.0.0.1", port=0, verbose=False)
    yield server.scene
    server.stop()


def test_missing_meshes_leave_rods_and_only_what_touched_turns_red(scene):
    text = UR5.path.read_text().replace("example-robot-data", "absent_package")
    scene_view = SceneView(scene, description_of(Robot.from_urdf(text)))
    assert "absent_package" in scene_view.load_errors[0]

    def red():
        return {name for name, parts in scene_view._links.items() if parts[0].handle.color[1] < 80}

    scene_view.show_touching("'forearm_link' would touch 'table', unlike wrist_1_link")
    assert red() == {"forearm_link"}
    scene_view.show_touching("")
    assert red() == set()
