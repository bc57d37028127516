"""The topic that the parameter `deadman_topic` names."""

from std_msgs.msg import Bool

from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.topic import TopicEndpoint
from ik_node.ros.runtime.entities import best_effort


class DeadmanTopic(TopicEndpoint):
    """While it is not held, no topic moves the arm."""

    kind = Bool
    qos = best_effort(10)
    waits_for_scene = False

    def offer(self) -> None:
        self.name = self.server.settings.deadman_topic
        if self.name:
            super().offer()

    async def handle(self, call: Call) -> None:
        with self.server as supervisor:
            supervisor.on_deadman(call.request.data)
