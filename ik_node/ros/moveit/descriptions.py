"""The topics and the service from which MoveIt's clients get the URDF and the SRDF."""

import asyncio

from rcl_interfaces.msg import ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters
from rclpy.publisher import Publisher
from std_msgs.msg import String

from ik_node.errors import RequestError
from ik_node.model.semantics import Semantics
from ik_node.refusal import Refusal
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.topic import TopicEndpoint
from ik_node.ros.endpoints.robot_description_semantic import SrdfTopic
from ik_node.ros.moveit.context import MoveItContext
from ik_node.ros.moveit.semantic_text import MADE_UP, made_up_srdf
from ik_node.ros.moveit.services import MoveItService
from ik_node.ros.runtime.entities import LATCHED, advertise
from ik_node.ros.runtime.loop import spawn

_URDF = "robot_description"
_MOST_NAMES = 100
_WAIT = 1.0  # s for another publisher to show itself; a client waits for 10


class DescriptionTopics(TopicEndpoint):
    """Publishes both descriptions, unless another node does.

    Without an SRDF in the parameters, the groups come from one on the topic. Until then, and if
    none comes, the published one is made up.
    """

    name = SrdfTopic.name
    kind = String
    qos = LATCHED
    max_bytes = SrdfTopic.max_bytes
    waits_for_scene = False

    def __init__(self, context: MoveItContext) -> None:
        super().__init__(context.server)
        self._context = context
        self._made_up: Publisher | None = None

    def offer(self) -> None:
        if not self._context.srdf:
            super().offer()
        spawn(self._publish())

    async def handle(self, call: Call) -> None:
        text = call.request.data
        if text and MADE_UP not in text:
            model = self._context.model
            model.semantics = await asyncio.to_thread(Semantics.of, model.arm.robot, text)
            self._context.srdf = text
            if self._made_up:
                self.server.node.destroy_publisher(self._made_up)
                self._made_up = None

    def refuse(self, response: None, refusal: Refusal) -> None:
        warning = f"ignoring the groups of the SRDF on {self.name}: {refusal.message}"
        self.server.node.get_logger().warning(warning)

    async def _publish(self) -> None:
        await asyncio.sleep(_WAIT)
        settings = self.server.settings
        texts = _descriptions(self._context)
        if settings.robot_description or settings.urdf_file:
            self._publish_if_alone(_URDF, texts[_URDF])
        publisher = self._publish_if_alone(self.name, texts[self.name])
        if not self._context.srdf:
            self._made_up = publisher

    def _publish_if_alone(self, topic: str, text: str) -> Publisher | None:
        node = self.server.node
        if node.count_publishers(node.resolve_topic_name(topic)):
            return None
        publisher = advertise(node, String, topic, LATCHED)
        publisher.publish(String(data=text))
        return publisher


class DescriptionParameters(MoveItService):
    """pymoveit2 5 reads both descriptions from the parameters of a node called move_group."""

    name = "move_group/get_parameters"
    kind = GetParameters
    waits_for_scene = False

    async def handle(self, call: Call) -> None:
        names = call.request.names
        if len(names) > _MOST_NAMES:
            raise RequestError(f"{len(names):,} names are past the limit of {_MOST_NAMES}")
        texts = _descriptions(self._context)
        for name in names:
            value = ParameterValue()  # which is not set
            if name in texts:
                value.type = ParameterType.PARAMETER_STRING
                value.string_value = texts[name]
            call.response.values.append(value)


def _descriptions(context: MoveItContext) -> dict[str, str]:
    """The texts of the URDF and of the SRDF, by the names of their topics."""
    arm = context.model.arm
    srdf = context.srdf or made_up_srdf(arm, context.server.settings)
    return {_URDF: arm.description.text, SrdfTopic.name: srdf}
