"""Publishers, subscriptions and timers, made the way that these nodes need them.

rclpy gives each topic handlers for QoS events, and its executor pays for every one on every wait.
Our QoS matches any peer that can be matched, so we do without them.
"""

from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.publisher import Publisher, PublisherEventCallbacks
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription, SubscriptionEventCallbacks
from rclpy.timer import Timer

from ik_node.errors import RequestError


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


def every(node: Node, period: float, callback: Callable[[], object]) -> Timer:
    """A timer that runs on while simulated time is paused."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))
