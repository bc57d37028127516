"""The topic `target_pose`."""

import asyncio

from geometry_msgs.msg import PoseStamped

from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.pose_goal import PoseGoal
from ik_node.motion.streams.streams import POSE
from ik_node.ros.convert.stamped import walk_pose_stamped
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.pose_stream import PoseStreamEndpoint

_GOAL_PERIOD = 0.02  # s between poses that are taken as goals, since each needs a whole search


class TargetPoseTopic(PoseStreamEndpoint):
    """The arm follows these poses. With `target_mode: goal`, each one is a goal instead."""

    name = POSE
    kind = PoseStamped
    walk = staticmethod(walk_pose_stamped)

    async def handle(self, call: Call) -> None:
        if self.server.settings.target_mode == "follow":
            await super().handle(call)
        else:
            await self._start_goal(call)

    async def _start_goal(self, call: Call) -> None:
        server = self.server
        pose = server.parser.for_topic(await self.resolve(call))
        goal = await server.start_goal(MotionRequest(PoseGoal(pose)), call.ticket)
        await asyncio.sleep(_GOAL_PERIOD)
        if goal.result.sent is None:
            raise goal.result.outcome.as_refusal()
        server.reporter.clear_refusal()
