"""A service that answers every call of a burst, in order, while the node goes on."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from rclpy.node import Node
from rclpy.qos import QoSProfile

from ik_node.motion.arbiter import Ticket
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_refusal
from ik_node.ros.runtime.entities import ServiceWaiter, Unless
from ik_node.status import Status

DEPTH = 2000  # requests that may wait

_SLICE = 25  # requests that are read in one turn of the executor
_MOST_BEGUN = 32  # and not yet answered; the executor looks at each of them on every turn
_LOOK_EVERY = 8  # calls, for a burst behind them; a look takes as long as several solves
_NEXT_CALL, _LONGEST_RUN = 0.002, 0.016  # s: the wait for a client's next call, and for all of them
_BLOCKED = 0.09  # s; Fast DDS waits 0.1 s for a client that it cannot find


class Handler(Protocol):
    @property
    def idle(self) -> bool:
        """Whether nothing else in the node is urgent."""

    def ticket(self) -> Ticket:
        """The place of a request that has just been read."""

    async def answer(self, request: Any, response: Any, ticket: Ticket) -> Any: ...


class QueuedService:
    """Requests are read as they come, and wait in a queue of our own.

    So a stop knows which came before it. If a client leaves before all its requests are read, Fast
    DDS blocks for 0.1 s on each answer to it, so its other requests are dropped.

    A request reaches `_answer` in one of three ways: a single call by `_on_request`, calls in a
    loop by `_answer_next_calls`, and a burst through the queue by `_answer_next`.
    """

    def __init__(
        self,
        node: Node,
        kind: Any,
        name: str,
        handler: Handler,
        refuse: Callable[[Any, Refusal], Any] = fill_refusal,
    ) -> None:
        self._node, self._kind, self.handler, self._refuse = node, kind, handler, refuse
        self._waiting: deque[tuple[Any, Any, Ticket, _Caller]] = deque()
        self._scheduled, self._begun, self._calls = False, 0, 0
        self._callers: dict[int, _Caller] = {}  # by the number of their next request
        self.count = 0  # of the requests that `read` has taken
        self._service = node.create_service(
            kind,
            name,
            self._on_request,
            qos_profile=QoSProfile(depth=2 * DEPTH),
            callback_group=Unless(lambda: bool(self._waiting) or self._begun >= _MOST_BEGUN),
        )
        self._waiter = ServiceWaiter(node, self._service)

    def read(self) -> bool:
        """Move some requests from DDS's queue to ours. True if none is left there."""
        for _ in range(_SLICE):
            request, header = self._take()
            if header is None:
                return True
            self.count += 1
            caller = self._caller_of(header)
            if len(self._waiting) < DEPTH:
                self._waiting.append((request, header, self.handler.ticket(), caller))
                self._schedule()
            else:
                full = Refusal(Status.BUSY, f"{DEPTH:,} requests are waiting already")
                self._send(self._refuse(self._kind.Response(), full), header, caller)
        return False

    def _take(self) -> Any:
        with self._service.handle:
            return self._service.handle.service_take_request(self._kind.Request)

    async def _on_request(self, request: Any, response: Any) -> Any:
        """For a request that the executor has read, which it does while none is waiting."""
        response = await self._answer_now(request, response)
        if self._quiet:
            self._node.executor.create_task(self._answer_next_calls)
        return response

    @property
    def _quiet(self) -> bool:
        return not (self._waiting or self._begun) and self.handler.idle

    async def _answer_next_calls(self) -> None:
        """A client that calls in a loop is served without the executor, whose every turn takes
        longer than a solve."""
        end = time.monotonic() + _LONGEST_RUN
        while self._quiet and time.monotonic() < end and self._waiter.wait(_NEXT_CALL):
            request, header = self._take()
            if header is not None:
                response = await self._answer_now(request, self._kind.Response())
                self._service.send_response(response, header)

    async def _answer_now(self, request: Any, response: Any) -> Any:
        ticket, self._calls = self.handler.ticket(), self._calls + 1
        if self._calls % _LOOK_EVERY == 0:
            self.read()
        return await self._answer(request, response, ticket)

    async def _answer(self, request: Any, response: Any, ticket: Ticket) -> Any:
        self._begun += 1
        self._schedule()
        try:
            return await self.handler.answer(request, response, ticket)
        finally:
            self._begun -= 1
            self._schedule()

    def _schedule(self) -> None:
        if self._waiting and not self._scheduled:
            self._scheduled = True
            self._node.executor.create_task(self._answer_next)

    async def _answer_next(self) -> None:
        self._scheduled = False
        if not self.read():  # reading comes first
            self._schedule()
        elif self._waiting and self._begun < _MOST_BEGUN:
            request, header, ticket, caller = self._waiting.popleft()
            if caller.gone:
                self._schedule()
            else:
                self._send(
                    await self._answer(request, self._kind.Response(), ticket), header, caller
                )

    def _caller_of(self, header: Any) -> "_Caller":
        """rclpy does not name a request's client, but each client numbers its own in a row."""
        if not self._waiting:
            self._callers.clear()
        number = header.request_id.sequence_number
        caller = self._callers.pop(number, None) or _Caller()
        if self._callers.pop(number + 1, None) is None:  # else two clients are at the same number
            self._callers[number + 1] = caller
        return caller

    def _send(self, response: Any, header: Any, caller: "_Caller") -> None:
        if not caller.gone:
            began = time.monotonic()
            self._service.send_response(response, header)
            caller.blocked = caller.blocked + 1 if time.monotonic() - began > _BLOCKED else 0
            if caller.gone:
                self._node.get_logger().warning("a client has left, and its calls are dropped")


@dataclass
class _Caller:
    blocked: int = 0  # answers in a row; one or two may be slow discovery, or a busy machine

    @property
    def gone(self) -> bool:
        return self.blocked >= 3
