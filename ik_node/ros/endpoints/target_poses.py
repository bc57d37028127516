"""The topic `target_poses`."""

from geometry_msgs.msg import PoseArray

from ik_node.errors import RequestError, listing
from ik_node.motion.streams.streams import POSES
from ik_node.ros.convert.stamped import walk_pose_array
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.pose_stream import PoseStreamEndpoint


class TargetPosesTopic(PoseStreamEndpoint):
    """The arm follows these poses, one for each of `tip_links`."""

    name = POSES
    kind = PoseArray
    walk = staticmethod(walk_pose_array)
    max_bytes = 8 * 2**10

    async def prepare(self, call: Call) -> None:
        tips = [chain.tip for chain in self.server.arm.tips]
        if len(call.request.poses) != len(tips):
            raise RequestError(
                f"target_poses has {len(call.request.poses)} poses, and needs one for each of "
                f"tip_links: {listing(tips)}"
            )
        await super().prepare(call)
