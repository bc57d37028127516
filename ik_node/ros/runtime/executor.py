"""rclpy's single-threaded executor, without the wait that it wastes after each callback."""

import threading
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.task import Task


class LeanExecutor(SingleThreadedExecutor):
    """rclpy wakes its executor from within each callback, for the sake of other threads' waits.

    With one thread, that only makes it build a wait set which returns at once, and this takes
    longer than a solve. So such a wake is held back, and is dropped unless a task is unfinished:
    the callback may have done what that task waits for.
    """

    def __init__(self) -> None:
        super().__init__()
        self._unfinished: list[Task] = []
        self._callback_thread: int | None = None  # while one runs
        self._held_back = False
        self._wake_now, self._guard.trigger = self._guard.trigger, self._wake_if_needed

    def create_task(self, *args: Any, **kwargs: Any) -> Task:
        task = super().create_task(*args, **kwargs)
        self._wake_now()
        return task

    def wait_for_ready_callbacks(self, *args: Any, **kwargs: Any) -> Any:
        ready = super().wait_for_ready_callbacks(*args, **kwargs)
        if ready[0] not in self._unfinished:
            self._unfinished.append(ready[0])
        self._callback_thread = threading.get_ident()
        return ready

    def spin_once(self, timeout_sec: float | None = None) -> None:
        try:
            super().spin_once(timeout_sec)
        finally:
            self._unfinished = [task for task in self._unfinished if not task.done()]
            if self._held_back and self._unfinished:
                self._wake_now()
            self._callback_thread, self._held_back = None, False

    def _wake_if_needed(self) -> None:
        if threading.get_ident() == self._callback_thread:
            self._held_back = True
        else:
            self._wake_now()
