"""A service whose requests are so large that a thread unpacks them."""

import gc
import threading
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar

from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from ik_node.ros.entities import REQUESTS, every
from ik_node.ros.queued_service import Unless

T = TypeVar("T")


class ThreadedService(Generic[T]):
    """rclpy unpacks a request of any size before a callback can refuse it. On the executor, that
    would hold up a stop.

    `digest` runs on the thread. `answer` gets its result on the executor, and gives the response.
    """

    def __init__(
        self,
        node: Node,
        kind: Any,
        name: str,
        digest: Callable[[Any], T],
        answer: Callable[[T], Awaitable[Any]],
    ) -> None:
        self._node, self._kind, self._digest, self._answer = node, kind, digest, answer
        self._service = node.create_service(
            kind, name, lambda *_: None, qos_profile=REQUESTS, callback_group=Unless(lambda: True)
        )
        self._read: deque[tuple[T, Any]] = deque()
        self._closing = GuardCondition(None, None, node.context)
        self._thread = threading.Thread(target=self._read_requests, daemon=True)
        self._starter = every(node, 0.0, self._start)  # a new node has no executor yet

    def close(self) -> None:
        """End the thread, which must not be inside DDS when that shuts down."""
        self._closing.trigger()
        if self._thread.is_alive():
            self._thread.join()

    def _start(self) -> None:
        self._node.destroy_timer(self._starter)
        self._thread.start()

    def _read_requests(self) -> None:
        service, context = self._service.handle, self._node.context.handle
        with service, context, self._closing.handle:
            # Room for one guard condition and one service.
            wait_set = rclpy_implementation.WaitSet(0, 1, 0, 0, 1, 0, context)
            while True:
                wait_set.clear_entities()
                wait_set.add_service(service)
                closing = wait_set.add_guard_condition(self._closing.handle)
                wait_set.wait(-1)
                if wait_set.is_ready("guard_condition", closing):
                    return
                self._read_one()

    def _read_one(self) -> None:
        gc.disable()  # a collection among so many new objects would hold the GIL
        try:
            request, header = self._service.handle.service_take_request(self._kind.Request)
            if header is not None:
                self._read.append((self._digest(request), header))
                self._node.executor.create_task(self._respond)
        except Exception as error:  # such as text that is not UTF-8
            self._node.get_logger().warning(f"a request cannot be read: {error}")
        finally:
            gc.enable()

    async def _respond(self) -> None:
        digested, header = self._read.popleft()  # the executor begins its newest task first
        self._service.send_response(await self._answer(digested), header)
