"""An action server whose goals are so large that a thread unpacks them."""

import threading
from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer

from ik_node.ros.runtime.garbage import collector_paused

_TAKEN = 0.002  # s within which a small goal is unpacked, and need not wait for the next turn


class ThreadedActionServer(ActionServer):
    """rclpy unpacks a goal of any size on the executor, which would hold up a stop.

    `on_arrival` runs on the executor as each goal comes. `digest` runs on the thread, with what
    that returned and the unpacked request.
    """

    _is_goal_request_ready: bool  # rclpy's

    def __init__(
        self,
        *args: Any,
        on_arrival: Callable[[], Any],
        digest: Callable[[Any, Any], None],
        **options: Any,
    ) -> None:
        super().__init__(*args, **options)
        self._on_arrival, self._digest = on_arrival, digest
        self._threads: list[threading.Thread] = []

    def take_data(self) -> Any:
        if self._is_goal_request_ready:
            self._is_goal_request_ready = False
            thread = threading.Thread(target=self._read, args=[self._on_arrival()], daemon=True)
            self._threads = [thread, *filter(threading.Thread.is_alive, self._threads)]
            thread.start()
            thread.join(_TAKEN)
        return super().take_data()

    def close(self) -> None:
        """Wait for the threads, which must not be inside DDS when that shuts down."""
        for thread in self._threads:
            thread.join()

    def _read(self, arrival: Any) -> None:
        try:
            with collector_paused():
                taken = self._handle.take_goal_request(
                    self.action_type.Impl.SendGoalService.Request
                )
                if all(taken):  # else an earlier thread was still about to take it
                    self._digest(arrival, taken[1])
                    self._node.executor.create_task(self.execute, {"goal": taken})
        except Exception as error:  # such as text that is not UTF-8
            self._node.get_logger().warning(f"a goal cannot be read: {error}")
