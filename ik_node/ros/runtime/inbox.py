"""The bounded queue between a reader thread and the event loop."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from ik_node.ros.runtime.loop import start_now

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
        if not self._start_is_scheduled:
            self._start_next()

    @property
    def _can_start(self) -> bool:
        return bool(self._waiting) and self._running < self._concurrency

    def _start_next(self) -> None:
        self._start_is_scheduled = False
        if self._can_start:
            self._running += 1
            start_now(self._run(self._waiting.popleft()))
            self._schedule_start()

    def _schedule_start(self) -> None:
        if self._can_start and not self._start_is_scheduled:
            self._start_is_scheduled = True
            self._loop.call_soon(self._start_next)

    async def _run(self, job: Job) -> None:
        try:
            await job()
        finally:
            self._running -= 1
            self._schedule_start()
