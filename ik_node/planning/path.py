"""What the planner returns."""

from dataclasses import dataclass

from ik_node.model.poses import Array
from ik_node.status import Status


@dataclass(frozen=True, eq=False)
class Path:
    """A way from the start to the goal, straight in joint space between the N×n rows of `q`.

    After a failure, `q` has no rows.
    """

    status: Status
    message: str
    q: Array

    @property
    def success(self) -> bool:
        return self.status is Status.OK
