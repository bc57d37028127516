"""The parameter file with which `ik check` ends."""

import copy
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ik_node.collision import Scene
from ik_node.collision.scene.summary import lowest_fixed_point
from ik_node.config.arm import Arm
from ik_node.config.parameter_file import parameter_file_text, with_prefix
from ik_node.model.poses import Array, pose_from_rpy
from ik_node.model.rpy import rpy_of

_THICKNESS = 0.04  # m, of the table
_SUNK = 0.01  # m; a base's shape may reach this far below the plane that it stands on
# Beside a driver the description comes from the topic. The others are written in full.
_NOT_COPIED = ("urdf_file", "xacro_arguments", "tool_offset", "joint_limits_file")


def starting_file(arm: Arm, scene: Scene | None, given: Mapping[str, Any], postures: Array) -> str:
    """The text of a parameter file for this arm.

    Args:
        arm: The robot and its chains.
        scene: The robot alone, or None if its collisions cannot be checked.
        given: The parameters from the flags and from a file, which are kept.
        postures: Random values of the controlled joints.
    """
    text = "# A parameter file to start from. Put in your controller's name.\n"
    text += parameter_file_text(_parameters(arm, given))
    has_shapes = arm.description.element.find("link/collision") is not None
    if has_shapes and not with_prefix(given, "obstacles."):
        text += _table(arm, scene, postures)
    return text


def _parameters(arm: Arm, given: Mapping[str, Any]) -> dict[str, object]:
    chain = arm.chain
    parameters: dict[str, object] = {"base_link": chain.base, "tip_link": chain.tip}
    if given.get("tip_links"):
        parameters["tip_links"] = [each.tip for each in arm.tips]
    if not np.array_equal(chain.tool, np.eye(4)):
        offset = [*chain.tool[:3, 3], *rpy_of(chain.tool)]
        parameters["tool_offset"] = [round(float(value), 9) + 0.0 for value in offset]
    if len(chain.joint_names) < 6:
        parameters["position_priority"] = True
    if not given.get("controller_names"):
        parameters["trajectory_topic"] = "joint_trajectory_controller/joint_trajectory"
    if limits := given.get("joint_limits_file"):
        parameters["joint_limits_file"] = str(Path(limits).expanduser().absolute())
    return parameters | {name: value for name, value in given.items() if name not in _NOT_COPIED}


def _table(arm: Arm, scene: Scene | None, postures: Array) -> str:
    """The lines for a table under the base, which is wider than the arm's reach."""
    base = arm.chain.base
    points = np.array([arm.tool_poses(q) for q in postures])[..., :3, 3]
    width = math.ceil(30 * np.linalg.norm(points, axis=-1).max() + 1) / 10
    lowest = lowest_fixed_point(scene, arm.controlled, base) if scene else 0.0
    top = lowest if lowest < -_SUNK else 0.0
    size = [width, width, _THICKNESS]
    position = [0.0, 0.0, round(top - _THICKNESS / 2, 3)]
    if scene and not _leaves_room(arm, scene, size, position, postures):
        return "    # A table under the base would touch this arm, so there is none. Add yours.\n"
    return f"""\
    # This is a table under the base, so that the arm keeps out of whatever it stands on.
    # Change it to match your cell, or delete it if the arm may reach below its base.
    obstacles:
      table:
        shape: box
        frame: {json.dumps(base, ensure_ascii=False)}
        size: {size}
        position: {position}
"""


def _leaves_room(
    arm: Arm, scene: Scene, size: list[float], position: list[float], postures: Array
) -> bool:
    scene = copy.copy(scene)
    scene.add_box("table", size, pose_from_rpy(position, (0, 0, 0)), link=arm.chain.base)
    return any(scene.contact(arm.controlled, q) is None for q in postures)
