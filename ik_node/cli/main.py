"""The `ik` command: argument parsing, and error reporting in one line.

Each command is imported only when it runs, so that check, solve, fk, reach and path load no ROS.
"""

import argparse
import io
import os
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ik_node.cli.arm import ArmModel
from ik_node.cli.demo_config import DemoConfig
from ik_node.cli.output import warn
from ik_node.cli.parameter_file import find_parameter_file, overridden, read_parameters
from ik_node.cli.quantities import (
    LENGTH,
    RATIO,
    parse_pose,
    parse_quantity,
    parse_slack,
    quaternion_of,
)
from ik_node.dependencies import DependencyError, explained_imports
from ik_node.errors import IKError, RequestError
from ik_node.model.macros import is_argument
from ik_node.model.poses import Array
from ik_node.solver.solver import MODES


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-[\d.]")  # -1e-3 and -90deg are no flags

    def error(self, message: str) -> NoReturn:
        raise RequestError(f"{message} (see `{self.prog} --help`)")


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 0 if all was done, 1 if a pose was not reached, and 2 on bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the locale
    parser = _parser()
    try:
        options = _parse(parser, sys.argv[1:] if arguments is None else arguments)
        if options.command is None:
            parser.print_help()
            return 0
        with explained_imports():
            status = int(options.run(options))
        sys.stdout.flush()
    except (IKError, DependencyError) as error:
        warn(str(error))
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # as in `ik solve … | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    return status


def _parse(parser: _Parser, words: Sequence[str]) -> argparse.Namespace:
    """xacro's arguments may stand anywhere, where argparse would take them for a flag's values."""
    for_xacro = [word for word in words if is_argument(word) and not word.startswith("-")]
    options = parser.parse_args([word for word in words if word not in for_xacro])
    options.xacro_arguments = [*getattr(options, "xacro_arguments", ()), *for_xacro]
    return options


def _parser() -> _Parser:
    parser = _Parser(
        prog="ik",
        description="Inverse kinematics for the arm in a URDF. Numbers are metres and radians, "
        "unless they carry a unit: 400mm, 90deg.",
    )
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, run: object, summary: str, simulated: bool = False) -> _Parser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(run=run)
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
            sub.add_argument(
                "--pick-and-place", action="store_true", help="a gripper, a part and a divider"
            )
        else:
            tool = "the tool point in the tip link: X Y Z, or X Y Z ROLL PITCH YAW"
            sub.add_argument("--tool", nargs="+", metavar="N", help=tool)
        return sub

    check = command(
        "check", _check, "Show an arm's limits, warn of trouble, measure its solve rate."
    )
    _add_limits(check)
    _add_scaling_factors(check)

    solve = command("solve", _solve, "Find joint values for a pose, or for a CSV file of poses.")
    source = solve.add_mutually_exclusive_group(required=True)
    source.add_argument("--xyz", nargs=3, metavar=("X", "Y", "Z"), help="the position")
    source.add_argument("--csv", metavar="FILE", help="columns x, y, z and an orientation")
    _add_orientation(solve)
    solve.add_argument("--position-only", action="store_true", help="leave the orientation free")
    solve.add_argument("--seed", nargs="+", metavar="Q", help="start here (default: mid-range)")
    solve.add_argument("--mode", choices=MODES, default="closest", help="(default: closest)")
    solve.add_argument("--json", action="store_true", help="print JSON")

    fk = command("fk", _fk, "Find the tool's pose at given joint values.")
    fk.add_argument("--joints", nargs="+", metavar="Q", required=True, help="in the chain's order")
    fk.add_argument("--json", action="store_true", help="print JSON")

    reach = command("reach", _reach, "Map where in a box the tool can go.")
    corners = ("X1", "Y1", "Z1", "X2", "Y2", "Z2")
    reach.add_argument("--box", nargs=6, metavar=corners, help="two corners (default: all around)")
    reach.add_argument("--step", metavar="LENGTH", help="between cells (default: by the box)")
    _add_orientation(reach)
    _add_limits(reach)
    _add_collisions(reach)
    _add_outputs(reach, "reach")

    path = command("path", _path, "Check a path through a CSV file's poses, and time it.")
    _add_path(path)
    _add_limits(path)
    _add_scaling_factors(path)
    _add_collisions(path)
    _add_outputs(path, "trajectory")

    demo = command("demo", _demo, "Move a simulated arm through the real node.", simulated=True)
    demo.add_argument("--keep", action="store_true", help="then leave both running until Ctrl-C")

    view = command("view", _view, "Drag a simulated arm in the browser.", simulated=True)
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


def _add_limits(command: _Parser) -> None:
    command.add_argument("--limits", metavar="FILE", help="a MoveIt joint_limits.yaml")
    command.add_argument("--soft-limits", action="store_true", help="keep to <safety_controller>")
    command.add_argument("--params-file", metavar="FILE", help="the node's parameter file")


def _add_scaling_factors(command: _Parser) -> None:
    command.add_argument(
        "--use-scaling-factors", action="store_true", help="apply the limits file's default factors"
    )


def _add_collisions(command: _Parser) -> None:
    command.add_argument(
        "--avoid-collisions", action="store_true", help="with itself, and the file's obstacles"
    )


