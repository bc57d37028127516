"""The topic `target_joint_velocities`."""

from sensor_msgs.msg import JointState

from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import JOINT_VELOCITIES
from ik_node.ros.convert.messages import seconds_of
from ik_node.ros.convert.streams import joint_row
from ik_node.ros.endpoints.base.stream import StreamEndpoint


class TargetJointVelocitiesTopic(StreamEndpoint):
    """Moves joints at the given velocities."""

    name = JOINT_VELOCITIES
    kind = JointState

    async def parse(self, message: JointState) -> StreamMessage:
        row = joint_row(self.server.arm, message.name, message.velocity, "velocities")
        self.server.frames.checked_stamp(message.header, self.server.settings.max_target_age)
        return StreamMessage(JOINT_VELOCITIES, row, seconds_of(message.header.stamp) or None)
