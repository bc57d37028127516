"""The search that both solvers run around their kernels.

A kernel runs one *round*: some tens of descents from numbered starting points. The search runs
rounds until one gives a collision-free solution, and otherwise explains the failure.
"""

import itertools
from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

from ik_node.cause import NO_CAUSE, Cause, cause_of, worded
from ik_node.solver.budget import Budget
from ik_node.solver.diagnosis import Diagnosis, OutOfTime
from ik_node.solver.reason import Bodies, Reason
from ik_node.status import Status

Found = TypeVar("Found")  # a joint configuration with its errors, as the kernel reports it


class Search(ABC, Generic[Found]):
    """The search for one request. `ChainSearch` and `TaskSearch` supply the rounds."""

    ROUNDS_BEFORE_DIAGNOSIS: ClassVar[int]

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._closest: Found | None = None  # the best result that is not a solution
        self._collision: tuple[Found, Bodies] | None = None  # the first solution that collided
        self._diagnosis = Diagnosis()

    def _find(self, first_round: int = 0) -> Found | None:
        """Run rounds until one succeeds. The first is run even if the time is up."""
        for number in itertools.count(first_round):
            solution = self._round(number)
            if solution is not None:
                return solution
            # Diagnose early, while there is time. A later round may still find a solution.
            if number + 1 == self.ROUNDS_BEFORE_DIAGNOSIS and self._collision is None:
                try:
                    self._diagnosis = self._diagnose()
                except OutOfTime:
                    break
            if self._budget.nearly_spent() or self._should_give_up():
                break
        return None

    def _is_collision_free(self, solution: Found) -> bool:
        """Check a solution, and remember the first that collides."""
        bodies = self._contact(solution)
        if bodies and self._collision is None:
            self._collision = (solution, bodies)
        return not bodies

    def _failure(self) -> tuple[Found, Reason]:
        """The result to return when no round succeeded, and the reason."""
        if self._collision is not None:
            solution, bodies = self._collision
            return solution, in_collision(bodies)
        assert self._closest is not None
        return self._closest, self._diagnosis.reason or self._timed_out(self._closest)

    @abstractmethod
    def _round(self, number: int) -> Found | None:
        """Run one round, update `_closest`, and return a collision-free solution if it has one."""

    @abstractmethod
    def _contact(self, solution: Found) -> Bodies | None:
        """Two bodies that touch in this solution, if any do."""

    @abstractmethod
    def _diagnose(self) -> Diagnosis:
        """Look for the reason that the rounds fail. Raises `OutOfTime`."""

    @abstractmethod
    def _should_give_up(self) -> bool:
        """Whether more rounds are unlikely to help, although there is time for them."""

    @abstractmethod
    def _timed_out(self, closest: Found) -> Reason:
        """The reason to give when neither a solution nor a diagnosis was found."""


def in_collision(bodies: Bodies) -> Reason:
    message = worded(bodies, "collides: {!r} touches {!r}", "violates {}")
    return Reason(Status.IN_COLLISION, f"every solution found {message}", cause_of(bodies))


def not_found(
    timeout: float, what: str, position_error: float, angle: float, cause: Cause = NO_CAUSE
) -> Reason:
    message = (
        f"no solution found in {timeout * 1e3:g} ms; at the closest, {what} is "
        f"{position_error:.3g} m and {angle:.3g} rad off. "
        "A longer timeout may find a solution, or the reason that there is none"
    )
    return Reason(Status.NOT_FOUND, message, cause)
