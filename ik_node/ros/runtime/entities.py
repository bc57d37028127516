"""Publishers and subscriptions, made the way that our nodes need them.

rclpy gives each topic handlers for QoS events, which its executor would have to wait on. Our QoS
matches any peer that can be matched, so we do without them.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.publisher import Publisher, PublisherEventCallbacks
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription, SubscriptionEventCallbacks
from rclpy.validate_topic_name import validate_topic_name

from ik_node.errors import RequestError
from ik_node.ros.runtime.bindings import TakenMessage, take_message
from ik_node.ros.runtime.inbox import Inbox, Job
from ik_node.ros.runtime.reader import Reader

T = TypeVar("T")

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
REQUESTS = QoSProfile(depth=100)  # for a client that may have several calls under way


class _NotOnTheExecutor(ReentrantCallbackGroup):
    def can_execute(self, entity: object) -> bool:
        return False


# The callback group of the services and subscriptions that we read ourselves.
NOT_ON_THE_EXECUTOR = _NotOnTheExecutor()


def best_effort(depth: int) -> QoSProfile:
    """A QoS that matches both reliable and best-effort publishers."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def full_topic_name(node: Node, topic: str) -> str:
    """The name with its namespace, after any remapping. Raises a RequestError."""
    try:
        validate_topic_name(topic)
    except InvalidTopicNameException:
        raise _invalid_name(topic) from None
    return str(node.resolve_topic_name(topic))


def advertise(node: Node, kind: type, topic: str, qos: QoSProfile | int = 10) -> Publisher:
    events = PublisherEventCallbacks(use_default_callbacks=False)
    try:
        return node.create_publisher(kind, topic, qos, event_callbacks=events)
    except InvalidTopicNameException:
        raise _invalid_name(topic) from None


def subscribe(
    node: Node, kind: type, topic: str, callback: Callable[[Any], object], qos: QoSProfile | int
) -> Subscription:
    """Have the event loop call `callback` with each message."""

    def accept(message: Any) -> Job:
        async def job() -> None:
            callback(message)

        return job

    subscription = _create_subscription(node, kind, topic, qos, raw=False)
    _read(node, subscription, lambda message: message, accept)
    return subscription


def subscribe_raw(
    node: Node,
    kind: type,
    topic: str,
    digest: Callable[[bytes], T],
    accept: Callable[[T], Job],
    qos: QoSProfile,
) -> None:
    """Run a job for each message, one at a time. Only the newest `qos.depth` messages wait.

    The reader thread calls `digest` with the serialized message. The event loop then calls
    `accept` with what that returned.
    """
    _read(node, _create_subscription(node, kind, topic, qos, raw=True), digest, accept)


def consume_raw(
    node: Node, kind: type, topic: str, consume: Callable[[bytes], None], qos: QoSProfile
) -> None:
    """Have the topic's own thread call `consume` with each serialized message.

    Nothing waits for that thread, not even a stop.
    """
    subscription = _create_subscription(node, kind, topic, qos, raw=True)

    def read_one() -> bool:
        if taken := take_message(subscription):
            consume(taken.message)
        return taken is not None

    Reader(node, subscription, read_one, may_command=False)


def _read(
    node: Node, subscription: Subscription, digest: Callable[[Any], T], accept: Callable[[T], Job]
) -> None:
    inbox = Inbox(accept, capacity=subscription.qos_profile.depth, concurrency=1)

    def read_one() -> bool:
        if taken := take_message(subscription):
            inbox.put(digest(taken.message))
        return taken is not None

    Reader(node, subscription, read_one)


class PolledSubscription:
    """A subscription that wakes no thread of ours. Its messages wait until they are taken."""

    def __init__(
        self, node: Node, kind: type, topic: str, qos: QoSProfile, raw: bool = False
    ) -> None:
        self._node = node
        self._subscription = _create_subscription(node, kind, topic, qos, raw)
        self._depth: int = qos.depth
        self.topic: str = self._subscription.topic_name

    def take(self) -> tuple[Any, float] | None:
        """The oldest message, and the system time of its arrival in seconds, or 0 if unknown."""
        taken = take_message(self._subscription)
        return (taken.message, 1e-9 * taken.received_at) if taken else None

    def take_all(self) -> list[TakenMessage]:
        """The messages that wait, oldest first, and at most as many as the queue holds."""
        messages: list[TakenMessage] = []
        while len(messages) < self._depth and (taken := take_message(self._subscription)):
            messages.append(taken)
        return messages

    def publishers(self) -> list[Any]:
        return list(self._node.get_publishers_info_by_topic(self.topic))

    def can_read(self, publisher: Any) -> bool:
        """Whether the publisher has our type.

        A type with the same name and other fields delivers nothing. Only its hash shows that, and
        Humble has no hashes.
        """

        def type_of(endpoint: Any) -> tuple[str, str]:
            return endpoint.topic_type, str(getattr(endpoint, "topic_type_hash", ""))

        ours = (self._node.get_name(), self._node.get_namespace())
        return any(
            (reader.node_name, reader.node_namespace) == ours
            and type_of(reader) == type_of(publisher)
            for reader in self._node.get_subscriptions_info_by_topic(self.topic)
        )


def _create_subscription(
    node: Node, kind: type, topic: str, qos: QoSProfile | int, raw: bool
) -> Subscription:
    try:
        return node.create_subscription(
            kind,
            topic,
            lambda message: None,
            qos,
            callback_group=NOT_ON_THE_EXECUTOR,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=raw,
        )
    except InvalidTopicNameException:
        raise _invalid_name(topic) from None


def _invalid_name(topic: str) -> RequestError:
    return RequestError(f"{topic!r} is no valid topic name")
