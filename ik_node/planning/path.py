"""The result of the public `Planner`."""

from dataclasses import dataclass

from ik_node.cause import NO_CAUSE, Cause
from ik_node.model.poses import Array
from ik_node.status import Status


@dataclass(frozen=True, eq=False)
class Path:
    """A collision-free path from the start to the goal, or the reason that there is none.

    Attributes:
        status: `Status.OK`, or the kind of failure.
        message: The result in words, for people.
        q: N×n joint values. The path is straight in joint space between them. After a failure,
            there are no rows.
        cause: The bodies or the joint that a failure is about. Its `task` is the index of a
            constraint.
    """

    status: Status
    message: str
    q: Array
    cause: Cause = NO_CAUSE

    @property
    def success(self) -> bool:
        """Whether a path was found."""
        return self.status is Status.OK
