"""Threads for work that is too slow for the event loop.

All threads share Python's interpreter lock (GIL), and each one that computes makes a stop wait
longer for it. So only one thread of a pool computes at a time. No worker has a lower priority
either: it would keep the GIL while it waited for a core.
"""

import asyncio
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from ik_node.refusal import Refusal
from ik_node.status import Status

T = TypeVar("T")

_TIME_SLICE = 0.003  # s for which a job runs before it lets the next one run
# A job runs out of turn after this long, since the running one may need a lock that it holds.
_LONGEST_WAIT = 0.25  # s
_ITEMS_BETWEEN_PAUSES = 4
_PAUSE = 5e-5  # s

_this_thread = threading.local()


def share_time() -> None:
    """On a thread of a `TimeSharingPool`, let the other jobs run. Elsewhere, do nothing."""
    if end_slice_if_due := getattr(_this_thread, "end_slice_if_due", None):
        end_slice_if_due()


def pause() -> None:
    """Sleep very briefly on a worker, so that the event loop gets the GIL.

    Many small NumPy calls release the GIL and take it back before a waiting thread wakes up. That
    restarts the waiter's timer each time, and can keep it out for half a second.
    """
    time.sleep(_PAUSE)


def with_pauses(items: Iterable[T]) -> Iterator[T]:
    """Iterate on a worker, with a pause after every few items."""
    for count, item in enumerate(items, start=1):
        yield item
        if count % _ITEMS_BETWEEN_PAUSES == 0:
            pause()


class WorkQueue:
    """One thread, which runs jobs to their end in the order of their arrival."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._unfinished: list[asyncio.Future[Any]] = []

    def run(self, job: Callable[[], T]) -> "asyncio.Future[T]":
        """Queue a job. Await the result to get what the job returns or raises."""
        future = asyncio.get_running_loop().run_in_executor(self._thread, job)
        self._unfinished.append(future)
        future.add_done_callback(self._unfinished.remove)
        return future

    @property
    def is_idle(self) -> bool:
        return not self._unfinished

    async def join(self) -> None:
        """Wait for the jobs that have been queued so far, but not for later ones."""
        if self._unfinished:
            await asyncio.wait(self._unfinished[-1:])


class TimeSharingPool:
    """Runs long jobs in time slices, so that a hopeless one does not block the others.

    Args:
        size: The most jobs at once.
        what: What the jobs are, for the message to the caller who is refused.
    """

    def __init__(self, size: int, what: str) -> None:
        self._size = size
        self._what = what
        self._threads = ThreadPoolExecutor(max_workers=size)
        self._jobs = 0
        self._lock = threading.Lock()
        self._line: list[threading.Event] = []  # one for each job; the first one may run

    async def run(self, job: Callable[[], T]) -> T:
        """Run a job, which should call `share_time` every few milliseconds.

        Raises:
            Refusal: With the status BUSY if the pool is full.
        """
        if self._jobs >= self._size:
            message = f"{self._size} {self._what} are running already; try again when one has ended"
            raise Refusal(Status.BUSY, message)
        self._jobs += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, self._work, job)
        finally:
            self._jobs -= 1

    def _work(self, job: Callable[[], T]) -> T:
        may_run = threading.Event()
        slice_end = self._wait_in_line(may_run)

        def end_slice_if_due() -> None:
            nonlocal slice_end
            if time.monotonic() > slice_end:
                self._leave_line(may_run)
                pause()
                slice_end = self._wait_in_line(may_run)

        _this_thread.end_slice_if_due = end_slice_if_due
        try:
            return job()
        finally:
            self._leave_line(may_run)

    def _wait_in_line(self, may_run: threading.Event) -> float:
        """Wait for a time slice, and return when it ends."""
        with self._lock:
            may_run.clear()
            self._line.append(may_run)
            self._line[0].set()
        may_run.wait(_LONGEST_WAIT)
        return time.monotonic() + _TIME_SLICE

    def _leave_line(self, may_run: threading.Event) -> None:
        with self._lock:
            self._line.remove(may_run)
            if self._line:
                self._line[0].set()
