"""The workers for requests that move nothing: solves, and plans that are only returned."""

from collections.abc import Callable
from typing import TypeVar

from ik_node.ros.runtime.workers import Checkpoint, TimeSharingPool, WorkQueue

T = TypeVar("T")

MAX_LONG_QUERIES = 16  # at once
_LONGEST_SHORT_QUERY = 0.1  # s


class Queries:
    """`check_not_ending` raises when the node shuts down, which ends the running queries."""

    def __init__(self, check_not_ending: Checkpoint) -> None:
        self._check_not_ending = check_not_ending
        self._short = WorkQueue()
        self._long = TimeSharingPool(MAX_LONG_QUERIES, "slow requests")

    async def run(self, job: Callable[[Checkpoint], T], timeout: float) -> T:
        """Run a job that may take `timeout` seconds. It gets a function to call now and then.

        Short jobs run one after the other. Long ones share the time, and never block short ones.

        Raises:
            Refusal: With the status BUSY, if too many long jobs are running.
        """
        if timeout <= _LONGEST_SHORT_QUERY:
            return await self._short.run(lambda: job(self._check_not_ending))

        def long_job(share_time: Checkpoint) -> T:
            def checkpoint() -> None:
                share_time()
                self._check_not_ending()

            return job(checkpoint)

        return await self._long.run(long_job)
