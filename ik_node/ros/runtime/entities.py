"""Publishers, subscriptions and timers, made the way that these nodes need them.

rclpy gives each topic handlers for QoS events, and its executor pays for every one on every wait.
Our QoS matches any peer that can be matched, so we do without them.
"""

import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.publisher import Publisher, PublisherEventCallbacks
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.service import Service
from rclpy.subscription import Subscription, SubscriptionEventCallbacks
from rclpy.timer import Timer

from ik_node.errors import RequestError

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# For all services but those that take bursts. Past this, DDS drops the oldest request in silence.
REQUESTS = QoSProfile(depth=100)
_LONGEST_READING = 0.001  # s


def best_effort(depth: int) -> QoSProfile:
    """Matches both reliable and best-effort publishers."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def advertise(node: Node, kind: type, topic: str, qos: QoSProfile | int = 10) -> Publisher:
    events = PublisherEventCallbacks(use_default_callbacks=False)
    try:
        return node.create_publisher(kind, topic, qos, event_callbacks=events)
    except InvalidTopicNameException:
        raise RequestError(f"{topic!r} is no valid topic name") from None


def subscribe(
    node: Node,
    kind: type,
    topic: str,
    callback: Callable[[Any], Any],
    qos: QoSProfile | int,
    **kw: Any,
) -> Subscription:
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    try:
        return node.create_subscription(kind, topic, callback, qos, event_callbacks=events, **kw)
    except InvalidTopicNameException:
        raise RequestError(f"{topic!r} is no valid topic name") from None


def take(subscription: Subscription) -> tuple[Any, float] | None:
    """The next message, and the system's time at its arrival, or 0 if that is unknown."""
    taken = _take_with_info(subscription)
    return taken and (taken[0], 1e-9 * (taken[1].get("received_timestamp") or 0))


def _take_with_info(subscription: Subscription) -> tuple[Any, dict[str, Any]] | None:
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    return (taken[0], taken[1]) if taken else None


def every(node: Node, period: float, callback: Callable[[], object]) -> Timer:
    """A timer that runs on while simulated time is paused."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def read_clocks(node: Node) -> tuple[float, float]:
    """ROS time and monotonic time, read together: a stall between them would look like a jump."""
    while True:
        before, ros_time = time.monotonic(), 1e-9 * node.get_clock().now().nanoseconds
        if time.monotonic() - before < _LONGEST_READING:
            return ros_time, before


class ServiceWaiter:
    """Waits for a request to one service, without the executor. `guard` ends a wait early."""

    def __init__(self, node: Node, service: Service, guard: GuardCondition | None = None) -> None:
        self._service, self._guard = service, guard
        # Room for one guard condition and one service.
        self._wait_set = rclpy_implementation.WaitSet(0, 1, 0, 0, 1, 0, node.context.handle)

    def wait(self, seconds: float | None = None) -> bool:
        """Whether a request has come."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        service = wait_set.add_service(self._service.handle)
        guard = self._guard and wait_set.add_guard_condition(self._guard.handle)
        wait_set.wait(-1 if seconds is None else round(1e9 * seconds))
        ended = guard is not None and wait_set.is_ready("guard_condition", guard)
        return not ended and bool(wait_set.is_ready("service", service))


class Unless(ReentrantCallbackGroup):
    """Keeps its entities from the executor while `blocked` is true."""

    def __init__(self, blocked: Callable[[], bool]) -> None:
        super().__init__()
        self._blocked = blocked

    def can_execute(self, entity: object) -> bool:
        return not self._blocked()


class NeverRun(ReentrantCallbackGroup):
    """Keeps its entities from the executor, for another reader."""

    def can_execute(self, entity: object) -> bool:
        return False


class PolledSubscription:
    """Read when it is needed, so that the executor does not wake for 500 messages a second."""

    def __init__(
        self, node: Node, kind: type, topic: str, qos: QoSProfile, raw: bool = False
    ) -> None:
        self._node = node
        self._subscription = subscribe(
            node, kind, topic, lambda _: None, qos, callback_group=NeverRun(), raw=raw
        )
        self.topic: str = self._subscription.topic_name

    def take(self) -> tuple[Any, float] | None:
        return take(self._subscription)

    def take_with_source_time(self) -> tuple[Any, int] | None:
        """The next message, and the sender's system time in nanoseconds when it was published."""
        taken = _take_with_info(self._subscription)
        return taken and (taken[0], taken[1].get("source_timestamp") or time.time_ns())

    def publishers(self) -> list[Any]:
        return list(self._node.get_publishers_info_by_topic(self.topic))

    def can_read(self, publisher: Any) -> bool:
        """A type of the same name with other fields delivers nothing, and only its hash shows it.
        Humble has no hashes."""

        def type_of(endpoint: Any) -> tuple[str, str]:
            return endpoint.topic_type, str(getattr(endpoint, "topic_type_hash", ""))

        ours = (self._node.get_name(), self._node.get_namespace())
        return any(
            (reader.node_name, reader.node_namespace) == ours
            and type_of(reader) == type_of(publisher)
            for reader in self._node.get_subscriptions_info_by_topic(self.topic)
        )
