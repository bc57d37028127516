"""The messages of the live inputs, and a sender that keeps their rate, for the real node."""

import time

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ik_node.motion.streams.streams import (
    JOINT_POSITIONS,
    JOINT_VELOCITIES,
    PATH,
    POSE,
    TRAJECTORY,
    TWIST,
)
from support.ros import stamped

CHUNK = np.linspace(0, 1, 21)  # s from now, of a chunk's points

_INPUTS = {
    POSE: PoseStamped,
    TWIST: TwistStamped,
    JOINT_VELOCITIES: JointState,
    JOINT_POSITIONS: JointState,
    PATH: Path,
    TRAJECTORY: JointTrajectory,
}


def _fill(stamp, seconds):
    stamp.sec, stamp.nanosec = divmod(round(1e9 * seconds), 10**9)


def twist(linear=(0, 0, 0), angular=(0, 0, 0), frame=""):
    message = TwistStamped()
    message.header.frame_id = frame
    for part, values in ((message.twist.linear, linear), (message.twist.angular, angular)):
        part.x, part.y, part.z = map(float, values)
    return message


def jog(**velocities):
    return JointState(name=list(velocities), velocity=list(map(float, velocities.values())))


def path(poses, stamps, frame=""):
    message = Path(poses=[stamped(T) for T in poses])
    message.header.frame_id = frame
    for pose, stamp in zip(message.poses, stamps, strict=True):
        _fill(pose.header.stamp, stamp)
    return message


def trajectory(names, rows, times, start=0.0):
    """`times` count from `start`, where zero means on arrival."""
    points = [JointTrajectoryPoint(positions=list(map(float, row))) for row in rows]
    message = JointTrajectory(joint_names=list(names), points=points)
    _fill(message.header.stamp, start)
    for point, seconds in zip(points, times, strict=True):
        _fill(point.time_from_start, seconds)
    return message


def swinging(q, t):
    """A leader's joints at one time or several: each swings 0.1 to 0.3 rad from rest at q."""
    return q + np.multiply.outer(1 - np.cos(1.5 * t), np.linspace(0.05, 0.15, len(q)))


def connect(cell, **others):
    """Match a publisher for each input, and for other topics by type, so that no message waits."""
    for topic, kind in (_INPUTS | others).items():
        cell.advertise(topic, kind)
    cell.spin(0.2)  # the other side may match a moment later


def send(cell, seconds, messages_at, rate=50, start=None):
    """Publish `messages_at(t)`, a {topic: message}, where t is the time since the start.

    Returns the start. A message that is late is for the time at which it is made.
    """
    start = start or time.time()
    for i in range(round(seconds * rate)):
        cell.spin(start + i / rate - time.time())
        for topic, message in messages_at(time.time() - start).items():
            cell.publish(topic, message)
    return start
