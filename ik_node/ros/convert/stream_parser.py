"""From the messages of the streams to what the servo takes. Whatever comes in is checked here."""

import math
from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from trajectory_msgs.msg import JointTrajectory

from ik_node.errors import RequestError, listing, unknown
from ik_node.model.poses import Array, checked_array
from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import (
    JOINT_POSITIONS,
    JOINT_VELOCITIES,
    PATH,
    TRAJECTORY,
    TWIST,
)
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import FURTHEST, IDENTITY, nanoseconds_of, pose_values, seconds_of
from ik_node.ros.convert.pose_array import pose_rows
from ik_node.ros.motion_server import MotionServer
from ik_node.status import Status

MAX_CHUNK = 1000  # points


class StreamParser:
    def __init__(self, server: MotionServer) -> None:
        self._server = server

    async def twist(self, message: TwistStamped) -> StreamMessage:
        parts = message.twist.linear, message.twist.angular
        twist = _numbers([[part.x, part.y, part.z] for part in parts], (2, 3), "the twist")
        frames, max_age = self._server.frames, self._server.settings.max_target_age
        frames.checked_stamp(message.header, max_age)
        # The frame as it is now. Waiting for a transform would outlast `velocity_timeout`.
        origin = PoseStamped(header=Header(frame_id=message.header.frame_id))
        T_base_frame = await frames.resolve(origin, max_age, patience=0.0)
        return StreamMessage(TWIST, (twist @ T_base_frame[:3, :3].T).ravel())

    async def joint_velocities(self, message: JointState) -> StreamMessage:
        return self._joints(JOINT_VELOCITIES, message, message.velocity, "velocities")

    async def joint_positions(self, message: JointState) -> StreamMessage:
        return self._joints(JOINT_POSITIONS, message, message.position, "positions")

    async def path(self, message: Path) -> StreamMessage:
        _check_length(len(message.poses))
        frame = message.header.frame_id
        for i, each in enumerate(message.poses):
            if each.header.frame_id.lstrip("/") not in ("", frame.lstrip("/")):
                raise RequestError(f"pose {i} names another frame than the path's header does")
            if not frame and pose_values(each.pose) == IDENTITY:
                raise RequestError(f"pose {i} is not filled in")
        poses = pose_rows([each.pose for each in message.poses])
        if poses.fault:
            raise RequestError(poses.fault)
        origin, server = PoseStamped(header=message.header), self._server
        T_base_frame = await server.frames.resolve(origin, server.settings.max_target_age)
        times = self._times([nanoseconds_of(each.header.stamp) for each in message.poses])
        return StreamMessage(PATH, (T_base_frame @ poses.matrices)[:, None], times=times)

    async def trajectory(self, message: JointTrajectory) -> StreamMessage:
        _check_length(len(message.points))
        names, server = message.joint_names, self._server
        for i, point in enumerate(message.points):
            others = {len(point.velocities), len(point.accelerations)}
            if len(point.positions) != len(names) or others - {0, len(names)}:
                raise RequestError(
                    f"point {i} does not have a value for each of {len(names)} names"
                )
        rows = self._by_column(names, [point.positions for point in message.points], "positions")
        start = server.frames.checked_stamp(message.header, server.settings.max_target_age)
        start = start or server.node.get_clock().now().nanoseconds
        times = self._times([start + nanoseconds_of(p.time_from_start) for p in message.points])
        return StreamMessage(TRAJECTORY, rows, times=times)

    def _joints(
        self, topic: str, message: JointState, values: Sequence[float], what: str
    ) -> StreamMessage:
        if len(values) != len(message.name):
            raise RequestError(f"it has {len(message.name)} names and {len(values)} {what}")
        self._server.frames.checked_stamp(message.header, self._server.settings.max_target_age)
        (row,) = self._by_column(message.name, [values], what)
        return StreamMessage(topic, row, seconds_of(message.header.stamp) or None)

    def _by_column(self, names: Sequence[str], rows: Sequence[Sequence[float]], what: str) -> Array:
        """With NaN for the joints that are not named. A leader also reports its mimic joints."""
        arm = self._server.supervisor.arm
        own = [i for i, name in enumerate(names) if name in arm.joint_names]
        for name in set(names).difference(arm.joint_names):
            if name not in arm.tree.joints or not arm.tree.joints[name].mimic:
                raise RequestError(unknown("commanded joint", name, arm.joint_names))
        if len(set(names)) < len(names) or not own:
            raise RequestError("it names a joint twice" if own else "it names no joint")
        given, values = np.array(rows)[:, own], np.full((len(rows), len(arm.joints)), math.nan)
        if (bad := ~(np.abs(given) < FURTHEST).all(axis=0)).any():
            joints = listing(names[own[i]] for i in np.flatnonzero(bad))
            raise RequestError(f"the {what} of {joints} must be finite, and under {FURTHEST:g}")
        values[:, [arm.joint_names.index(names[i]) for i in own]] = given
        return values

    def _times(self, stamps: list[int]) -> Array:
        """In the motion clock."""
        server = self._server
        now, ros_now = server.now(), server.node.get_clock().now().nanoseconds
        times = now + 1e-9 * np.array([stamp - ros_now for stamp in stamps], dtype=float)
        if (early := np.flatnonzero(np.diff(times) <= 0)).size:
            raise RequestError(
                f"its stamps must increase, and that of point {early[0] + 1} does not"
            )
        if (ahead := times[0] - now) > server.settings.max_target_age:
            message = f"the chunk begins {ahead:.2f} s ahead, past max_target_age"
            raise Refusal(Status.STALE_TARGET, message)
        return np.asarray(times)


def _numbers(values: Sequence[Sequence[float]], shape: tuple[int, ...], what: str) -> Array:
    array = checked_array(values, shape, what)
    if np.abs(array).max() >= FURTHEST:
        raise RequestError(f"{what} must be under {FURTHEST:g}")
    return array


def _check_length(count: int) -> None:
    if not 0 < count <= MAX_CHUNK:
        raise RequestError(f"a chunk has 1 to {MAX_CHUNK:,} points, not {count:,}")
