"""`ik view --camera` in Chromium, and the manual's scripts that pick from its bin."""

import io
import re
import time

import numpy as np
import pytest
from PIL import Image

from ik_node.config.parameter_file import parameter_file_text
from support.commands import Command
from support.manual import blocks
from support.robots import PROJECT
from support.ros import PATIENCE

QUICK = {"velocity_scale": 1.0, "max_acceleration": 15.0, "max_jerk": 300.0}
# A browser that draws in software can starve the camera.
PATIENT = {"point_cloud_timeout": 30.0}
SEEN = (21, 170, 191)


@pytest.fixture(scope="module")
def view(tmp_path_factory):
    folder = tmp_path_factory.mktemp("camera")
    (folder / "p.yaml").write_text(parameter_file_text(QUICK | PATIENT))
    line = "ik view --bin-picking --port 0 --params-file p.yaml"
    with Command(line, folder) as view:
        view.wait_for("Ctrl-C")
        yield view
        assert view.interrupt() == 0 and "Traceback" not in view.output


def test_the_manuals_scripts_pick_a_block_from_the_bin(view, tmp_path):
    variables = dict(re.findall(r"(ROS_\w+)=([^\s;]+)", view.output))
    (tmp_path / "pick.py").write_text("\n".join(blocks(PROJECT / "docs/picking.md", "python")))
    with Command("python pick.py", tmp_path, **variables) as script:
        assert script.wait() == 0, script.output
        assert script.output.split() == ["False"]  # the fingers close on nothing afterwards


def test_the_page_draws_what_the_camera_has_seen(view, browser):
    page = browser.new_page()
    page.goto(re.search(r"http://127\.0\.0\.1:\d+", view.output)[0] + "/?fixedDpr=0.5")
    page.evaluate("window.rasterize = true")
    deadline = time.monotonic() + PATIENCE
    while True:
        shot = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), int)
        if (np.abs(shot - SEEN).max(axis=2) < 30).sum() > 500:
            break
        assert time.monotonic() < deadline
    page.close()