def _add_outputs(command: _Parser, stem: str) -> None:
    add = command.add_argument
    add("--table", metavar="FILE", default=f"{stem}.csv", help=f"(default: {stem}.csv)")
    add("--picture", metavar="FILE", help=f"PNG, SVG or PDF (default: {stem}.png)")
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
    add("--position-priority", action="store_true", help="meet the orientation as nearly as can be")
    add("--velocity-scale", metavar="SHARE", help="of the joints' velocity limits (default: 0.3)")
    add("--period", metavar="TIME", help="between the table's rows (default: the node's points)")


def _node_parameters(options: argparse.Namespace, **flags: object) -> dict[str, Any]:
    """The parameter file's, under the flags."""
    limits = {"joint_limits_file": options.limits, "soft_limits": options.soft_limits}
    file = read_parameters(find_parameter_file(options.params_file)) if options.params_file else {}
    return overridden(file, _arm_parameters(options) | limits | flags)


def _arm_parameters(options: argparse.Namespace) -> dict[str, Any]:
    """The flags that choose the arm, as the node's parameters."""
    tips = options.tip if isinstance(options.tip, list) else [options.tip]
    return {
        "urdf_file": options.urdf,
        "xacro_arguments": options.xacro_arguments,
        "base_link": options.base,
        **({"tip_link": tips[0]} if len(tips) == 1 else {"tip_links": tips}),
    }


def _tool(options: argparse.Namespace) -> Array | None:
    if not options.tool:
        return None
    if len(options.tool) not in (3, 6):
        raise RequestError(f"--tool takes 3 or 6 values, not {len(options.tool)}")
    return parse_pose(options.tool[:3], options.tool[3:], "--tool")


def _arm(options: argparse.Namespace) -> ArmModel:
    return ArmModel.load(_arm_parameters(options), _tool(options))


def _demo_config(options: argparse.Namespace) -> DemoConfig:
    import ik_node.srv  # noqa: F401  (where there is no ROS, it says so before anything else)

    load = DemoConfig.pick_and_place if options.pick_and_place else DemoConfig.load
    return load(_arm_parameters(options), options.params_file)


def _check(options: argparse.Namespace) -> int:
    from ik_node.cli.check import check

    parameters = _node_parameters(options, use_scaling_factors=options.use_scaling_factors)
    return check(ArmModel.load(parameters, _tool(options)), parameters)


def _solve(options: argparse.Namespace) -> int:
    from ik_node.cli.pose_table import read_pose_table
    from ik_node.cli.solve import solve_pose, solve_table

    arm, orientation = _arm(options), options.quat or options.rpy or ()
    seed = arm.parse_joints(options.seed, "--seed") if options.seed else None
    if options.xyz:
        target = parse_pose(options.xyz, orientation, "the pose")
        free = options.position_only or not orientation
        return solve_pose(arm, options.mode, target, seed, free, options.json)
    if orientation:
        raise RequestError("--quat and --rpy go with --xyz; a CSV file has columns for them")
    table = read_pose_table(Path(options.csv), options.position_only)
    return solve_table(arm, options.mode, table, seed, options.json)


def _fk(options: argparse.Namespace) -> int:
    from ik_node.cli.fk import fk

    return fk(_arm(options), options.joints, options.json)


def _reach(options: argparse.Namespace) -> int:
    from ik_node.cli.reach import ReachOptions, reach

    turn = options.quat or options.rpy
    box = [parse_quantity(text, LENGTH, "--box") for text in options.box or ()]
    asked = ReachOptions(
        parse_pose(["0"] * 3, turn, "the orientation") if turn else None,
        np.reshape(box, (2, 3)) if box else None,
        None if options.step is None else parse_quantity(options.step, LENGTH, "--step"),
        Path(options.table),
        None if options.picture is None else Path(options.picture),
        options.json,
    )
    parameters = _node_parameters(options, avoid_collisions=options.avoid_collisions)
    return reach(ArmModel.load(parameters, _tool(options)), parameters, asked)


def _path(options: argparse.Namespace) -> int:
    from ik_node.cli.path import PathOptions, path

    flags = ("avoid_collisions", "use_scaling_factors", "position_only", "position_priority")
    parameters = _node_parameters(options, **{name: getattr(options, name) for name in flags})
    if options.velocity_scale is not None:
        scale = parse_quantity(options.velocity_scale, RATIO, "--velocity-scale")
        parameters["velocity_scale"] = scale
    if options.tolerance:
        parameters["tolerance"] = parse_slack(options.tolerance, "--tolerance")
    if (tool := _tool(options)) is not None:
        parameters["tool_offset"] = [*tool[:3, 3].tolist(), *quaternion_of(tool)]
    return path(ArmModel.load(parameters), parameters, PathOptions.of(options))


def _demo(options: argparse.Namespace) -> int:
    config = _demo_config(options)
    from ik_node.cli.demo import demo

    return demo(config, options.keep)


def _view(options: argparse.Namespace) -> int:
    config = _demo_config(options)
    try:
        from ik_node.view.app import view
    except ModuleNotFoundError as error:
        raise IKError(
            f"the view needs the package {error.name}: pip install viser trimesh pycollada"
        ) from None
    return view(config, options.host, options.port)
