"""The bounded queue between a reader thread and the event loop."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from ik_node.ros.runtime.loop import spawn

T = TypeVar("T")

Job = Callable[[], Awaitable[None]]


class Inbox(Generic[T]):
    """Starts a job for each item, in the order of arrival.

    It starts one job in each turn of the event loop, so a burst delays neither a tick nor a stop.

    Args:
        accept: Makes an item's job. The event loop calls it as soon as the item has arrived.
        capacity: How many items may wait. Past that, `put` drops the oldest one.
        concurrency: How many jobs may run at once.
    """

    def __init__(self, accept: Callable[[T], Job], capacity: int, concurrency: int) -> None:
        self._loop = asyncio.get_running_loop()
        self._accept = accept
        self._concurrency = concurrency
        self._arrived: deque[T] = deque(maxlen=capacity)
        self._waiting: deque[Job] = deque(maxlen=capacity)
        self._running = 0
        self._collection_is_scheduled = False
        self._start_is_scheduled = False

    def put(self, item: T) -> None:
        """Add an item, from the reader thread."""
        self._arrived.append(item)
        if not self._collection_is_scheduled:
            self._collection_is_scheduled = True
            self._loop.call_soon_threadsafe(self._collect)

    def _collect(self) -> None:
        self._collection_is_scheduled = False
        for _ in range(len(self._arrived)):
            self._waiting.append(self._accept(self._arrived.popleft()))
        self._start_next()

    def _start_next(self) -> None:
        if self._waiting and self._running < self._concurrency and not self._start_is_scheduled:
            self._start_is_scheduled = True
            self._running += 1
            spawn(self._run(self._waiting.popleft()))

    async def _run(self, job: Job) -> None:
        self._start_is_scheduled = False
        self._start_next()
        try:
            await job()
        finally:
            self._running -= 1
            self._start_next()
