"""What a `TaskSolver` returns."""

from collections.abc import Callable

from ik_node.model.poses import Array
from ik_node.solver.solution import SOLVED, Reason
from ik_node.status import Status


class TaskSolution:
    """Joint values for the tasks, and what keeps them from being met, if anything."""

    # Building this is part of every step, so it only keeps what the kernel gave.
    __slots__ = ("_reason", "_report", "failed_task", "iterations", "q")

    def __init__(
        self,
        report: Array,
        n: int,
        iterations: int,
        failed_task: int | None = None,
        reason: Reason | Callable[[], Reason] = SOLVED,
    ) -> None:
        self.q, self._report, self._reason = report[:n], report, reason
        self.iterations, self.failed_task = iterations, failed_task

    @property
    def success(self) -> bool:
        """Whether all tasks of the first priority are met; with a scene, without contact."""
        return self._reason == SOLVED

    @property
    def status(self) -> Status:
        return self._explained()[0]

    @property
    def message(self) -> str:
        return self._explained()[1]

    @property
    def position_errors(self) -> Array:
        """Metres, for each task, along free axes too. A posture's is its worst sliding joint's."""
        return self._report[len(self.q) :: 2]

    @property
    def orientation_errors(self) -> Array:
        """Radians, for each task, about free axes too. A posture's is its worst turning joint's."""
        return self._report[len(self.q) + 1 :: 2]

    def _explained(self) -> Reason:
        if callable(self._reason):
            self._reason = self._reason()
        return self._reason

    def __repr__(self) -> str:
        return f"<TaskSolution {self.status.name}: {self.message}; q = {self.q}>"
