"""The action `move_to`."""

from ik_node.action import MoveTo
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.goals.ik_request import IKRequest
from ik_node.ros.convert.messages import positions_of
from ik_node.ros.convert.request_parser import motion_request
from ik_node.ros.endpoints.base.action import ActionEndpoint, GoalCall


class MoveToAction(ActionEndpoint):
    """Moves to a pose or to joint values, and reports the arrival."""

    name = "move_to"
    kind = MoveTo
    name_fields = ("tip_link", "mode")

    async def execute(self, call: GoalCall) -> None:
        request = motion_request(call.request, await self._target(call.request))
        await self.follow(await self.server.start_goal(request, call.ticket), call)

    def feedback(self, goal: ActiveGoal) -> MoveTo.Feedback:
        feedback = MoveTo.Feedback(progress=float(goal.share_done))
        feedback.position_error, feedback.orientation_error = goal.errors
        return feedback

    async def _target(self, fields: MoveTo.Goal) -> IKRequest | dict[str, float]:
        server = self.server
        if server.named_posture and not fields.joints.position:
            joints = server.named_posture(fields.joints.name)
        else:
            joints = positions_of(fields.joints, "joints")
        return joints or server.parser.for_request(fields, await server.resolve_goal(fields.target))
