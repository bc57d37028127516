"""The topic `target_twist`."""

from geometry_msgs.msg import TwistStamped
from std_msgs.msg import Header

from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import TWIST
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.convert.streams import twist_rows
from ik_node.ros.endpoints.base.stream import StreamEndpoint


class TargetTwistTopic(StreamEndpoint):
    """Moves the tool at a linear and an angular velocity."""

    name = TWIST
    kind = TwistStamped

    async def parse(self, message: TwistStamped) -> StreamMessage:
        frames = self.server.frames
        max_age = self.server.settings.max_target_age
        twist = twist_rows(message.twist)
        frames.checked_stamp(message.header, max_age)
        # Take the frame as it is now. Waiting for a transform would outlast `velocity_timeout`.
        origin = Stamped.origin(Header(frame_id=message.header.frame_id))
        T_base_frame = await frames.resolve(origin, max_age, patience=0.0)
        return StreamMessage(TWIST, (twist @ T_base_frame[:3, :3].T).ravel())
