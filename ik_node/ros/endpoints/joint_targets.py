"""The topic `~/joint_targets`."""

from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import positions_of
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.topic import TopicEndpoint
from ik_node.status import Status


class JointTargetsTopic(TopicEndpoint):
    """Moves the controller's joints that no tip needs, such as a gripper."""

    name = "~/joint_targets"
    kind = JointState
    qos = QoSProfile(depth=100)

    async def handle(self, call: Call) -> None:
        targets = positions_of(call.request, "joint_targets")
        with self.server as supervisor:
            if supervisor.arbiter.stopped_since(call.ticket):
                message = "a stop came before these joint_targets, or the deadman changed"
                raise Refusal(Status.STOPPED, message)
            supervisor.set_joint_targets(targets)
