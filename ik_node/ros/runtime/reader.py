"""The thread that reads one service or one topic."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable

from rclpy.node import Node
from rclpy.service import Service
from rclpy.subscription import Subscription

from ik_node.ros.runtime.bindings import Waiter
from ik_node.ros.runtime.garbage import collector_paused


class Reader(threading.Thread):
    """Calls `read_one` whenever something has arrived. That returns False if nothing was there.

    A large request takes seconds to deserialize. With a thread for each service, it delays only
    the requests behind it, and never a stop. An idle thread costs no processor time.

    `may_command` says whether what it reads can move the arm, so that a stop has to `flush` it.
    """

    def __init__(
        self,
        node: Node,
        entity: Subscription | Service,
        read_one: Callable[[], bool],
        may_command: bool = True,
    ) -> None:
        super().__init__(daemon=True)
        self.may_command = may_command
        self._logger = node.get_logger()
        self._loop = asyncio.get_running_loop()
        self._waiter = Waiter(node, entity)
        self._queue_depth: int = entity.qos_profile.depth
        self._read_one = read_one
        self._flushes: deque[asyncio.Event] = deque()
        self._closing = False
        self.start()

    async def flush(self) -> None:
        """Wait until everything that has reached the node so far has been read."""
        flushed = asyncio.Event()
        self._flushes.append(flushed)
        self._waiter.wake()
        await flushed.wait()

    def close(self) -> None:
        """End the thread, which must not be inside DDS when that shuts down."""
        self._closing = True
        self._waiter.wake()
        self.join()
        self._waiter.destroy()

    def run(self) -> None:
        while not self._closing:
            self._waiter.wait()
            self._read()
            while self._flushes:
                flushed = self._flushes.popleft()
                self._read_whole_queue()
                self._loop.call_soon_threadsafe(flushed.set)

    def _read_whole_queue(self) -> None:
        """Read at most as much as the queue holds, since a busy sender never lets it run empty."""
        for _ in range(self._queue_depth):
            if not self._read():
                return

    def _read(self) -> bool:
        try:
            with collector_paused():
                return self._read_one()
        except Exception as error:  # such as text that is not UTF-8; rclpy's types are private
            self._logger.warning(f"a message cannot be read: {error}", throttle_duration_sec=1.0)
            return True


def readers() -> list[Reader]:
    """All the readers of this process."""
    return [thread for thread in threading.enumerate() if isinstance(thread, Reader)]
