"""The topic `target_joint_positions`."""

from sensor_msgs.msg import JointState

from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import JOINT_POSITIONS
from ik_node.ros.convert.messages import seconds_of
from ik_node.ros.convert.streams import joint_row
from ik_node.ros.endpoints.base.stream import StreamEndpoint


class TargetJointPositionsTopic(StreamEndpoint):
    """The arm follows these joint positions, such as those of a leader arm."""

    name = JOINT_POSITIONS
    kind = JointState

    async def parse(self, message: JointState) -> StreamMessage:
        row = joint_row(self.server.arm, message.name, message.position, "positions")
        self.server.frames.checked_stamp(message.header, self.server.settings.max_target_age)
        return StreamMessage(JOINT_POSITIONS, row, seconds_of(message.header.stamp) or None)
