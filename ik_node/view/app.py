"""`ik view`: starts the simulation and the server, and redraws the page until Ctrl-C."""

import contextlib
import time

from ik_node.cli.demo.camera import Things
from ik_node.cli.demo.config import DemoConfig
from ik_node.cli.demo.simulation import simulate
from ik_node.cli.output import print_line, warn
from ik_node.view.page import Page
from ik_node.view.scene_view import SceneView
from ik_node.view.server import serve
from ik_node.view.session import Session
from ik_node.view.status_card import StatusCard

_REDRAW_PERIOD = 1 / 30  # s


def view(config: DemoConfig, host: str, port: int) -> int:
    """Run the view, and return the exit code."""
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        server = stack.enter_context(serve(host, port))
        card = StatusCard(server)
        simulation = stack.enter_context(simulate(config))
        session = stack.enter_context(Session(config.arm.target_chains))
        scene_view = SceneView(server.scene, config.arm.description)
        if scene_view.load_errors:
            warn(f"some links are drawn as simple shapes: {scene_view.load_errors[0]}")
        things = Things(session, config) if config.camera_pose else None
        page = Page(server, card, config, scene_view, session, simulation.wait_for(session), things)
        if things and config.has_bin:
            things.fill_bin()
        print_line("To reach the node from a second terminal, paste these lines there:")
        for line in simulation.shell_lines:
            print_line(f"  {line}")
        address = f"[{host}]" if ":" in host else host
        url = f"http://{address}:{server.get_port()}"
        print_line(f"Open {url} and drag the handle. Ctrl-C ends it.")
        while True:
            simulation.check()
            time.sleep(_REDRAW_PERIOD)
            page.refresh()
    return 0
