"""The base class of the input topics."""

from functools import partial
from typing import Any, ClassVar

from rclpy.qos import QoSProfile

from ik_node.motion.arbiter import Origin
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import MAX_BYTES, unpack
from ik_node.ros.endpoints.base.endpoint import Arrived, Endpoint
from ik_node.ros.runtime.entities import best_effort, subscribe_raw
from ik_node.ros.runtime.inbox import Job


class TopicEndpoint(Endpoint):
    """Handles a topic's messages one at a time, in order. Only the newest `qos.depth` ones wait.

    A message has no answer, so the reason for refusing one goes to ~/status and to the log.
    """

    qos: ClassVar[QoSProfile] = best_effort(1)
    max_bytes: ClassVar[int] = MAX_BYTES

    def offer(self) -> None:
        node = self.server.node
        subscribe_raw(node, self.kind, self.name, self.digest, self.accept, self.qos)

    def reduce(self, request: bytes) -> Any:
        return unpack(self.kind, request, self.name.removeprefix("~/"), self.max_bytes)

    def accept(self, arrived: Arrived) -> Job:
        return partial(self._serve, arrived, self._call_for(arrived, None, Origin.TOPIC))

    def refuse(self, response: None, refusal: Refusal) -> None:
        self.server.reporter.show_refusal(self.name, refusal)
