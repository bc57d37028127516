"""What the controller interfaces need of the topics between the node and its controller."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ik_node.model.poses import Array

# The time from the start, and the positions; then the velocities and accelerations, if it has them.
Point = tuple[float, Array]


@dataclass(frozen=True, eq=False)
class ControllerState:
    """A message on `controller_state`, with the joints in the arm's order."""

    stamp: float  # in the controller's clock
    reference: Array  # the command at that time: positions and velocities, 2×n
    feedback: Array  # the positions that the controller measured
    speed_scaling: float | None = None  # not every controller reports it, or reports it truly
    age: float = 0.0  # s for which it had been waiting to be read


class ControllerLink(Protocol):
    def now(self) -> float:
        """Read the motion clock afresh."""

    def check(self) -> None:
        """Raise a Refusal if no command could reach the controller."""

    def take_state(self) -> ControllerState | None:
        """The newest state, if one has come since the last call."""

    def why_no_state(self) -> str | None:
        """Why no readable state will come, even from an active controller; None if it should."""

    def other_goal_running(self) -> bool:
        """Whether another client has a `follow_joint_trajectory` goal."""

    def prepare(self, points: Sequence[Point]) -> Callable[[float], None]:
        """Build a trajectory message, which is slow. The result stamps and publishes it."""

    def publish_setpoint(self, values: Array) -> None:
        """Publish one value for each joint, to a controller that takes setpoints."""
