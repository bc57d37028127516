"""What the controller interfaces need from the topics between the node and one controller."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ik_node.model.poses import Array


class Points(NamedTuple):
    """Successive points of a trajectory message that have the same fields."""

    times: Array  # from the message's start
    states: Array  # k×r×n; the one to three rows are the positions, velocities and accelerations


@dataclass(frozen=True, eq=False)
class ControllerState:
    """A message on `controller_state`, with the joints in the arm's order."""

    stamp: float  # in the controller's clock
    reference: Array  # 2×n: the commanded positions and velocities at that time
    feedback: Array  # the positions that the controller measured
    speed_scaling: float | None = None  # not every controller reports it, or reports it correctly
    age: float = 0.0  # s for which the message waited to be read


class ControllerLink(Protocol):
    """The node implements this with ROS topics, and the tests with a simulated controller."""

    def now(self) -> float:
        """Read the motion clock again."""

    def check(self) -> None:
        """Raise a Refusal if no command could reach the controller."""

    def take_state(self) -> ControllerState | None:
        """Return the newest state, if one has come since the last call."""

    def why_no_state(self) -> str | None:
        """Say why even an active controller would deliver no readable state, or return None."""

    def other_goal_running(self) -> bool:
        """Whether another client has a `follow_joint_trajectory` goal."""

    def get_parameter(self, name: str, on_value: Callable[[float | None], None]) -> None:
        """Ask for a number or a flag of the controller. The value is None if it has no such one.

        The answer comes later, or never. It is dropped after a newer request for the same name.
        """

    def set_parameter(self, name: str, value: bool, on_success: Callable[[], None]) -> None:
        """Set a flag of the controller. The answer comes as that of `get_parameter` does."""

    def prepare(self, runs: Sequence[Points]) -> Callable[[float], None]:
        """Build a trajectory message. Returns a function that takes its stamp and publishes it."""

    def publish_setpoint(self, values: Array) -> None:
        """Publish one value for each joint, to a controller that takes setpoints."""
