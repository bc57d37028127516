"""The topic `target_path`."""

from nav_msgs.msg import Path

from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import PATH
from ik_node.ros.convert.messages import nanoseconds_of
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.convert.streams import path_poses
from ik_node.ros.endpoints.base.chunk import ChunkEndpoint


class TargetPathTopic(ChunkEndpoint):
    """The tool passes each of these poses at its stamp."""

    name = PATH
    kind = Path

    async def parse(self, message: Path) -> StreamMessage:
        T_frame_poses = path_poses(message)
        origin = Stamped.origin(message.header)
        T_base_frame = await self.server.frames.resolve(origin, self.server.settings.max_target_age)
        times = self.times_of([nanoseconds_of(pose.header.stamp) for pose in message.poses])
        return StreamMessage(PATH, (T_base_frame @ T_frame_poses)[:, None], times=times)
