"""The connection to the node: its status, and service calls as futures that cannot hang."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import ExternalShutdownException
from rclpy.validate_topic_name import validate_topic_name

from ik_node.client.errors import node_restarted, node_timeout
from ik_node.client.ros_node import TICK_PERIOD, RosNode, Subscription, best_effort
from ik_node.client.services import is_repeatable
from ik_node.errors import RequestError
from ik_node.msg import MotionState
from ik_node.pip_install import LOCAL_DISCOVERY_NOTE, discovery_is_limited

T = TypeVar("T")

STATUS_TOPIC = "ik_node/status"

_FRESH_STATUS_AGE = 0.25  # s; the node publishes its status at 20 Hz
_CLOSED = "this Arm is closed"


@dataclass(eq=False)
class _Wait:
    """A future that is resolved by the first true value of `poll`."""

    poll: Callable[[], Any]
    started_at: float
    timeout: float
    timeout_message: str
    future: Future[Any] = field(default_factory=Future)


@dataclass(eq=False)
class _PendingCall:
    service: str
    request: Any
    servers: set[bytes]  # the nodes that were running when the request was first sent
    generation: int | None = None  # of the `RosNode` that can receive the response
    response: Any = None


class Connection:
    """The connection to the `ik_node` in a namespace.

    Every future fails with `NodeTimeout` if the node is silent for `timeout` seconds, and with
    `RequestError` once the connection is closed. A future's callbacks hold `lock`, and must not
    block.

    Attributes:
        status: The latest `MotionState`, or None.
        shutdown_callbacks: Called when rclpy's signal handler has shut ROS down.
    """

    def __init__(self, namespace: str, timeout: float, domain: int | None) -> None:
        prefix = namespace.rstrip("/") + "/" if namespace else ""
        try:
            validate_topic_name(prefix + STATUS_TOPIC)
        except InvalidTopicNameException:
            raise RequestError(f"{namespace!r:.80} is not a valid ROS namespace") from None
        self.timeout = timeout
        self.status: Any = None
        self.shutdown_callbacks: list[Callable[[], None]] = []
        self._waits: list[_Wait] = []
        self._status_received_at = -math.inf  # monotonic time
        # Timeouts count ticks, so the node is not blamed while this process is stalled.
        self._now = 0.0
        self._silent_since = 0.0
        self.node = RosNode(prefix, domain, self._on_tick, self._on_shutdown, self._poll_all)
        self.lock = self.node.lock
        self._status_topic = self.node.full_name(STATUS_TOPIC)
        node_name = self._status_topic.removesuffix("/status")
        self.description = f"{node_name} in ROS domain {self.node.domain}"
        self.node.subscribe(Subscription(MotionState, STATUS_TOPIC, self._on_status, best_effort()))

    @property
    def is_ready(self) -> bool:
        """Whether the node's status is fresh, and all its services have been discovered."""
        is_fresh = time.monotonic() - self._status_received_at < _FRESH_STATUS_AGE
        return is_fresh and self.node.services_are_ready()

    @property
    def was_shut_down(self) -> bool:
        """Whether rclpy's handler of SIGINT or SIGTERM has shut ROS down."""
        return self.node.generation > 0 or not self.node.is_up

    def close(self) -> None:
        self.node.close()
        with self.lock:
            while self._waits:
                self._waits.pop().future.set_exception(RequestError(_CLOSED))

    def check_open(self) -> None:
        if self.node.closed:
            raise RequestError(_CLOSED)

    def call(self, service: str, request: Any, extra_time: float = 0.0) -> Future[Any]:
        """Send a request at once.

        Args:
            service: One of `SERVICES`.
            request: Its request.
            extra_time: How long the node may work on it, in seconds, beyond `timeout`.

        Returns:
            The future response. It fails with `NodeRestarted` if another node appears, and with
            `ExternalShutdownException` if ROS is shut down and the request cannot be repeated.
        """
        with self.lock:
            self.check_open()
            call = _PendingCall(service, request, self.node.publisher_ids(self._status_topic))
            self._send(call)
            problem = f"no answer from {service} of {self.description}"
            return self.when(partial(self._poll_call, call), problem, extra_time=extra_time)

    def when(
        self, poll: Callable[[], T | None], problem: str, advice: str = "", extra_time: float = 0.0
    ) -> Future[T]:
        """The first true value of `poll`, which is called after every message and tick.

        `problem` and `advice` make the message of a timeout.
        """
        timeout = self.timeout + extra_time
        message = f"{problem} within {timeout:g} s"
        if advice:
            message += f"; {advice}"
        with self.lock:
            self.check_open()
            wait = _Wait(poll, started_at=self._now, timeout=timeout, timeout_message=message)
            self._waits.append(wait)
            self._poll(wait)
        return wait.future

    def wait_for_node(self) -> None:
        """Block until the node is ready. A stalled node would carry out a request later."""
        if self.status is None:
            advice = "is it running? Its first start is slow"
            if discovery_is_limited():
                advice += f"; {LOCAL_DISCOVERY_NOTE}"
        else:
            advice = "it has stopped answering"
        result_of(self.when(lambda: self.is_ready, f"found no node {self.description}", advice))

    def next_status(self) -> Any:
        """Block until the next status comes, and return it."""
        previous = self.status
        problem = f"no status from {self.description}"
        result_of(self.when(lambda: self.status is not previous, problem))
        return self.status

    def _send(self, call: _PendingCall) -> None:
        def on_response(response: Any) -> None:
            call.response = response

        can_receive = not self.was_shut_down or self.is_ready
        call.generation = self.node.generation if can_receive else None
        self.node.send(call.service, call.request, on_response)

    def _poll_call(self, call: _PendingCall) -> Any:
        if call.response is not None:
            return call.response
        if call.servers and self.node.publisher_ids(self._status_topic) - call.servers:
            raise node_restarted(self.description)
        if call.generation != self.node.generation:
            if not is_repeatable(call.service):
                raise ExternalShutdownException
            if self.is_ready:
                self._send(call)
        return None

    def _poll_all(self) -> None:
        for wait in list(self._waits):
            self._poll(wait)

    def _poll(self, wait: _Wait) -> None:
        try:
            value = wait.poll()
            if not value:
                self._check_time(wait)
                return
        except Exception as error:
            self._waits.remove(wait)
            wait.future.set_exception(error)
        else:
            self._waits.remove(wait)
            wait.future.set_result(value)

    def _check_time(self, wait: _Wait) -> None:
        if self._now - wait.started_at > wait.timeout:
            raise node_timeout(wait.timeout_message)
        if self._now - max(wait.started_at, self._silent_since) > self.timeout:
            raise node_timeout(f"{self.description} has been silent for {self.timeout:g} s")

    def _on_status(self, status: MotionState) -> None:
        self.status = status
        self._status_received_at = time.monotonic()
        self._silent_since = self._now

    def _on_tick(self) -> None:
        self._now += TICK_PERIOD

    def _on_shutdown(self) -> None:
        self._status_received_at = -math.inf
        for callback in self.shutdown_callbacks:
            callback()


def wait_until_done(future: Future[Any], timeout: float | None = None) -> bool:
    """Block in short waits, since Python runs a signal's handler only between them.

    Returns whether the future is done, which without a `timeout` it always is.
    """
    deadline = math.inf if timeout is None else time.monotonic() + timeout
    done = threading.Lock()  # unlike an Event, it holds nothing that a Ctrl-C could leave locked
    done.acquire()
    future.add_done_callback(lambda _: done.release())
    while (left := deadline - time.monotonic()) > 0:
        if done.acquire(timeout=min(left, TICK_PERIOD)):
            break
    return future.done()


def result_of(future: Future[T]) -> T:
    """Block until the future is done, and return its result or raise its exception."""
    wait_until_done(future)
    return future.result()
