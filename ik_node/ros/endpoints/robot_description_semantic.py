"""The topic `robot_description_semantic`, on which MoveIt's launch files publish the SRDF."""

import asyncio

from std_msgs.msg import String

from ik_node.collision.scene.srdf_text import use_srdf
from ik_node.refusal import Refusal
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.topic import TopicEndpoint
from ik_node.ros.moveit.semantic_text import MADE_UP
from ik_node.ros.runtime.entities import LATCHED


class SrdfTopic(TopicEndpoint):
    """Has the scene check the pairs of links of the latest usable SRDF."""

    name = "robot_description_semantic"
    kind = String
    qos = LATCHED
    max_bytes = 2**25  # the SRDF's reader has a lower limit of its own
    waits_for_scene = False

    def offer(self) -> None:
        settings = self.server.settings
        in_parameters = settings.robot_description_semantic or settings.srdf_file
        if self.server.arm.scene and not in_parameters:
            super().offer()

    async def handle(self, call: Call) -> None:
        if MADE_UP in call.request.data:
            return
        node = self.server.node
        assert self.server.arm.scene
        await asyncio.to_thread(use_srdf, self.server.arm.scene, call.request.data)
        topic = node.resolve_topic_name(self.name)
        node.get_logger().info(f"checking the pairs of links of the SRDF on {topic}")

    def refuse(self, response: None, refusal: Refusal) -> None:
        node = self.server.node
        topic = node.resolve_topic_name(self.name)
        node.get_logger().warning(f"ignoring the SRDF on {topic}: {refusal.message}")
