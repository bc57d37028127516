"""The view of the two-armed demo robot, through the real node, in headless Chromium."""

import math
import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from support.commands import Command
from support.demo_hands import hands_at
from support.ros import PATIENCE

FOV = math.radians(35)
DISTANCE = 1.5  # m, from the camera to the handle


@pytest.mark.slow
def test_either_hand_is_dragged_or_typed_and_the_other_stays(browser):
    page = browser.new_page()
    expected = hands_at({})
    status = page.get_by_role("status")

    def wait_for_hands():
        deadline = time.monotonic() + PATIENCE
        while True:
            rows = re.findall(r"(\w+)\s+(-?[\d.]+)°", page.locator("#joints").inner_text())
            poses = hands_at({name: math.radians(float(value)) for name, value in rows})
            if np.allclose(poses, expected, atol=0.006):
                return expect(status).to_contain_text("At the target")
            assert time.monotonic() < deadline, (poses[:, :3, 3].tolist(), status.inner_text())
            time.sleep(0.1)

    def enter(tip, name, text):
        field = page.frame_locator("iframe").nth(tip).get_by_label(name, exact=True)
        field.fill(text)
        field.press("Enter")

    with Command("ik view --params-file two_arms.yaml --port 0") as view:
        url = re.search(r"http://127\.0\.0\.1:\d+", view.wait_for("Ctrl-C"))[0]
        # From the front, with the right hand in the middle. That hand's y points down.
        eye, centre = (",".join(map(str, expected[1, :3, 3] + (x, 0, 0))) for x in (DISTANCE, 0))
        page.goto(f"{url}/?fixedDpr=0.2&initialCameraPosition={eye}&initialCameraLookAt={centre}")
        page.wait_for_function("document.querySelector('canvas[data-engine]')?.style.opacity > 0.9")
        size = page.viewport_size
        metre = size["height"] / (2 * DISTANCE * math.tan(FOV / 2))
        x = size["width"] / 2
        y = size["height"] / 2 + 0.135 * metre
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x, y + 0.05 * metre, steps=2)
        page.mouse.up()
        expected[1, 2, 3] -= 0.05
        wait_for_hands()

        enter(1, "x", "2")
        expect(status).to_contain_text("right_tool")
        enter(0, "z", "0.45")  # which does not ask for the refused pose again
        expected[0, 2, 3] = 0.45
        wait_for_hands()
        assert view.interrupt() == 0 and "Traceback" not in view.output
