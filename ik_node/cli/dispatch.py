"""From the parsed flags to the call that runs each subcommand.

Each is imported only when it runs, so that check, solve, fk, reach and path load no ROS.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ik_node.cli.arm import load_arm, parse_joints
from ik_node.cli.tables.quantities import (
    LENGTH,
    RATIO,
    parse_pose,
    parse_quantity,
    quaternion_of,
)
from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings
from ik_node.config.parameter_file import find_parameter_file, overridden, read_parameters
from ik_node.errors import IKError, RequestError
from ik_node.model.text import read_text
from ik_node.pip_install import check_sourced_release

if TYPE_CHECKING:
    from ik_node.cli.demo.config import DemoConfig


def _node_parameters(options: argparse.Namespace, **flags: object) -> dict[str, Any]:
    """The parameter file's, under the flags."""
    file = {}
    if options.params_file:
        file = read_parameters(find_parameter_file(options.params_file), read=read_text)
    limits = {"joint_limits_file": options.limits}
    parameters = overridden(file, _arm_parameters(options) | limits | flags)
    if options.soft_limits is not None:
        parameters["soft_limits"] = options.soft_limits
    return parameters


def _arm_parameters(options: argparse.Namespace) -> dict[str, Any]:
    """The flags that choose the arm, as the node's parameters."""
    tips = options.tip if isinstance(options.tip, list) else [options.tip]
    return {
        "urdf_file": options.urdf,
        "xacro_arguments": options.xacro_arguments,
        "base_link": options.base,
        **({"tip_link": tips[0]} if len(tips) == 1 else {"tip_links": tips}),
    }


def _tool_parameters(options: argparse.Namespace) -> dict[str, Any]:
    """The flag `--tool`, as the node's parameter."""
    if not options.tool:
        return {}
    if len(options.tool) not in (3, 6):
        raise RequestError(f"--tool takes 3 or 6 values, not {len(options.tool)}")
    T_tip_tool = parse_pose(options.tool[:3], options.tool[3:], "--tool")
    return {"tool_offset": [*T_tip_tool[:3, 3].tolist(), *quaternion_of(T_tip_tool)]}


def _demo_config(options: argparse.Namespace) -> "DemoConfig":
    check_sourced_release()
    import ik_node.srv  # noqa: F401  (where there is no ROS, it says so before anything else)
    from ik_node.cli.demo.config import DemoConfig

    load = DemoConfig.pick_and_place if options.pick_and_place else DemoConfig.load
    config = load(_arm_parameters(options), options.params_file)
    return config.without_collisions() if options.no_collisions else config.checked_if_possible()


def _check(options: argparse.Namespace) -> int:
    from ik_node.cli.commands.check import check

    return check(_node_parameters(options) | _tool_parameters(options))


def _assembled(options: argparse.Namespace, parameters: dict[str, Any]) -> tuple[Arm, NodeSettings]:
    """The arm as a node would have it, for a command that takes the flags for collisions."""
    if options.no_collisions or options.avoid_collisions:
        parameters = parameters | {"avoid_collisions": options.avoid_collisions}
    return load_arm(parameters | _tool_parameters(options), must_check=options.avoid_collisions)


def _solve(options: argparse.Namespace) -> int:
    from ik_node.cli.commands.solve import solve_pose, solve_table
    from ik_node.cli.tables.pose_table import read_pose_table

    flags = {
        name: getattr(options, name) for name in ("mode", "position_only", "position_priority")
    }
    arm, settings = _assembled(options, _node_parameters(options, **flags))
    arm = arm.with_only(arm.chain, settings)
    orientation = options.quat or options.rpy or ()
    seed = parse_joints(arm, options.seed, "--seed") if options.seed else None
    if options.xyz:
        target = parse_pose(options.xyz, orientation, "the pose")
        return solve_pose(arm, settings, target, bool(orientation), seed, options.json)
    if orientation:
        raise RequestError("--quat and --rpy go with --xyz; a CSV file has columns for them")
    table = read_pose_table(Path(options.csv), settings.position_only)
    return solve_table(arm, settings, table, seed, options.json)


def _fk(options: argparse.Namespace) -> int:
    from ik_node.cli.commands.fk import fk

    parameters = _arm_parameters(options) | _tool_parameters(options)
    arm, _ = load_arm(parameters | {"avoid_collisions": False})
    return fk(arm, options.joints, options.json)


def _reach(options: argparse.Namespace) -> int:
    from ik_node.cli.commands.reach import ReachOptions, reach

    turn = options.quat or options.rpy
    box = [parse_quantity(text, LENGTH, "--box") for text in options.box or ()]
    asked = ReachOptions(
        parse_pose(["0"] * 3, turn, "the orientation") if turn else None,
        np.reshape(box, (2, 3)) if box else None,
        None if options.step is None else parse_quantity(options.step, LENGTH, "--step"),
        options.table,
        options.picture,
        options.params_file,
        options.json,
    )
    arm, settings = _assembled(options, _node_parameters(options))
    return reach(arm.with_only(arm.chain, settings), settings, asked)


def _path(options: argparse.Namespace) -> int:
    from ik_node.cli.commands.path import PathOptions, path

    flags = {name: getattr(options, name) for name in ("position_only", "position_priority")}
    parameters = _node_parameters(options, **flags)
    if options.velocity_scale is not None:
        scale = parse_quantity(options.velocity_scale, RATIO, "--velocity-scale")
        parameters["velocity_scale"] = scale
    asked = PathOptions.of(options)
    arm, settings = _assembled(options, parameters)
    return path(arm, settings, asked)


def _demo(options: argparse.Namespace) -> int:
    config = _demo_config(options)
    from ik_node.cli.demo.demo import demo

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


COMMANDS: dict[str, Callable[[argparse.Namespace], int]] = {
    "check": _check,
    "solve": _solve,
    "fk": _fk,
    "reach": _reach,
    "path": _path,
    "demo": _demo,
    "view": _view,
}
