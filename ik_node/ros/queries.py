"""The workers for requests that move nothing: solves, and plans that are only returned."""

from collections.abc import Callable
from typing import TypeVar

from ik_node.ros.runtime.workers import TimeSharingPool, WorkQueue

T = TypeVar("T")

MAX_LONG_QUERIES = 16  # at once
_LONGEST_SHORT_QUERY = 0.1  # s


class Queries:
    def __init__(self) -> None:
        self._short = WorkQueue()
        self._long = TimeSharingPool(MAX_LONG_QUERIES, "slow requests")

    async def run(self, job: Callable[[], T], timeout: float = 0.0) -> T:
        """Run a job that may take `timeout` seconds.

        Short jobs run one after the other. Long ones share their time by calling
        `workers.share_time`, and never block the short ones.

        Raises:
            Refusal: With the status BUSY, if too many long jobs are running.
        """
        workers = self._short if timeout <= _LONGEST_SHORT_QUERY else self._long
        return await workers.run(job)
