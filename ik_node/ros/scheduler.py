"""Ways for a callback to wait while the executor goes on."""

import contextlib
import os
import threading
from collections.abc import Callable
from typing import TypeVar, cast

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
        self._workers = 0

    def tick(self) -> None:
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
        executor = self._node.executor
        future = Future(executor=executor)

        def work() -> None:
            with contextlib.suppress(OSError):  # a stop must not wait for a core
                os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 10)
            try:
                future.set_result((job(), None))
            except Exception as error:
                future.set_result((None, error))
            with contextlib.suppress(Exception):  # the node may have ended meanwhile
                executor.create_task(lambda: None)

        threading.Thread(target=work, daemon=True).start()
        self._workers += 1
        try:
            result, error = await future
        finally:
            self._workers -= 1
        if error:
            raise error
        return cast(T, result)
