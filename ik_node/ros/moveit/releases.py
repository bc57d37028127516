"""How MoveIt's messages on Humble differ from those of Jazzy and later.

The installed moveit_msgs decides, and not `ROS_DISTRO`: people also build a newer MoveIt on Humble.
"""

from typing import Any, NamedTuple

import moveit_msgs.msg
import moveit_msgs.srv
from std_msgs.msg import Int8

from ik_node.ros.moveit.codes import ServoCode

# None on Humble. Its Servo has no command types, and pauses with two `Trigger` services.
ServoCommandType = getattr(moveit_msgs.srv, "ServoCommandType", None)
IS_HUMBLE = ServoCommandType is None
# Humble's Servo publishes only the code.
ServoStatus = getattr(moveit_msgs.msg, "ServoStatus", Int8)

# From Humble's moveit_servo/status_codes.h. The other codes have the same numbers in all releases.
_HUMBLE_SERVO_CODES = {
    ServoCode.DECELERATE_FOR_COLLISION: 3,
    ServoCode.HALT_FOR_COLLISION: 4,
    ServoCode.JOINT_BOUND: 5,
}


class PathSpeed(NamedTuple):
    """The fields of a GetCartesianPath request that Humble lacks. The defaults mean "not set"."""

    max_velocity_scaling_factor: float = 0.0
    max_acceleration_scaling_factor: float = 0.0
    cartesian_speed_limited_link: str = ""
    max_cartesian_speed: float = 0.0


def path_speed(request: Any) -> PathSpeed:
    """Read the speed limits of a GetCartesianPath request."""
    present = [name for name in PathSpeed._fields if hasattr(request, name)]
    return PathSpeed(**{name: getattr(request, name) for name in present})


def set_reason(error_code: Any, reason: str) -> None:
    """Write the reason into a MoveItErrorCodes message. Humble's has no field for it."""
    if reason and hasattr(error_code, "message"):
        error_code.message = reason
        error_code.source = "ik_node"


def servo_status(code: ServoCode, reason: str) -> Any:
    """Make a message for `servo_node/status`."""
    if ServoStatus is Int8:
        return Int8(data=_HUMBLE_SERVO_CODES.get(code, int(code)))
    return ServoStatus(code=int(code), message=reason)
