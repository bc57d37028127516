"""What a `TaskSolver` returns."""

from collections.abc import Callable

from ik_node.cause import Cause
from ik_node.model.poses import Array
from ik_node.solver.reason import SOLVED, Reason
from ik_node.status import Status


class TaskSolution:
    """The result of a solve or of a step.

    Attributes:
        q: The joint values, in the order of the solver's `joint_names`. After a failed solve, they
            are the closest that were found.
        iterations: The number of steps taken.
    """

    # Every step builds one of these, so it only stores what the kernel returned. A failure may be
    # a function, which finds the reason when it is first asked for.
    __slots__ = ("_failure", "_report", "iterations", "q")

    def __init__(
        self,
        report: Array,
        n: int,
        iterations: int,
        failure: Reason | Callable[[], Reason] | None = None,
    ) -> None:
        self.q = report[:n]
        self.iterations = iterations
        self._report = report
        self._failure = failure

    @property
    def success(self) -> bool:
        """Whether all tasks of the first priority are met, and `q` is collision-free."""
        return self._failure is None

    @property
    def status(self) -> Status:
        """`Status.OK`, or the kind of failure."""
        return self._reason().status

    @property
    def message(self) -> str:
        """The result in words, for people. Programs should read `status` and `cause`."""
        return self._reason().message

    @property
    def cause(self) -> Cause:
        """The task that failed, the bodies in contact and the joint at its limit, where known."""
        return self._reason().cause

    @property
    def failed_task(self) -> int | None:
        """The index of the task that failed, or None. It is the same as `cause.task`."""
        return self._reason().cause.task

    @property
    def position_errors(self) -> Array:
        """Metres for each task, including free axes. For a posture: its worst prismatic joint."""
        return self._report[len(self.q) :: 2]

    @property
    def orientation_errors(self) -> Array:
        """Radians for each task, including free axes. For a posture: its worst revolute joint."""
        return self._report[len(self.q) + 1 :: 2]

    def _reason(self) -> Reason:
        failure = self._failure
        if callable(failure):
            failure = self._failure = failure()
        return failure or SOLVED

    def __repr__(self) -> str:
        return f"<TaskSolution {self.status.name}: {self.message}; q = {self.q}>"
