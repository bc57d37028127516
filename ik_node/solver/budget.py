"""The time that a search may take, and the caller's means to interrupt it."""

import time

from ik_node.errors import RequestError
from ik_node.refusal import Checkpoint
from ik_node.simd.lanes import WIDTH
from ik_node.solver.checks import as_float

MAX_TIMEOUT = 10.0  # s

# These convert work to time, where an answer must not depend on the machine's load.
_STEPS_PER_SECOND = 8e6 / WIDTH
_STEPS_PER_COLLISION_CHECK = 10

_RESERVE = 0.05  # the fraction of the timeout that is kept for the last round

_now = time.monotonic


class Budget:
    """Counts the work of one request against its timeout.

    With `use_clock` false, time is estimated from the work done, so the search is deterministic.
    """

    def __init__(
        self, timeout: float, checkpoint: Checkpoint | None = None, use_clock: bool = True
    ) -> None:
        self.timeout = timeout
        self.steps = 0
        self.collision_checks = 0
        self.checkpoint = checked_checkpoint(checkpoint)
        self._deadline = _now() + timeout if use_clock else None

    def time_left(self) -> float:
        """Seconds until the timeout, negative after it."""
        if self._deadline is not None:
            return self._deadline - _now()
        work = self.steps + _STEPS_PER_COLLISION_CHECK * self.collision_checks
        return self.timeout - work / _STEPS_PER_SECOND

    def nearly_spent(self) -> bool:
        """Whether too little time is left to start another round."""
        return self.time_left() < _RESERVE * self.timeout

    def fraction_spent(self) -> float:
        """The fraction of the timeout that the steps account for. It is the same on every run."""
        return self.steps / _STEPS_PER_SECOND / self.timeout


def checked_timeout(timeout: object) -> float:
    seconds = as_float(timeout)
    if not 0 < seconds <= MAX_TIMEOUT:
        raise RequestError(
            f"timeout must be above 0 and at most {MAX_TIMEOUT:g} seconds, not {timeout!r:.80}"
        )
    return seconds


def checked_checkpoint(checkpoint: Checkpoint | None) -> Checkpoint:
    if checkpoint is None:
        return _carry_on
    if not callable(checkpoint):
        raise RequestError(f"checkpoint must be a function or None, not {checkpoint!r:.80}")
    return checkpoint


def _carry_on() -> None:
    """The checkpoint of a search that nobody interrupts."""
