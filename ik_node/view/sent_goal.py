"""What the view knows of a request that it has sent."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ik_node.status import Status

if TYPE_CHECKING:  # it loads numba, which the marker does not need
    from ik_node.trajectory.trajectory import Trajectory


@dataclass(eq=False)
class SentGoal:
    """A goal or a service call. Its status is UNSET until it has ended.

    The client's thread fills it in, and sets `status` last.
    """

    status: Status = Status.UNSET
    message: str = ""
    bodies: tuple[str, ...] = ()

    @property
    def running(self) -> bool:
        return self.status is Status.UNSET

    @property
    def interrupted(self) -> bool:
        return self.status in (Status.PREEMPTED, Status.STOPPED)

    @property
    def failed(self) -> bool:
        return not (self.running or self.interrupted or self.status is Status.OK)

    def end(self, status: Status, message: str = "") -> None:
        self.message = message
        self.status = status


@dataclass(eq=False)
class SentSolve(SentGoal):
    """A call of `solve_ik`. `positions` is its solution by joint, if it has one."""

    positions: dict[str, float] = field(default_factory=dict)


@dataclass(eq=False)
class SentPath(SentGoal):
    """A goal of `follow_path`. A path that is refused has no trajectory."""

    trajectory: "Trajectory | None" = None
    fraction: float = 0.0
    failed_waypoint: int | None = None
