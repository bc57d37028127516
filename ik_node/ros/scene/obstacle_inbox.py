"""Reading `~/obstacles` from every kind of publisher: reliable, best-effort and latched.

No single subscription does that. A reliable one misses best-effort publishers. A volatile one
misses what was latched before the node started, and a transient-local one hears only latched
publishers. So there are up to three, and one message may arrive on each of them.
"""

import time
from collections import deque
from dataclasses import dataclass, replace

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from visualization_msgs.msg import MarkerArray

from ik_node.ros.runtime.entities import PolledSubscription, best_effort
from ik_node.ros.scene.arrival import Arrival

_TOPIC = "~/obstacles"
_DEPTH = 1000  # a burst may bring each obstacle of a full scene in an array of its own
_REMEMBERED = 4 * _DEPTH  # arrays, by which to recognise a copy


@dataclass(frozen=True)
class Received:
    data: bytes  # a serialized MarkerArray
    arrival: Arrival


class ObstacleInbox:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._reliable = self._subscribe(QoSProfile(depth=_DEPTH))
        self._best_effort: PolledSubscription | None = None
        self._latched: PolledSubscription | None = None
        self._latched_publishers: set[bytes] = set()
        self._met_at = 0  # ns on the system clock, when the newest of those was discovered
        self._seen: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED)
        self.match_publishers()

    def match_publishers(self) -> None:
        """Add the subscriptions that the present publishers need.

        They are not made sooner, since each gets a copy of every array, and makes the publishers
        that it cannot match log a warning.
        """
        latched = set()
        for publisher in self._reliable.publishers():
            qos = publisher.qos_profile
            if qos.reliability == ReliabilityPolicy.BEST_EFFORT:
                self._best_effort = self._best_effort or self._subscribe(best_effort(_DEPTH))
            elif qos.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                history = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
                self._latched = self._latched or self._subscribe(history)
                latched.add(bytes(publisher.endpoint_gid))
        if latched - self._latched_publishers:
            self._met_at = time.time_ns()
        self._latched_publishers = latched

    def take(self) -> list[Received]:
        """The arrays that have come, in the order in which to apply them.

        Each array on the reliable subscription counts, even if a copy came sooner: only there is
        a publisher's sequence complete. It is read last, so that a copy is seldom first.
        """
        latched = _drain(self._latched, late=True)
        unreliable = _drain(self._best_effort, late=False)
        if reliable := _drain(self._reliable, late=False):
            self.match_publishers()
            reliable = list(map(self._late_if_latched, reliable))
            self._seen.extend(map(_identity, reliable))
        if not (unreliable or latched):
            return reliable
        others = []
        for received in (*unreliable, *latched):
            if _identity(received) not in self._seen:
                self._seen.append(_identity(received))
                others.append(received)
        if not others:
            return reliable
        return sorted([*reliable, *others], key=lambda received: received.arrival.sent_at)

    def _late_if_latched(self, received: Received) -> Received:
        """A publisher that knew the node first sends its history to every kind of subscription."""
        late = received.arrival.sent_at < self._met_at
        return replace(received, arrival=replace(received.arrival, late=late))

    def _subscribe(self, qos: QoSProfile) -> PolledSubscription:
        return PolledSubscription(self._node, MarkerArray, _TOPIC, qos, raw=True)


def _drain(subscription: PolledSubscription | None, late: bool) -> list[Received]:
    if subscription is None:
        return []
    return [
        Received(taken.message, Arrival(sent_at=taken.sent_at or time.time_ns(), late=late))
        for taken in subscription.take_all()
    ]


def _identity(received: Received) -> tuple[int, int]:
    """rclpy does not say who sent a message, but all copies have the same source time."""
    return received.arrival.sent_at, len(received.data)
