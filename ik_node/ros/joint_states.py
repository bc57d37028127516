"""Reading the topic `joint_states`."""

import time
from collections.abc import Iterator

from rclpy.node import Node
from sensor_msgs.msg import JointState

from ik_node.errors import RequestError
from ik_node.ros.convert.messages import MAX_BYTES, check_size
from ik_node.ros.convert.state_bytes import JointPositions, read_joint_positions
from ik_node.ros.runtime.entities import PolledSubscription, best_effort

TOPIC = "joint_states"

# All publishers share one queue. It holds a slow tick's messages up to 2,000 Hz in all, so that a
# fast publisher does not push out a slow one's.
_QUEUE_DEPTH = 100
_LONGEST_AGE = 0.25  # s; an age that seems longer may be due to a step of the system clock


class JointStatesTopic:
    """The node reads it on each tick and before each request, and does not wake for a message."""

    def __init__(self, node: Node) -> None:
        qos = best_effort(_QUEUE_DEPTH)
        self._subscription = PolledSubscription(node, JointState, TOPIC, qos, raw=True)

    def take(self) -> Iterator[tuple[JointPositions | RequestError, float]]:
        """Each new message, or what is wrong with it, and the seconds since it has arrived."""
        for taken in self._subscription.take_all():
            age = time.time() - 1e-9 * taken.received_at if taken.received_at else 0.0
            age = min(max(age, 0.0), _LONGEST_AGE)
            try:
                check_size(taken.message, TOPIC, MAX_BYTES)
                yield read_joint_positions(taken.message), age
            except RequestError as error:
                yield error, age
