"""The table of subcommands, and the parser of the command line.

A subcommand is a module in commands/ with two functions: `add_flags(parser)`, and `run(flags)`,
which returns the exit code. Only the module that is asked for is imported. So `ik --help` is fast,
and no command needs another command's dependencies.
"""

import argparse
import importlib
import re
from collections.abc import Container, Sequence
from typing import Any, NoReturn

from ik_node.errors import RequestError
from ik_node.model.macros import is_argument
from ik_node.ros.runtime.garbage import collector_relaxed

COMMANDS = {
    "check": "Show an arm's limits, warn of problems, and measure its solve rate.",
    "solve": "Find joint values for a pose, or for a CSV file of poses.",
    "fk": "Find the tool's pose at given joint values.",
    "reach": "Map which points in a box the tool can reach.",
    "path": "Check a path through a CSV file's poses, and time it.",
    "demo": "Move a simulated arm through the real node.",
    "view": "Drag a simulated arm in the browser.",
    "compile": "Compile the kernels now, so that no later start has to.",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-[\d.]")  # -1e-3 and -90deg are not flags

    def error(self, message: str) -> NoReturn:
        raise RequestError(f"{message} (see `{self.prog} --help`)")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. The result's `run` is the function that carries it out."""
    # xacro's arguments may stand anywhere, and argparse would take them for a flag's values.
    for_xacro = [word for word in words if is_argument(word) and not word.startswith("-")]
    others = [word for word in words if word not in for_xacro]
    command = [word for word in others if not word.startswith("-")][:1]
    flags = make_parser(command).parse_args(others)
    flags.xacro_arguments = [*getattr(flags, "xacro_arguments", ()), *for_xacro]
    return flags


def make_parser(loaded: Container[str] = COMMANDS) -> argparse.ArgumentParser:
    """A parser that lists every subcommand, and has the flags of those in `loaded`."""
    parser = _Parser(
        prog="ik",
        description="Inverse kinematics for the arm in a URDF. Numbers are metres and radians, "
        "unless they carry a unit: 400mm, 90deg.",
    )

    def print_help(_: argparse.Namespace) -> int:
        parser.print_help()
        return 0

    parser.set_defaults(run=print_help)
    subparsers = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name in loaded:
            with collector_relaxed():  # which makes the large imports faster
                module = importlib.import_module(f"ik_node.cli.commands.{name}")
            module.add_flags(subparser)
            subparser.set_defaults(run=module.run)
    return parser
