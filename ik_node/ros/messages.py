"""Between messages and arrays. Whatever comes in is checked here."""

import math
from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Pose
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ik_node.errors import RequestError, listing
from ik_node.model.poses import Array, check_quaternion, pose_from_quaternion
from ik_node.motion.trajectory import Trajectory

try:
    from tf_transformations import quaternion_from_matrix
except ImportError:  # it is not on PyPI, but what it wraps is
    from transforms3d.quaternions import mat2quat

    def quaternion_from_matrix(T: Array) -> list[float]:
        w, x, y, z = mat2quat(T[:3, :3]).tolist()
        return [x, y, z, w]


_FURTHEST = 1e9


def pose_values(pose: Pose) -> tuple[float, ...]:
    p, o = pose.position, pose.orientation
    return p.x, p.y, p.z, o.x, o.y, o.z, o.w


def matrix_of(pose: Pose, what: str = "the pose") -> Array:
    return checked_matrix(pose_values(pose), what)


def checked_matrix(values: Sequence[float], what: str) -> Array:
    """The 4×4 pose for x, y, z and a quaternion."""
    if not math.hypot(*values[:3]) < _FURTHEST:
        position = ", ".join(f"{value:g}" for value in values[:3])
        raise RequestError(f"{what}: the position ({position}) must be finite, and in metres")
    check_quaternion(values[3:], what)
    return pose_from_quaternion(values[:3], values[3:])


def pose_message(T: Array) -> Pose:
    return fill_pose(Pose(), T)


def fill_pose(pose: Pose, T: Array) -> Pose:
    """In place, since making a message costs more than a solve."""
    p, o = pose.position, pose.orientation
    p.x, p.y, p.z = T[:3, 3].tolist()
    o.x, o.y, o.z, o.w = map(float, quaternion_from_matrix(T))
    return pose


def seconds_of(time: Time | Duration) -> float:
    return float(time.sec + 1e-9 * time.nanosec)


def positions_of(state: JointState, what: str) -> dict[str, float]:
    names, positions = state.name, state.position
    if len(names) != len(positions):
        counts = f"{len(names)} names and {len(positions)} positions"
        raise RequestError(f"{what} has {counts}; give one name for each position")
    named = dict(zip(names, positions, strict=True))
    if len(named) < len(names):
        raise RequestError(f"{what} names a joint twice")
    if bad := [name for name, position in named.items() if not math.isfinite(position)]:
        raise RequestError(f"{what}: the position of {listing(bad)} is not finite")
    return named


def trajectory_message(
    command: Trajectory, names: Sequence[str], order: Sequence[int]
) -> JointTrajectory:
    """Without the first state, which is the controller's own. The stamp is zero, for "now", since
    the controller's clock may not be ours."""
    message = JointTrajectory(joint_names=list(names))
    times = np.round(1e9 * command.times[1:]).astype(np.int64).tolist()
    for time, (p, v, a) in zip(times, command.states[1:, :, order].tolist(), strict=True):
        point = JointTrajectoryPoint(positions=p)
        if not command.linear:
            point.velocities, point.accelerations = v, a
        point.time_from_start.sec, point.time_from_start.nanosec = divmod(time, 10**9)
        message.points.append(point)
    return message
