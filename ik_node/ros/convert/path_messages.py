"""A path's waypoints and its trajectory, as messages."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from trajectory_msgs.msg import JointTrajectory

from ik_node import msg
from ik_node.planning.waypoint import KINDS, Waypoint
from ik_node.ros.convert.messages import trajectory_message
from ik_node.ros.runtime.garbage import collector_paused
from ik_node.trajectory.trajectory import Trajectory


def waypoint_message(waypoint: Waypoint, **target: Any) -> msg.Waypoint:
    """`target` is the message's field of that name, or its `joints`."""
    message = msg.Waypoint(kind=KINDS.index(waypoint.kind), **target)
    for name in ("speed", "angular_speed", "blend_radius", "dwell"):
        setattr(message, name, float(getattr(waypoint, name)))
    if waypoint.via is not None:
        message.via.x, message.via.y, message.via.z = np.asarray(waypoint.via, float).tolist()
    if waypoint.tolerance is not None:
        message.tolerance = np.asarray(waypoint.tolerance, float)
    return message


def path_message(trajectory: Trajectory, names: Sequence[str]) -> JointTrajectory:
    """With all its points, of which there may be very many."""
    points = list(zip(trajectory.times.tolist(), trajectory.states, strict=True))
    with collector_paused():
        return trajectory_message(points, names, list(range(len(names))))
