"""Checks the arguments of a pick or a place, and turns them into a request."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseArray, Vector3

from ik_node.client.options import (
    checked_list,
    checked_names,
    checked_positive,
    checked_text,
    fields_of,
    pose_of,
)
from ik_node.client.targets import xyz_message
from ik_node.errors import RequestError, unknown
from ik_node.model.poses import checked_array
from ik_node.srv import PlanPickPlace

_PLAN_OPTIONS = ("tip_link", "tool_offset", "max_joint_travel")
_PATH_OPTIONS = (*_PLAN_OPTIONS, "velocity_scale")
_LINE_OPTIONS = ("approach", "lift", "speed")
_ATTACH_OPTIONS = ("supports", "max_tilt")


@dataclass(frozen=True)
class PickRequest:
    """What the node is asked, and how its paths are then followed."""

    message: PlanPickPlace.Request
    path_fields: dict[str, Any]  # of each `FollowPath` goal
    speed: float  # m/s on the lines; 0 is as fast as allowed


def pick_request(
    name: str, grasps: PoseArray | None, places: PoseArray | None, options: Mapping[str, Any]
) -> PickRequest:
    """Check the options of `Arm.pick`, or without `grasps` those of `Arm.place`."""
    allowed = (*_PATH_OPTIONS, *_LINE_OPTIONS, *(_ATTACH_OPTIONS if grasps else ()))
    for option in options:
        if option not in allowed:
            raise RequestError(unknown("option", option, allowed))
    given = {option: value for option, value in options.items() if value is not None}
    path_fields = fields_of({option: given.get(option) for option in _PATH_OPTIONS}, _PATH_OPTIONS)
    message = PlanPickPlace.Request(
        name=checked_text(name, "the part's name"),
        grasps=grasps or PoseArray(),
        places=places or PoseArray(),
        supports=checked_names(given.get("supports", ()), "supports"),
        **{field: value for field, value in path_fields.items() if field in _PLAN_OPTIONS},
    )
    for line in given.keys() & {"approach", "lift"}:
        setattr(message, line, _line(given[line], line))
    if "max_tilt" in given:
        message.max_tilt = checked_positive(given["max_tilt"], "max_tilt")
    speed = checked_positive(given["speed"], "speed") if "speed" in given else 0.0
    return PickRequest(message, path_fields, speed)


def candidates(poses: Any, frame: str, what: str) -> PoseArray:
    """Make a message of a list of poses, or of a single pose. `what` is the word for one."""
    rows = checked_list(poses, f"the {what}s")
    if not rows:
        raise RequestError(f"there is no {what}; give at least one pose")
    if isinstance(poses, np.ndarray) and poses.ndim == 2:
        rows = [poses]
    message = PoseArray(poses=[pose_of(pose, f"{what} {i}") for i, pose in enumerate(rows)])
    message.header.frame_id = checked_text(frame, "frame")
    return message


def _line(value: Any, what: str) -> Vector3:
    """A length is along z."""
    line = checked_array(value, (), what, or_rows=True)
    if line.shape == ():
        line = np.array([0.0, 0.0, checked_positive(float(line), what)])
    if line.shape != (3,) or not line.any():
        raise RequestError(f"{what} must be a length, or x, y and z, not {value!r:.80}")
    return xyz_message(Vector3, line)
