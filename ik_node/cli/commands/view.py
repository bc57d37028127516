"""`ik view`: drag a simulated arm in the browser. The view itself is in ik_node/view."""

from argparse import ArgumentParser, Namespace

from ik_node.cli.commands.demo import add_simulation_flags, simulation_config
from ik_node.errors import IKError


def add_flags(parser: ArgumentParser) -> None:
    add_simulation_flags(parser)
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    add("--port", type=int, default=8080, help="the first port to try (default: 8080)")


def run(flags: Namespace) -> int:
    config = simulation_config(flags)
    try:
        from ik_node.view.app import view
    except ModuleNotFoundError as error:
        raise IKError(
            f"the view needs the package {error.name}: pip install viser trimesh pycollada"
        ) from None
    return view(config, flags.host, flags.port)
