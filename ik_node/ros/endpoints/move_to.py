"""The `move_to` action."""

from rclpy.action import ActionServer
from rclpy.action.server import ServerGoalHandle

from ik_node.action import MoveTo
from ik_node.motion.arbiter import Ticket
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.goals.requests import IKRequest
from ik_node.ros.convert.messages import positions_of
from ik_node.ros.convert.request_parser import motion_request
from ik_node.ros.endpoints.action import MotionAction
from ik_node.ros.motion_server import MotionServer


class MoveAction(MotionAction):
    def __init__(self, server: MotionServer) -> None:
        super().__init__(server, MoveTo)
        ActionServer(server.node, MoveTo, "move_to", **self._options())

    async def _run(self, handle: ServerGoalHandle, ticket: Ticket, result: MoveTo.Result) -> bool:
        server, fields = self._server, handle.request
        target: IKRequest | dict[str, float]
        if server.posture and not fields.joints.position:
            target = server.posture(fields.joints.name)
        else:
            target = positions_of(fields.joints, "joints")
        if not target:
            target = server.parser.for_request(fields, await server.resolve_goal(fields.target))
        goal = await server.start_goal(motion_request(fields, target), ticket)
        return await self._follow(goal, handle, result)

    def _feedback(self, goal: ActiveGoal) -> MoveTo.Feedback:
        feedback = MoveTo.Feedback(progress=float(goal.share_done))
        feedback.position_error, feedback.orientation_error = goal.errors
        return feedback
