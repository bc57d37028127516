"""The kinds of controller that the node can command: the values of `controller_type`.

To add a kind, write its `ControllerInterface` in control/interfaces, and add it to the table here.
The parameter, the node's publisher, the launch file and the simulated arm all read this table.
Launch files import this module, so it names classes and message types and does not import them.
"""

from dataclasses import dataclass
from enum import Enum


class Quantity(Enum):
    """What the numbers of a setpoint are."""

    POSITION = "position"
    VELOCITY = "velocity"


@dataclass(frozen=True)
class Setpoint:
    """A message with one number for each joint, which the node publishes on every tick."""

    quantity: Quantity
    message_type: str
    values_field: str
    names_field: str | None = None  # without names, the values are in the controller's joint order


@dataclass(frozen=True)
class ControllerKind:
    """How one kind of controller is commanded.

    Attributes:
        topic: The last part of its command topic, `<controller>/<topic>`.
        interfaces: Classes in control/interfaces, as `module:Class`. A motion uses the first that
            is usable when it begins.
        setpoint: Its message. None means that it takes a JointTrajectory, and publishes
            `controller_state`.
    """

    topic: str
    interfaces: tuple[str, ...]
    setpoint: Setpoint | None = None


CONTROLLER_KINDS = {
    "trajectory": ControllerKind(
        topic="joint_trajectory",
        interfaces=("joint_trajectory:JointTrajectoryInterface", "zero_stamp:ZeroStampInterface"),
    ),
    "position": ControllerKind(
        topic="commands",
        interfaces=("forward_position:ForwardPositionInterface",),
        setpoint=Setpoint(Quantity.POSITION, "std_msgs/msg/Float64MultiArray", "data"),
    ),
    "velocity": ControllerKind(
        topic="commands",
        interfaces=("forward_velocity:ForwardVelocityInterface",),
        setpoint=Setpoint(Quantity.VELOCITY, "std_msgs/msg/Float64MultiArray", "data"),
    ),
    "joint_state": ControllerKind(
        topic="joint_command",
        interfaces=("forward_position:ForwardPositionInterface",),
        setpoint=Setpoint(Quantity.POSITION, "sensor_msgs/msg/JointState", "position", "name"),
    ),
}
DEFAULT_KIND = "trajectory"
