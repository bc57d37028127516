"""The view's pick and place, through the real node, in headless Chromium."""

import re

import pytest
from playwright.sync_api import expect

from ik_node.config.parameter_file import parameter_file_text
from support.commands import Command

QUICK = {"velocity_scale": 1.0, "max_acceleration": 15.0, "max_jerk": 300.0}
# The page may be slow to draw, so it presses Stop itself as soon as it hears of that step or later.
STOP_WHEN_CARRYING = """
    const observer = new MutationObserver(() => {
        const step = document.querySelector("#task").textContent;
        if (!/Carry|Detach|Back off|set down/.test(step)) return;
        observer.disconnect();
        [...document.querySelectorAll("button")].find((b) => b.textContent == "Stop").click();
    });
    observer.observe(document.body, { subtree: true, childList: true, characterData: true });
"""


@pytest.mark.slow
def test_a_stop_ends_it_and_it_goes_on_with_the_part_in_the_gripper(browser, tmp_path):
    (tmp_path / "p.yaml").write_text(parameter_file_text(QUICK))
    page = browser.new_page()
    note = page.locator("#task")
    status = page.get_by_role("status")
    carry = page.get_by_role("button", name="Pick and place")
    with Command("ik view --pick-and-place --params-file p.yaml --port 0", tmp_path) as view:
        page.goto(
            re.search(r"http://127\.0\.0\.1:\d+", view.wait_for("Ctrl-C"))[0] + "/?fixedDpr=0.1"
        )
        expect(carry).to_be_enabled()
        page.evaluate(STOP_WHEN_CARRYING)
        carry.dispatch_event("click")
        expect(status).to_contain_text("Halted")
        expect(carry).to_be_disabled()
        page.get_by_role("button", name="Resume").dispatch_event("click")
        expect(carry).to_be_enabled()
        carry.dispatch_event("click")
        expect(note).to_contain_text(re.compile(r"set down 0\.\d+ mm"))
        y = page.frame_locator("iframe[title='Target pose']").get_by_label("y", exact=True)
        expect(y).to_have_value(re.compile(r"-?0\.250"))
        assert view.interrupt() == 0 and "Traceback" not in view.output
