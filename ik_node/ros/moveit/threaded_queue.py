"""A queued service whose requests a thread unpacks while the arm moves."""

import threading
from collections import deque
from typing import Any

from rclpy.node import Node

from ik_node.ros.moveit.services import MoveItService
from ik_node.ros.runtime.entities import ServiceWaiter, Unless
from ik_node.ros.runtime.queued_service import QueuedService
from ik_node.ros.runtime.threaded_service import ServiceReader

_LOOK_AGAIN = 0.05  # s, whether the arm still moves


class ThreadedQueue(QueuedService):
    """Any robot state may carry a mesh, whose unpacking would hold up a stop. The thread makes
    each call slower, so the executor reads them itself while there is nothing to stop."""

    def __init__(self, node: Node, handler: MoveItService) -> None:
        super().__init__(node, handler.kind, handler.name, handler, handler.refuse)
        self._unpacked: deque[tuple[Any, Any]] = deque()
        self._reader = _ReaderInMotion(node, self._service, self._on_read)
        self._at_rest, self.close = self._service.callback_group, self._reader.close
        self._service.callback_group = Unless(self._kept_from_executor)

    def _kept_from_executor(self) -> bool:
        """The executor asks before each wait."""
        if self.handler.idle:
            self._reader.moving.clear()
            return not self._at_rest.can_execute(self._service)
        self._reader.moving.set()
        return True

    def _on_read(self, request: Any, header: Any) -> None:
        self._unpacked.append((request, header))
        self._node.executor.create_task(self._answer_next)

    def _take(self) -> Any:
        if self._unpacked:
            return self._unpacked.popleft()
        return super()._take() if self.handler.idle else (None, None)


class _ReaderInMotion(ServiceReader):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.moving = threading.Event()

    def close(self) -> None:
        self._closed = True
        self.moving.set()
        super().close()

    def _wait(self, waiter: ServiceWaiter) -> bool:
        return self.moving.wait() and waiter.wait(_LOOK_AGAIN)
