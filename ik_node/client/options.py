"""Checks a caller's arguments, and turns them into the fields of a request.

In every function, `what` names the argument for an error message.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseStamped
from numpy.typing import ArrayLike
from sensor_msgs.msg import JointState

from ik_node.config.motion_settings import SLOWEST_SCALE
from ik_node.errors import RequestError, check_name, unknown
from ik_node.model.poses import Array, checked_array, checked_pose, pose_from_rpy
from ik_node.ros.convert.messages import fill_pose

LONGEST_SOLVE = 10.0  # s; the node's limit

_TOOL = ("tip_link", "tool_offset")
_POSE = (*_TOOL, "position_only", "position_priority", "tolerance")
_SEARCH = ("seed", "mode", "timeout")
_LIMITS = ("velocity_scale", "max_joint_travel")
_PATH = (*_TOOL, *_LIMITS, "position_priority", "path_tolerance")

# The keywords that each method of `Arm` takes. Each has the name of the field that it fills.
OPTIONS = {
    "solve": (*_POSE, *_SEARCH),
    "solve_batch": (*_POSE, *_SEARCH),
    "solve_tasks": ("seed", "timeout", "locked_joints"),
    "move_to": (*_POSE, *_SEARCH, *_LIMITS, "allow_approximate"),
    "move_line": (*_POSE, *_LIMITS, "allow_approximate"),
    "move_joints": _LIMITS,
    "follow_path": _PATH,
    "plan_path": (*_PATH, "start"),
}


def make_pose(
    x: float = 0.0,
    y: float = 0.0,
    z: float = 0.0,
    roll: float = 0.0,
    pitch: float = 0.0,
    yaw: float = 0.0,
) -> Array:
    """Make a pose from a position and three angles, as a URDF's `<origin>` does.

    Args:
        x: The position along x, in metres.
        y: The position along y.
        z: The position along z.
        roll: The first rotation, about the fixed x axis, in radians.
        pitch: The second rotation, about the fixed y axis.
        yaw: The third rotation, about the fixed z axis.

    Returns:
        A 4×4 homogeneous transform.

    Raises:
        RequestError: If a value is not a finite number.
    """
    values = checked_array([x, y, z, roll, pitch, yaw], (6,), "x, y, z, roll, pitch and yaw")
    return pose_from_rpy(values[:3], values[3:].tolist())


def fields_of(options: Mapping[str, object], allowed: Collection[str]) -> dict[str, Any]:
    """Check the options. One that is None is left out, so that the node's setting applies."""
    for name in options:
        if name not in allowed:
            raise RequestError(unknown("option", name, allowed))
    return {
        name: _FIELDS[name](value, name) for name, value in options.items() if value is not None
    }


def pose_of(pose: ArrayLike, what: str) -> Pose:
    return fill_pose(Pose(), checked_pose(pose, what))


def target_of(pose: ArrayLike, frame: str, what: str = "the pose") -> PoseStamped:
    target = PoseStamped(pose=pose_of(pose, what))
    target.header.frame_id = checked_text(frame, "frame")
    return target


def joints_of(positions: object, what: str) -> JointState:
    if not isinstance(positions, Mapping) or not positions:
        raise RequestError(f"{what} must map joint names to values, not {positions!r:.80}")
    return JointState(
        name=[checked_text(name, "a joint's name") for name in positions],
        position=[
            float(checked_array(value, (), f"{what}: joint {name!r}"))
            for name, value in positions.items()
        ],
    )


def checked_text(value: object, what: str) -> str:
    if not (isinstance(value, str) and value.isprintable()):
        raise RequestError(f"{what} must be a name, not {value!r:.80}")
    check_name(value, what)
    return value


def checked_names(values: object, what: str) -> list[str]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise RequestError(f"{what} must be a list of names, not {values!r:.80}")
    return [checked_text(value, f"each of {what}") for value in values]


def checked_list(values: object, what: str) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise RequestError(f"{what} must be a list, not {values!r:.80}")
    return list(values)


def checked_flag(value: object, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise RequestError(f"{what} must be True or False, not {value!r:.80}")
    return bool(value)


def checked_positive(value: object, what: str, maximum: float = math.inf) -> float:
    """Zero is refused, since in a request it means the node's own setting."""
    if not (isinstance(value, Real) and 0 < float(value) <= maximum):
        bound = f" and at most {maximum:g}" if maximum < math.inf else ""
        raise RequestError(f"{what} must be above 0{bound}, not {value!r:.80}")
    return float(value)


def checked_tolerance(values: Any, what: str = "tolerance") -> list[float]:
    six = list(values) if isinstance(values, Iterable) else []
    if len(six) != 6 or not all(isinstance(value, Real) and float(value) >= 0 for value in six):
        raise RequestError(f"{what} must be six numbers, from 0 to inf, not {values!r:.120}")
    return list(map(float, six))


def _checked_velocity_scale(value: object, what: str) -> float:
    if not (isinstance(value, Real) and SLOWEST_SCALE <= float(value) <= 1):
        raise RequestError(f"{what} must be {SLOWEST_SCALE:g} to 1, not {value!r:.80}")
    return float(value)


_FIELDS: dict[str, Callable[[Any, str], object]] = {
    "allow_approximate": checked_flag,
    "locked_joints": checked_names,
    "max_joint_travel": checked_positive,
    "mode": checked_text,
    "path_tolerance": checked_positive,
    "position_only": checked_flag,
    "position_priority": checked_flag,
    "seed": joints_of,
    "start": joints_of,
    "timeout": partial(checked_positive, maximum=LONGEST_SOLVE),
    "tip_link": checked_text,
    "tolerance": checked_tolerance,
    "tool_offset": pose_of,
    "velocity_scale": _checked_velocity_scale,
}
