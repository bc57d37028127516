import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from support.ros import PATIENCE

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Rasterizing in software costs more than all else in these tests. So the scene is updated and can
# be clicked on as usual, but gets its pixels only while a test sets `rasterize`.
CHEAP_FRAMES = """
    window.requestAnimationFrame = (draw) =>
        setTimeout(() => draw(performance.now()), window.rasterize ? 200 : 60);
    window.cancelAnimationFrame = clearTimeout;
    window.rasterize = false;
    const gl = WebGL2RenderingContext.prototype;
    for (const name of Object.getOwnPropertyNames(gl)) {
        if (!/^(draw(Arrays|Elements)|clear$|blitFramebuffer)/.test(name)) continue;
        const original = gl[name];
        gl[name] = function (...values) {
            if (window.rasterize) original.apply(this, values);
        };
    }
"""
# No name leaves the machine. `rebound.test` stands for a stranger's name that points at it.
NAMES = "MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """A window of headless Chromium."""
    if not CHROMIUM:
        pytest.skip("needs chromium on PATH")
    # Drawing in software takes every core, and must not starve the node of its joint states.
    wrapper = tmp_path_factory.mktemp("browser") / "chromium"
    wrapper.write_text(f'#!/bin/sh\nexec nice "{CHROMIUM}" "$@"\n')
    wrapper.chmod(0o755)
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        flags = ["--no-proxy-server", f"--host-resolver-rules={NAMES}"]
        chromium = playwright.chromium.launch(executable_path=wrapper, args=flags)
        window = chromium.new_context(viewport={"width": 900, "height": 900})
        window.add_init_script(CHEAP_FRAMES)
        window.set_default_timeout(1000 * PATIENCE)
        yield window
        chromium.close()
