"""The topic `~/joint_targets`."""

from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from ik_node.ros.convert.messages import positions_of
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.topic import TopicEndpoint


class JointTargetsTopic(TopicEndpoint):
    """Moves the controller's joints that no tip needs, such as a gripper."""

    name = "~/joint_targets"
    kind = JointState
    qos = QoSProfile(depth=100)

    async def handle(self, call: Call) -> None:
        targets = positions_of(call.request, "joint_targets")
        with self.server as supervisor:
            supervisor.set_joint_targets(targets, call.ticket)
