"""A service server that answers every call of a burst, while the node goes on."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from rclpy.node import Node
from rclpy.qos import QoSProfile

from ik_node.ros.runtime.bindings import TakenRequest, take_request
from ik_node.ros.runtime.entities import NOT_ON_THE_EXECUTOR
from ik_node.ros.runtime.inbox import Inbox, Job
from ik_node.ros.runtime.loop import spawn
from ik_node.ros.runtime.reader import Reader

Answer = Callable[[], Awaitable[Any]]  # gives the response

_DDS_QUEUE = QoSProfile(depth=4000)  # past this, DDS drops the oldest request and tells nobody
_BLOCKED = 0.09  # s; Fast DDS blocks for 0.1 s on a response to a client that it cannot find
_BLOCKED_WHEN_GONE = 3  # responses in a row; fewer may be due to slow discovery or a busy machine
_GONE_FOR = 2.0  # s after which it gets a response again, in case it was taken for another client
# Fast DDS drops a response on which it has blocked. A lost announcement is repeated within 3 s.
_RESEND_AFTER = (1.0, 3.0)  # s from each attempt to the next


class RequestHandler(Protocol):
    """What a service does with its requests."""

    def digest(self, request: Any) -> Any:
        """On the reader thread: turn a request into a form that is quick to handle."""

    def accept(self, digested: Any) -> Answer:
        """On the event loop, as soon as the request has been read. The answer may start later."""

    def busy(self, message: str) -> Any:
        """On the reader thread: the response to a request that finds the queue full."""


@dataclass(frozen=True)
class ServiceOptions:
    """How a service queues its calls.

    Attributes:
        capacity: The most calls that wait or run. A further one is answered as busy.
        concurrency: The most calls that run at once.
        may_command: Whether a call can move the arm or end a halt, so that a stop must overtake it.
        never_dropped: Whether a call is carried out even if its client seems to have left.
        large_responses: Whether a thread must send the responses, since they are slow to serialize.
    """

    capacity: int = 2000
    concurrency: int = 32
    may_command: bool = True
    never_dropped: bool = False
    large_responses: bool = False


@dataclass
class _Client:
    """What we know of the sender of some calls."""

    blocked_responses: int = 0
    last_response_at: float = 0.0

    @property
    def has_left(self) -> bool:
        is_recent = time.monotonic() < self.last_response_at + _GONE_FOR
        return is_recent and self.blocked_responses >= _BLOCKED_WHEN_GONE


class _Call(NamedTuple):
    digested: Any
    header: Any
    client: _Client


class ServiceServer:
    """Offers a service. `handler` may be replaced at any time.

    A new client's request may come before DDS has found its reader of responses. The response is
    then sent again a little later.

    If a client leaves before all its requests have been read, each response to it would block the
    node. So the remaining calls of such a client are dropped.
    """

    def __init__(
        self, node: Node, kind: Any, name: str, handler: RequestHandler, options: ServiceOptions
    ) -> None:
        self.handler = handler
        self._options = options
        self._logger = node.get_logger()
        self._inbox = Inbox(self._accept, options.capacity, options.concurrency)
        self._admitted = 0  # calls; only the reader thread counts these
        self._ended = 0  # only the event loop counts these
        self._clients: dict[int, _Client] = {}  # by the sequence number of their next request
        self._service = node.create_service(
            kind,
            name,
            lambda request, response: response,
            qos_profile=_DDS_QUEUE,
            callback_group=NOT_ON_THE_EXECUTOR,
        )
        Reader(node, self._service, self._read_one, options.may_command)

    def _read_one(self) -> bool:
        taken = take_request(self._service)
        if taken is None:
            return False
        handler = self.handler
        client = self._client_of(taken)
        digested = handler.digest(taken.request)
        if self._admitted - self._ended < self._options.capacity:
            self._admitted += 1
            self._inbox.put((handler, _Call(digested, taken.header, client)))
        else:
            message = f"{self._options.capacity:,} calls are waiting already; try again later"
            self._send(handler.busy(message), taken.header, client)
        return True

    def _client_of(self, taken: TakenRequest) -> _Client:
        """rclpy does not say who sent a request, but each client numbers its own in sequence."""
        if self._admitted == self._ended or len(self._clients) > self._options.capacity:
            self._clients.clear()
        client = self._clients.pop(taken.sequence_number, None) or _Client()
        next_number = taken.sequence_number + 1
        if next_number in self._clients:
            # Two clients have reached the same number, and can no longer be told apart.
            del self._clients[next_number]
        else:
            self._clients[next_number] = client
        return client

    def _accept(self, item: tuple[RequestHandler, _Call]) -> Job:
        handler, call = item
        answer = handler.accept(call.digested)

        async def respond() -> None:
            dropped = call.client.has_left and not self._options.never_dropped
            response = None if dropped else await answer()
            self._ended += 1
            if not dropped and await self._respond(response, call):
                spawn(self._resend(response, call))

        return respond

    async def _respond(self, response: Any, call: _Call) -> bool:
        """Returns whether DDS has blocked, so that the response is probably lost."""
        if self._options.large_responses:
            return await asyncio.to_thread(self._send, response, call.header, call.client)
        return self._send(response, call.header, call.client)

    async def _resend(self, response: Any, call: _Call) -> None:
        """A client that gets a response twice ignores the second."""
        for delay in _RESEND_AFTER:
            await asyncio.sleep(delay)
            if not await self._respond(response, call):
                return

    def _send(self, response: Any, header: Any, client: _Client) -> bool:
        """Returns whether DDS has blocked."""
        if client.has_left:
            return False
        began = time.monotonic()
        processor_time = time.thread_time()
        try:
            self._service.send_response(response, header)
        except RuntimeError as error:  # older releases raise this for a client that has left
            self._logger.warning(f"a response was not sent: {error}", throttle_duration_sec=1.0)
        waited = time.monotonic() - began - (time.thread_time() - processor_time)
        client.blocked_responses = client.blocked_responses + 1 if waited > _BLOCKED else 0
        client.last_response_at = time.monotonic()
        if client.has_left:
            self._logger.warning("a client has left, and its calls are dropped")
        return waited > _BLOCKED


class Services:
    """The services of a node, by name."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._servers: dict[str, ServiceServer] = {}

    def offer(self, kind: Any, name: str, handler: RequestHandler, options: ServiceOptions) -> None:
        """Offer a service. If it exists already, its clients stay connected to the new handler."""
        if name in self._servers:
            self._servers[name].handler = handler
        else:
            self._servers[name] = ServiceServer(self._node, kind, name, handler, options)
