"""The flags that several subcommands take, and the node's parameters that they stand for."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from ik_node.cli.arm import load_arm
from ik_node.cli.cloud_files import read_cloud_file
from ik_node.cli.output import warn
from ik_node.cli.tables.quantities import parse_pose, quaternion_of
from ik_node.collision.scene.scene import state_of
from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings
from ik_node.config.parameter_file import find_parameter_file, overridden, read_parameters
from ik_node.errors import RequestError
from ik_node.model.text import read_text


def add_arm(parser: ArgumentParser, *, several_tips: bool = False, optional: bool = False) -> None:
    """Add the description and the chain. If it is `optional`, the default is the demo arm."""
    add = parser.add_argument
    if optional:
        add("urdf", nargs="?", help="a URDF, xacro or MJCF file (default: the demo arm)")
    else:
        add("urdf", help="a URDF, xacro or MJCF file")
    add("xacro_arguments", nargs="*", default=(), metavar="NAME:=VALUE", help="xacro's arguments")
    add("--base", metavar="LINK", help="the link in which poses are given (default: the root)")
    tip = "the link to move, if the robot has several tips"
    if several_tips:
        add("--tip", action="append", metavar="LINK", help=f"{tip}; may be repeated")
    else:
        add("--tip", metavar="LINK", help=tip)


def add_tool(parser: ArgumentParser) -> None:
    tool = "the tool point in the tip link: X Y Z, or X Y Z ROLL PITCH YAW"
    parser.add_argument("--tool", nargs="+", metavar="N", help=tool)


def add_orientation(parser: ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--quat", nargs=4, metavar=("X", "Y", "Z", "W"), help="the orientation as a quaternion")
    add("--rpy", nargs=3, metavar=("R", "P", "Y"), help="the orientation as roll, pitch and yaw")


def add_position_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--position-only", action="store_true", help="leave the orientation free")
    add(
        "--position-priority",
        action="store_true",
        help="meet the position, and the orientation as nearly as possible",
    )


def add_limits(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--limits", metavar="FILE", help="a MoveIt joint_limits.yaml")
    add(
        "--soft-limits",
        action=BooleanOptionalAction,
        help="obey <safety_controller> (default: yes)",
    )


def add_parameter_file(parser: ArgumentParser) -> None:
    parser.add_argument("--params-file", metavar="FILE", help="the node's parameter file")


def add_collisions(parser: ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--no-collisions", action="store_true", help="do not check for collisions")
    add("--avoid-collisions", action="store_true", help="fail if collisions cannot be checked")
    add = parser.add_argument
    add("--cloud", metavar="FILE", help="a PCD or PLY file, whose points are obstacles")
    pose = "the cloud's frame in the base link: X Y Z ROLL PITCH YAW (default: the base link)"
    add("--cloud-pose", nargs=6, metavar="N", help=pose)


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def add_outputs(parser: ArgumentParser, stem: str) -> None:
    """Add the files to write. `stem` is that of their default names."""
    add = parser.add_argument
    add("--table", metavar="FILE", help=f"the CSV to write (default: {stem}.csv, unless it exists)")
    add("--picture", metavar="FILE", help=f"PNG, SVG or PDF (default: {stem}.png, or numbered)")
    add_json(parser)


def arm_parameters(flags: Namespace) -> dict[str, Any]:
    """The flags of `add_arm`, as parameters."""
    tips = flags.tip if isinstance(flags.tip, list) else [flags.tip]
    return {
        "urdf_file": flags.urdf,
        "xacro_arguments": flags.xacro_arguments,
        "base_link": flags.base,
        **({"tip_link": tips[0]} if len(tips) == 1 else {"tip_links": tips}),
    }


def tool_parameters(flags: Namespace) -> dict[str, Any]:
    """The flag of `add_tool`, as a parameter."""
    if not flags.tool:
        return {}
    if len(flags.tool) not in (3, 6):
        raise RequestError(f"--tool takes 3 or 6 values, not {len(flags.tool)}")
    T_tip_tool = parse_pose(flags.tool[:3], flags.tool[3:], "--tool")
    return {"tool_offset": [*T_tip_tool[:3, 3].tolist(), *quaternion_of(T_tip_tool)]}


def node_parameters(flags: Namespace, **own_flags: object) -> dict[str, Any]:
    """The parameter file, overridden by the flags for the arm, the tool and the limits.

    `own_flags` are further parameters. Each overrides the file only if it is set.
    """
    from_file = {}
    if flags.params_file:
        from_file = read_parameters(find_parameter_file(flags.params_file), read=read_text)
    from_flags = arm_parameters(flags) | {"joint_limits_file": flags.limits} | own_flags
    parameters = overridden(from_file, from_flags)
    if flags.soft_limits is not None:
        parameters["soft_limits"] = flags.soft_limits
    return parameters | tool_parameters(flags)


def arm_with_scene(
    flags: Namespace, parameters: dict[str, Any], moves_base: bool = False
) -> tuple[Arm, NodeSettings]:
    """Load the arm of these parameters, with collisions as the flags of `add_collisions` say."""
    if flags.no_collisions or flags.avoid_collisions:
        parameters = parameters | {"avoid_collisions": flags.avoid_collisions}
    if flags.cloud_pose and not flags.cloud:
        raise RequestError("--cloud-pose needs --cloud")
    must_check = flags.avoid_collisions or bool(flags.cloud)
    arm, settings = load_arm(parameters, must_check, moves_base)
    if flags.cloud:
        _add_cloud(arm, settings, Path(flags.cloud), flags.cloud_pose or ["0"] * 6)
    return arm, settings


def _add_cloud(arm: Arm, settings: NodeSettings, file: Path, pose: list[str]) -> None:
    if arm.scene is None:
        raise RequestError("--cloud needs collision checks")
    T_base_cloud = parse_pose(pose[:3], pose[3:], "--cloud-pose")
    arm.scene.update_point_cloud(
        file.name,
        read_cloud_file(file),
        arm.tree.link_poses({})[arm.chain.base] @ T_base_cloud,
        **settings.cloud_options(),
    )
    if state_of(arm.scene).world.maps[file.name].body is None:
        warn(f"{file.name!r} shows nothing new within the arm's reach; is --cloud-pose right?")
