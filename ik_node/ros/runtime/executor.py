"""Running the callbacks that rclpy itself manages: the parameter services, TF and /clock."""

import asyncio
import threading
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node


class ExecutorThread(threading.Thread):
    """Waits in rclpy's executor, and has the event loop run each callback that becomes ready.

    So all of a node's code runs on one thread, and needs no locks.
    """

    def __init__(self, node: Node) -> None:
        super().__init__(daemon=True)
        self._loop = asyncio.get_running_loop()
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._callback_ended = threading.Event()
        self._closing = False
        self.start()

    def close(self) -> None:
        self._closing = True
        self._callback_ended.set()
        self._executor.create_task(lambda: None)  # which ends its wait
        self.join()
        self._executor.shutdown()

    def run(self) -> None:
        while not self._closing:
            self._callback_ended.clear()
            try:
                task, _, _ = self._executor.wait_for_ready_callbacks()
            except Exception as error:
                self._loop.call_soon_threadsafe(_raise, error)
                return
            self._loop.call_soon_threadsafe(self._run_callback, task)
            if not self._closing:
                self._callback_ended.wait()

    def _run_callback(self, task: Any) -> None:
        try:
            task()
        finally:
            self._callback_ended.set()
        task.result()  # which raises the callback's exception, if it has one


def _raise(error: Exception) -> None:
    raise error
