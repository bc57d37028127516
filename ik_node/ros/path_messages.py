"""A path's waypoints and its trajectory, as messages."""

from typing import Any

import numpy as np

from ik_node import msg
from ik_node.planning.waypoint import KINDS, Waypoint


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
