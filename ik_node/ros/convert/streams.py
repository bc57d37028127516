"""From the messages of the streams to arrays. Their values are checked here."""

import math
from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Path
from trajectory_msgs.msg import JointTrajectory

from ik_node.config.arm import Arm
from ik_node.errors import RequestError, listing, unknown
from ik_node.model.poses import Array, checked_array
from ik_node.ros.convert.messages import FURTHEST, IDENTITY, pose_values
from ik_node.ros.convert.pose_array import pose_rows

MAX_CHUNK = 1000  # points


def twist_rows(twist: Twist) -> Array:
    """The linear and the angular velocity, as the rows of a 2×3 array."""
    values = [[part.x, part.y, part.z] for part in (twist.linear, twist.angular)]
    rows = checked_array(values, (2, 3), "the twist")
    if np.abs(rows).max() >= FURTHEST:
        raise RequestError(f"the twist must be under {FURTHEST:g}")
    return rows


def joint_row(arm: Arm, names: Sequence[str], values: Sequence[float], what: str) -> Array:
    """One value for each joint of the arm, or NaN for a joint that is not named."""
    if len(values) != len(names):
        raise RequestError(f"it has {len(names)} names and {len(values)} {what}")
    return np.asarray(_in_arm_order(arm, names, [values], what)[0])


def path_poses(message: Path) -> Array:
    """The poses of a chunk, N×4×4, in the frame of its header."""
    _check_length(len(message.poses))
    frame = message.header.frame_id
    for index, stamped in enumerate(message.poses):
        if stamped.header.frame_id.lstrip("/") not in ("", frame.lstrip("/")):
            raise RequestError(f"pose {index} names another frame than the path's header does")
        if not frame and pose_values(stamped.pose) == IDENTITY:
            raise RequestError(f"pose {index} is not filled in")
    poses = pose_rows([stamped.pose for stamped in message.poses])
    if poses.fault:
        raise RequestError(poses.fault)
    return poses.matrices


def trajectory_rows(arm: Arm, message: JointTrajectory) -> Array:
    """The positions of a chunk, with a row for each point, as `joint_row` gives one."""
    _check_length(len(message.points))
    count = len(message.joint_names)
    for index, point in enumerate(message.points):
        optional_lengths = {len(point.velocities), len(point.accelerations)}
        if len(point.positions) != count or optional_lengths - {0, count}:
            raise RequestError(f"point {index} does not have a value for each of {count} names")
    rows = [point.positions for point in message.points]
    return _in_arm_order(arm, message.joint_names, rows, "positions")


def _in_arm_order(
    arm: Arm, names: Sequence[str], rows: Sequence[Sequence[float]], what: str
) -> Array:
    """Mimic joints are left out, since a leader arm reports those too."""
    for name in set(names).difference(arm.joint_names):
        if name not in arm.tree.joints or not arm.tree.joints[name].mimic:
            raise RequestError(unknown("commanded joint", name, arm.joint_names))
    ours = [index for index, name in enumerate(names) if name in arm.joint_names]
    if not ours:
        raise RequestError("it names no joint")
    if len(set(names)) < len(names):
        raise RequestError("it names a joint twice")
    given = np.array(rows)[:, ours]
    is_bad = ~(np.abs(given) < FURTHEST).all(axis=0)
    if is_bad.any():
        joints = listing(names[ours[column]] for column in np.flatnonzero(is_bad))
        raise RequestError(f"the {what} of {joints} must be finite, and under {FURTHEST:g}")
    values = np.full((len(rows), len(arm.joints)), math.nan)
    values[:, [arm.joint_names.index(names[index]) for index in ours]] = given
    return values


def _check_length(count: int) -> None:
    if not 0 < count <= MAX_CHUNK:
        raise RequestError(f"a chunk has 1 to {MAX_CHUNK:,} points, not {count:,}")
