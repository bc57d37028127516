"""Converting between ROS messages and arrays. All values that come in are checked here."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Pose, PoseStamped, Transform
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ik_node.binding_limit import BindingLimit
from ik_node.cause import NO_CAUSE, Cause
from ik_node.errors import RequestError, check_name, listing
from ik_node.model.poses import Array, check_quaternion
from ik_node.model.quaternions import rotation_rows, unit_quaternion
from ik_node.refusal import Reported
from ik_node.status import UNCHECKED_NOTE, Status

IDENTITY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)  # the values of a Pose that nobody has filled in

MAX_BYTES = 256 * 2**10  # of a pose or of joint states on a topic
MAX_NAMED_JOINTS = 5000  # in a request

FURTHEST = 1e9  # m or rad; a larger value is a mistake, and could overflow in the solver
_POINT_FIELDS = ("positions", "velocities", "accelerations")


def check_size(data: bytes, topic: str, max_bytes: int) -> None:
    """Raise a RequestError if a serialized message is too large."""
    if len(data) > max_bytes:
        raise RequestError(
            f"{topic}: a message of {len(data):,} bytes is past the limit of "
            f"{max_bytes // 1024:,} KiB"
        )


def unpack(kind: type, data: bytes, topic: str, max_bytes: int = MAX_BYTES) -> Any:
    """Deserialize a message, unless it is so large that doing so would delay the node."""
    check_size(data, topic, max_bytes)
    try:
        return deserialize_message(data, kind)
    except Exception as error:  # its types are private to rclpy
        raise RequestError(f"{topic}: a message cannot be read: {error}") from None


def pose_values(pose: Pose) -> tuple[float, ...]:
    """The position's x, y and z, and the quaternion's x, y, z and w."""
    p = pose.position
    o = pose.orientation
    return p.x, p.y, p.z, o.x, o.y, o.z, o.w


def transform_values(transform: Transform) -> tuple[float, ...]:
    """The same for a transform."""
    p = transform.translation
    o = transform.rotation
    return p.x, p.y, p.z, o.x, o.y, o.z, o.w


def matrix_of(pose: Pose, what: str = "the pose") -> Array:
    """The 4×4 matrix of a pose. `what` names the pose if it is invalid."""
    return checked_matrix(pose_values(pose), what)


def check_pose(values: Sequence[float], what: str) -> None:
    """Raise a RequestError unless these are a valid x, y, z and quaternion."""
    if not math.hypot(*values[:3]) < FURTHEST:
        position = ", ".join(f"{value:g}" for value in values[:3])
        raise RequestError(f"{what}: the position ({position}) must be finite, and in metres")
    check_quaternion(values[3:], what)


def checked_matrix(values: Sequence[float], what: str) -> Array:
    """The 4×4 pose for x, y, z and a quaternion."""
    check_pose(values, what)
    x, y, z = values[:3]
    R = rotation_rows(*values[3:])
    return np.array([[*R[0], x], [*R[1], y], [*R[2], z], [0.0, 0.0, 0.0, 1.0]])


def pose_message(T: Array) -> Pose:
    return fill_pose(Pose(), T)


def stamped_pose(T: Array) -> PoseStamped:
    """A message for a pose in the base link, with no stamp."""
    return PoseStamped(pose=pose_message(T))


def fill_pose(pose: Pose, T: Array) -> Pose:
    """Write a 4×4 matrix into a message. Making a new message takes longer than a solve."""
    p = pose.position
    o = pose.orientation
    (*row_x, p.x), (*row_y, p.y), (*row_z, p.z) = T[:3].tolist()
    o.x, o.y, o.z, o.w = unit_quaternion((row_x, row_y, row_z))
    return pose


def fill_outcome(response: Any, outcome: Reported) -> None:
    """Write how a request has ended into a response or a result, as far as it has the fields."""
    response.success = outcome.status is Status.OK
    response.message = outcome.message
    if hasattr(response, "status"):
        response.status = int(outcome.status)
    if outcome.cause is not NO_CAUSE:
        fill_cause(response, outcome.cause)


def fill_cause(message: Any, cause: Cause) -> None:
    """Write a failure's cause into those of these fields that the message has."""
    fields = {
        "bodies": list(cause.bodies) or None,
        "failed_joint": cause.joint,
        "failed_task": cause.task,
        "failed_waypoint": cause.waypoint,
    }
    for field, value in fields.items():
        if value is not None and hasattr(message, field):
            setattr(message, field, value)


def fill_binding_limit(result: Any, limit: BindingLimit | None) -> None:
    """Write the limit that binds a plan into an action's result."""
    if limit:
        result.binding_limit = limit.kind
        result.binding_joint = limit.joint or ""


def mark_unchecked(response: Any) -> None:
    """Say that a solution could not be checked for collisions."""
    response.unchecked = True
    response.message += UNCHECKED_NOTE


def seconds_of(time: Time | Duration) -> float:
    return float(time.sec + 1e-9 * time.nanosec)


def nanoseconds_of(time: Time | Duration) -> int:
    return int(time.sec * 10**9 + time.nanosec)


def split_seconds(seconds: float) -> tuple[int, int]:
    """Whole seconds and nanoseconds."""
    whole = math.floor(seconds)
    carry, nanoseconds = divmod(round(1e9 * (seconds - whole)), 10**9)
    return whole + carry, nanoseconds


def fill_time(time: Time | Duration, seconds: float) -> None:
    time.sec, time.nanosec = split_seconds(seconds)


def positions_of(state: JointState, what: str) -> dict[str, float]:
    """The positions by name. Raises a RequestError, which starts with `what`, if one is bad."""
    names = state.name
    positions = state.position
    if not (names or positions):
        return {}
    if len(names) > MAX_NAMED_JOINTS:
        limit = f"past the limit of {MAX_NAMED_JOINTS:,}"
        raise RequestError(f"{what} names {len(names):,} joints, {limit}")
    check_name(max(names, key=len, default=""), f"{what}: the joint")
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
    points: Sequence[tuple[float, Array]], names: Sequence[str], order: Sequence[int]
) -> JointTrajectory:
    """Each point is a time and a state. `order` gives each name's column in the states."""
    message = JointTrajectory(joint_names=list(names))
    for time, state in points:
        point = JointTrajectoryPoint()
        for field, values in zip(_POINT_FIELDS, state[:, order].tolist(), strict=False):
            getattr(point, field).extend(values)  # assigning would check each number
        fill_time(point.time_from_start, time)
        message.points.append(point)
    return message
