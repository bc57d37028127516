"""A service whose requests are so large that a thread unpacks them."""

import threading
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar

from rclpy.guard_condition import GuardCondition
from rclpy.node import Node
from rclpy.service import Service

from ik_node.ros.runtime.entities import REQUESTS, NeverRun, ServiceWaiter, every
from ik_node.ros.runtime.garbage import collector_paused

T = TypeVar("T")


class ServiceReader:
    """rclpy unpacks a request of any size before a callback can refuse it. On the executor, that
    would hold up a stop. So a thread does it, and calls `on_read` with the request and its header.
    """

    def __init__(self, node: Node, service: Service, on_read: Callable[[Any, Any], None]) -> None:
        self._node, self._service, self._on_read = node, service, on_read
        self._kind = service.srv_type
        self._closing, self._closed = GuardCondition(None, None, node.context), False
        self._thread = threading.Thread(target=self._read_requests, daemon=True)
        self._starter = every(node, 0.0, self._start)  # a new node has no executor yet

    def close(self) -> None:
        """End the thread, which must not be inside DDS when that shuts down."""
        self._closed = True
        self._closing.trigger()
        if self._thread.is_alive():
            self._thread.join()

    def _start(self) -> None:
        self._node.destroy_timer(self._starter)
        self._thread.start()

    def _read_requests(self) -> None:
        with self._service.handle, self._node.context.handle, self._closing.handle:
            waiter = ServiceWaiter(self._node, self._service, self._closing)
            while not self._closed:
                if self._wait(waiter):
                    with collector_paused():
                        self._read_one()

    def _wait(self, waiter: ServiceWaiter) -> bool:
        return waiter.wait()

    def _read_one(self) -> None:
        try:
            request, header = self._service.handle.service_take_request(self._kind.Request)
            if header is not None:
                self._on_read(request, header)
        except Exception as error:  # such as text that is not UTF-8
            self._node.get_logger().warning(f"a request cannot be read: {error}")


class ThreadedService(Generic[T]):
    """`digest` runs on the thread. `answer` gets its result on the executor, and gives the
    response."""

    def __init__(
        self,
        node: Node,
        kind: Any,
        name: str,
        digest: Callable[[Any], T],
        answer: Callable[[T], Awaitable[Any]],
    ) -> None:
        self._node, self._digest, self._answer = node, digest, answer
        self._service = node.create_service(
            kind, name, lambda *_: None, qos_profile=REQUESTS, callback_group=NeverRun()
        )
        self._read: deque[tuple[T, Any]] = deque()
        self.close = ServiceReader(node, self._service, self._on_read).close

    def _on_read(self, request: Any, header: Any) -> None:
        self._read.append((self._digest(request), header))
        self._node.executor.create_task(self._respond)

    async def _respond(self) -> None:
        digested, header = self._read.popleft()  # the executor begins its newest task first
        self._service.send_response(await self._answer(digested), header)
