"""For `ik check`: a parameter file from which the user can start."""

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
_MAX_SINKING = 0.01  # m; a base's shape may reach this far below the plane that it stands on
# With a real driver, the description comes from a topic. The last two are written in another form.
_NOT_COPIED = ("urdf_file", "xacro_arguments", "tool_offset", "joint_limits_file")


def suggested_parameter_file(
    arm: Arm, scene: Scene | None, given: Mapping[str, Any], samples: Array
) -> str:
    """The text of a parameter file for this arm.

    Args:
        arm: The robot and its chains.
        scene: The robot alone, or None if its collisions cannot be checked.
        given: The parameters from the flags and from a file, which are kept.
        samples: Random values of the controlled joints.
    """
    text = "# A parameter file to start from. Put in your controller's name.\n"
    text += parameter_file_text(_parameters(arm, given))
    has_shapes = arm.description.element.find("link/collision") is not None
    if has_shapes and not with_prefix(given, "obstacles."):
        text += _table(arm, scene, samples)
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


def _table(arm: Arm, scene: Scene | None, samples: Array) -> str:
    """The lines for a table under the base, three times as wide as the arm reaches."""
    base = arm.chain.base
    points = np.array([arm.tool_poses(q) for q in samples])[..., :3, 3]
    width = math.ceil(30 * np.linalg.norm(points, axis=-1).max() + 1) / 10
    lowest = lowest_fixed_point(scene, arm.controlled, base) if scene else 0.0
    top = lowest if lowest < -_MAX_SINKING else 0.0
    size = [width, width, _THICKNESS]
    position = [0.0, 0.0, round(top - _THICKNESS / 2, 3)]
    if scene and _always_collides(arm, scene, size, position, samples):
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


def _always_collides(
    arm: Arm, scene: Scene, size: list[float], position: list[float], samples: Array
) -> bool:
    """Whether every sample collides, once there is a table of this size at this position."""
    scene = copy.copy(scene)
    scene.add_box("table", size, pose_from_rpy(position, (0, 0, 0)), link=arm.chain.base)
    return all(scene.contact(arm.controlled, q) is not None for q in samples)
