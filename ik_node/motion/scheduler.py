"""What the motion logic needs from the program that runs it."""

from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

T = TypeVar("T")


class Scheduler(Protocol):
    """Lets a coroutine wait while the node goes on. It calls `advance` before a wait returns.

    The node implements it with ROS, and the tests with simulated time.
    """

    async def next_tick(self) -> None:
        """Wait until the supervisor has been ticked."""

    async def on_worker(self, job: Callable[[Callable[[], None]], T]) -> T:
        """Run the job on another thread. It may be late, and it may raise any exception.

        The job is given a checkpoint to call often, at which other jobs may get the processor.
        """

    def spawn(self, task: Callable[[], Awaitable[None]]) -> None:
        """Start the task when the present callback has ended."""

    def log_error(self, error: Exception) -> None:
        """Log an internal error with its traceback. The supervisor has already handled it."""
