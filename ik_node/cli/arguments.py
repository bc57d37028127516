"""The subcommands of `ik`, and their flags."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from ik_node.errors import RequestError
from ik_node.model.macros import is_argument
from ik_node.solver.solver import MODES


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-[\d.]")  # -1e-3 and -90deg are no flags

    def error(self, message: str) -> NoReturn:
        raise RequestError(f"{message} (see `{self.prog} --help`)")


def parse(parser: _Parser, words: Sequence[str]) -> argparse.Namespace:
    """xacro's arguments may stand anywhere, where argparse would take them for a flag's values."""
    for_xacro = [word for word in words if is_argument(word) and not word.startswith("-")]
    options = parser.parse_args([word for word in words if word not in for_xacro])
    options.xacro_arguments = [*getattr(options, "xacro_arguments", ()), *for_xacro]
    return options


def make_parser() -> _Parser:
    parser = _Parser(
        prog="ik",
        description="Inverse kinematics for the arm in a URDF. Numbers are metres and radians, "
        "unless they carry a unit: 400mm, 90deg.",
    )
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, summary: str, simulated: bool = False) -> _Parser:
        sub = commands.add_parser(name, help=summary, description=summary)
        if simulated:
            sub.add_argument("urdf", nargs="?", help="a URDF or xacro file (default: the demo arm)")
        else:
            sub.add_argument("urdf", help="a URDF or xacro file")
        sub.add_argument(
            "xacro_arguments",
            nargs="*",
            default=(),
            metavar="NAME:=VALUE",
            help="xacro's arguments",
        )
        sub.add_argument("--base", metavar="LINK", help="poses are in it (default: the root)")
        tip = "the link to place, if there are several"
        if simulated or name == "check":
            sub.add_argument(
                "--tip", action="append", metavar="LINK", help=f"{tip}; may be repeated"
            )
        else:
            sub.add_argument("--tip", metavar="LINK", help=tip)
        if simulated:
            sub.add_argument("--params-file", metavar="FILE", help="the node's parameter file")
            sub.add_argument("--no-collisions", action="store_true", help="do not check for them")
            sub.add_argument(
                "--pick-and-place", action="store_true", help="a gripper, a part and a divider"
            )
        else:
            tool = "the tool point in the tip link: X Y Z, or X Y Z ROLL PITCH YAW"
            sub.add_argument("--tool", nargs="+", metavar="N", help=tool)
        return sub

    check = command("check", "Show an arm's limits, warn of trouble, measure its solve rate.")
    _add_limits(check)

    solve = command("solve", "Find joint values for a pose, or for a CSV file of poses.")
    source = solve.add_mutually_exclusive_group(required=True)
    source.add_argument("--xyz", nargs=3, metavar=("X", "Y", "Z"), help="the position")
    source.add_argument("--csv", metavar="FILE", help="columns x, y, z and an orientation")
    _add_orientation(solve)
    solve.add_argument("--position-only", action="store_true", help="leave the orientation free")
    _add_position_priority(solve)
    solve.add_argument("--seed", nargs="+", metavar="Q", help="start here (default: mid-range)")
    solve.add_argument("--mode", choices=MODES, help="(default: closest)")
    solve.add_argument("--json", action="store_true", help="print JSON")
    _add_limits(solve)
    _add_collisions(solve)

    fk = command("fk", "Find the tool's pose at given joint values.")
    fk.add_argument("--joints", nargs="+", metavar="Q", required=True, help="in the chain's order")
    fk.add_argument("--json", action="store_true", help="print JSON")

    reach = command("reach", "Map where in a box the tool can go.")
    corners = ("X1", "Y1", "Z1", "X2", "Y2", "Z2")
    reach.add_argument("--box", nargs=6, metavar=corners, help="two corners (default: all around)")
    reach.add_argument("--step", metavar="LENGTH", help="between cells (default: by the box)")
    _add_orientation(reach)
    _add_limits(reach)
    _add_collisions(reach)
    _add_outputs(reach, "reach")

    path = command("path", "Check a path through a CSV file's poses, and time it.")
    _add_path(path)
    _add_limits(path)
    _add_collisions(path)
    _add_outputs(path, "trajectory")

    demo = command("demo", "Move a simulated arm through the real node.", simulated=True)
    demo.add_argument("--keep", action="store_true", help="then leave both running until Ctrl-C")

    view = command("view", "Drag a simulated arm in the browser.", simulated=True)
    view.add_argument("--host", default="127.0.0.1", help="listen here (default: 127.0.0.1)")
    view.add_argument("--port", type=int, default=8080, help="or the next free (default: 8080)")
    return parser


def _add_orientation(command: _Parser) -> None:
    orientation = command.add_mutually_exclusive_group()
    orientation.add_argument(
        "--quat", nargs=4, metavar=("X", "Y", "Z", "W"), help="the orientation"
    )
    orientation.add_argument(
        "--rpy", nargs=3, metavar=("R", "P", "Y"), help="or roll, pitch and yaw"
    )


def _add_position_priority(command: _Parser) -> None:
    command.add_argument(
        "--position-priority", action="store_true", help="meet the orientation as nearly as can be"
    )


def _add_limits(command: _Parser) -> None:
    command.add_argument("--limits", metavar="FILE", help="a MoveIt joint_limits.yaml")
    command.add_argument(
        "--soft-limits",
        action=argparse.BooleanOptionalAction,
        help="keep to <safety_controller> (default: yes)",
    )
    command.add_argument("--params-file", metavar="FILE", help="the node's parameter file")


def _add_collisions(command: _Parser) -> None:
    choice = command.add_mutually_exclusive_group()
    choice.add_argument("--no-collisions", action="store_true", help="do not check for collisions")
    choice.add_argument(
        "--avoid-collisions", action="store_true", help="fail if collisions cannot be checked"
    )


def _add_outputs(command: _Parser, stem: str) -> None:
    add = command.add_argument
    add("--table", metavar="FILE", help=f"(default: {stem}.csv, unless that exists)")
    add("--picture", metavar="FILE", help=f"PNG, SVG or PDF (default: {stem}.png, or numbered)")
    add("--json", action="store_true", help="print JSON")


def _add_path(command: _Parser) -> None:
    add, axes = command.add_argument, ("X", "Y", "Z", "RX", "RY", "RZ")
    add("--csv", metavar="FILE", required=True, help="columns x, y, z and an orientation")
    add("--start", nargs="+", metavar="Q", help="move from here (default: be at the first pose)")
    add("--speed", default="0", help="of the tool, such as 50mm/s (default: as fast as allowed)")
    add("--angular-speed", metavar="SPEED", default="0", help="the same for its turning")
    add("--blend-radius", metavar="LENGTH", default="0", help="round the corners by this much")
    add("--path-tolerance", metavar="LENGTH", default="0.1mm", help="(default: 0.1mm)")
    add("--tolerance", nargs=6, metavar=axes, help="in the tool's axes; inf frees one")
    add("--position-only", action="store_true", help="leave the orientation free")
    _add_position_priority(command)
    add("--velocity-scale", metavar="SHARE", help="of the joints' velocity limits (default: 0.3)")
    add("--period", metavar="TIME", help="between the table's rows (default: the node's points)")
