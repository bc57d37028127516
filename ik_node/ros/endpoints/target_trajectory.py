"""The topic `target_trajectory`."""

from trajectory_msgs.msg import JointTrajectory

from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import TRAJECTORY
from ik_node.ros.convert.messages import nanoseconds_of
from ik_node.ros.convert.streams import trajectory_rows
from ik_node.ros.endpoints.base.chunk import ChunkEndpoint


class TargetTrajectoryTopic(ChunkEndpoint):
    """The joints pass each of these points at its time."""

    name = TRAJECTORY
    kind = JointTrajectory

    async def parse(self, message: JointTrajectory) -> StreamMessage:
        server = self.server
        rows = trajectory_rows(server.arm, message)
        start = server.frames.checked_stamp(message.header, server.settings.max_target_age)
        start = start or server.ros_clock.nanoseconds()
        stamps = [start + nanoseconds_of(point.time_from_start) for point in message.points]
        return StreamMessage(TRAJECTORY, rows, times=self.times_of(stamps))
