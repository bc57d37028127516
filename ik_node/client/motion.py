"""`Motion`: a move that runs while the program goes on."""

from collections.abc import Callable
from concurrent.futures import Future
from numbers import Real
from typing import Any

from action_msgs.msg import GoalStatus

from ik_node.client import results
from ik_node.client.connection import wait_until_done
from ik_node.client.core import Client
from ik_node.client.goal import ActionGoal
from ik_node.client.results import MotionResult
from ik_node.errors import RequestError


def wait_or_cancel(outcome: Future[Any], timeout: float | None, cancel: Callable[[], None]) -> None:
    """Wait as `Motion.result` does."""
    if not (timeout is None or (isinstance(timeout, Real) and timeout >= 0)):
        raise RequestError(f"timeout must be 0 or more, or None, not {timeout!r:.80}")
    try:
        has_ended = wait_until_done(outcome, timeout)
    except BaseException:
        cancel()
        raise
    if not has_ended:
        raise TimeoutError(f"the move has not ended within {timeout} s, and goes on")


class Motion:
    """A move that was started with `wait=False`. Any thread may use it.

    The move goes on if this object is dropped. Closing its `Arm` cancels it, and so does the end
    of the program.
    """

    def __init__(self, client: Client, goal: ActionGoal) -> None:
        self._client = client
        self._goal = goal
        self._progress = 0.0
        goal.on_feedback = self._on_feedback

    @property
    def done(self) -> bool:
        """Whether the move has ended, well or not. `result` then does not wait."""
        return self._goal.outcome.done()

    @property
    def progress(self) -> float:
        """The share of the move that is done, from 0 to 1. It never falls."""
        outcome = self._goal.outcome
        if outcome.done() and not outcome.exception():
            return float(outcome.result().result.progress)
        return self._progress

    def result(self, timeout: float | None = None) -> MotionResult:
        """Wait for the end of the move. If the wait is interrupted, as by Ctrl-C, cancel the move.

        Args:
            timeout: The longest wait, in seconds. With None, there is no limit.

        Returns:
            What the move would have returned without `wait=False`.

        Raises:
            TimeoutError: If the move has not ended in that time. It goes on.
            MotionError: If the move was refused, stopped or canceled, or did not arrive.
            RequestError: If `timeout` is invalid.
        """
        wait_or_cancel(self._goal.outcome, timeout, self.cancel)
        outcome = self._goal.outcome.result()
        if outcome.status != GoalStatus.STATUS_SUCCEEDED:
            raise results.motion_error(outcome.result)
        return results.motion_result(outcome.result)

    def cancel(self) -> None:
        """Brake, and wait for the end of the move. It does nothing if the move has ended."""
        self._client.cancel_and_wait(self._goal)

    def _on_feedback(self, feedback: Any) -> None:
        self._progress = max(self._progress, feedback.progress)
