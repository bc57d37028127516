"""A client's side of `follow_path`: waypoints as messages, and the result as arrays."""

from typing import Any

import numpy as np

from ik_node import msg
from ik_node.planning.waypoint import KINDS, Waypoint
from ik_node.ros.handle import SentPath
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


def fill_path(path: SentPath, result: Any) -> None:
    path.fraction = result.fraction
    path.failed_waypoint = result.failed_waypoint if result.failed_waypoint >= 0 else None
    if points := result.trajectory.points:
        times = [p.time_from_start.sec + 1e-9 * p.time_from_start.nanosec for p in points]
        states = [(p.positions, p.velocities, p.accelerations) for p in points]
        path.trajectory = Trajectory(np.array(times), np.array(states))
