"""Loading the arm that a command works on, and reading and printing its names and joints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ik_node.cli.output import warn
from ik_node.cli.tables.quantities import ANGLE, LENGTH, parse_quantity
from ik_node.config.arm import Arm
from ik_node.config.assembly import assemble, unused_arguments, why_unchecked
from ik_node.config.node_settings import NodeSettings
from ik_node.config.parameter_file import with_prefix
from ik_node.config.setting_checks import checked_settings
from ik_node.errors import DescriptionError, RequestError, listing
from ik_node.model.joint import Joint
from ik_node.model.macros import parse_arguments
from ik_node.model.poses import Array
from ik_node.model.robot import Robot, read_robot


def load_robot(settings: NodeSettings) -> Robot:
    """Read `urdf_file`, with its hard position limits, and warn of unused xacro arguments."""
    mappings = parse_arguments(settings.xacro_arguments)
    robot = read_robot(Path(settings.urdf_file), mappings)
    for warning in unused_arguments(robot, settings):
        warn(warning)
    return robot


def load_arm(
    parameters: Mapping[str, Any], must_check: bool = False, moves_base: bool = False
) -> tuple[Arm, NodeSettings]:
    """Return the arm and the settings that a node with these parameters would have.

    If collisions cannot be checked, it warns. With `must_check`, it raises DescriptionError.
    With `moves_base`, the chain may have a planar or floating joint, which a node's may not.
    """
    settings = checked_settings(NodeSettings(), parameters)
    obstacles = with_prefix(parameters, "obstacles.")
    controllers = with_prefix(parameters, "controllers.")
    arm = assemble(load_robot(settings), settings, obstacles, controllers, moves_base)
    if unchecked := why_unchecked(arm, settings):
        if must_check:
            raise DescriptionError(unchecked)
        warn(unchecked)
    if obstacles and not arm.scene:
        warn("the obstacles in the parameters are ignored, since collisions are not checked")
    if arm.velocity_factor and "velocity_scale" not in parameters:
        settings = replace(settings, velocity_scale=arm.velocity_factor)
    return arm, settings


def links_of(arm: Arm) -> str:
    """Name the base and the tips, as in `base → left_tool, right_tool`."""
    return f"{arm.chain.base} → {', '.join(chain.tip for chain in arm.chains)}"


def title_of(arm: Arm) -> str:
    return f"{arm.robot.name or 'robot'}: {links_of(arm)}"


def parse_joints(arm: Arm, texts: Sequence[str], flag: str) -> Array:
    """Read a flag's positions of the controlled joints, each with an optional unit."""
    names = arm.controlled.joint_names
    if len(texts) != len(names):
        raise RequestError(f"{flag} needs {len(names)} values, not {len(texts)}: {listing(names)}")
    kinds = [LENGTH if joint.kind == "prismatic" else ANGLE for joint in arm.controlled_joints]
    return np.array([parse_quantity(*each) for each in zip(texts, kinds, names, strict=True)])


def unit_of(joint: Joint) -> str:
    return "m" if joint.kind == "prismatic" else "rad"
