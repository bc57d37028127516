"""Ways for a callback to wait while the executor goes on."""

import contextlib
import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import TypeVar, cast

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from ik_node.refusal import Refusal
from ik_node.status import Status

T = TypeVar("T")

_MOST_WORKERS = 16


class Scheduler:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._waiting: list[Future] = []
        self._workers = self.ticks = 0

    def tick(self) -> None:
        self.ticks += 1
        waiting, self._waiting = self._waiting, []
        for future in waiting:
            future.set_result(None)

    async def next_tick(self) -> None:
        self._waiting.append(Future(executor=self._node.executor))
        await self._waiting[-1]

    async def on_worker(self, job: Callable[[], T]) -> T:
        """Run a job on a thread of its own, so that a long one holds up no other."""
        if self._workers >= _MOST_WORKERS:
            raise Refusal(Status.BUSY, f"{_MOST_WORKERS} slow requests are being solved already")
        work = _Job(self._node, job)
        threading.Thread(target=_run_nicely, args=[work], daemon=True).start()
        self._workers += 1
        try:
            return cast(T, await work.result())
        finally:
            self._workers -= 1


class OncePerTick(ReentrantCallbackGroup):
    """Its entities are in the executor's wait set only just after each tick."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler, self._tick = scheduler, -1
        self._asked: dict[object, int] = {}

    def can_execute(self, entity: object) -> bool:
        if self._tick != self._scheduler.ticks:
            self._tick, self._asked = self._scheduler.ticks, {}
        asked = self._asked[entity] = self._asked.get(entity, 0) + 1
        return asked <= 2  # the executor asks before it waits, and again before it runs one


class WorkQueue:
    """One thread, which runs jobs in the order in which they come.

    They are mostly Python, so it keeps its priority: it would hold the GIL while it waited for a
    core.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._jobs: SimpleQueue[_Job] = SimpleQueue()
        self._last: _Job | None = None

    def submit(self, job: Callable[[], object]) -> "_Job":
        if self._last is None:
            threading.Thread(target=self._work, daemon=True).start()
        self._last = _Job(self._node, job)
        self._jobs.put(self._last)
        return self._last

    async def run(self, job: Callable[[], T]) -> T:
        return cast(T, await self.submit(job).result())

    async def join(self) -> None:
        """Wait for the jobs so far, but not for later ones."""
        if self._last:
            await self._last.ended

    def _work(self) -> None:
        while True:
            self._jobs.get().run()


class _Job:
    def __init__(self, node: Node, work: Callable[[], object]) -> None:
        self._executor, self._work = node.executor, work
        self.ended = Future(executor=self._executor)

    def run(self) -> None:
        work = self._work
        del self._work  # its arguments may be large
        outcome: tuple[object, Exception | None]
        try:
            outcome = work(), None
        except Exception as error:
            outcome = None, error
        with contextlib.suppress(Exception):  # the node may have ended meanwhile
            self.ended.set_result(outcome)
            self._executor.create_task(lambda: None)

    async def result(self) -> object:
        result, error = await self.ended
        if error:
            raise error
        return result


def _run_nicely(job: _Job) -> None:
    with contextlib.suppress(OSError):  # a stop must not wait for a core
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 10)
    job.run()
