"""The `move_to` action."""

import time

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup

from ik_node.action import MoveTo
from ik_node.motion.arbiter import Ticket
from ik_node.motion.requests import IKRequest
from ik_node.motion.sources.goal import ActiveGoal
from ik_node.ros.entities import REQUESTS
from ik_node.ros.messages import positions_of
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.request_parser import motion_request
from ik_node.status import Status

_FEEDBACK_PERIOD = 0.05  # s


class MoveAction:
    """Every goal is accepted, since only a result can say why one is refused."""

    def __init__(self, server: MotionServer) -> None:
        self._server = server
        self.tickets: dict[bytes, Ticket] = {}  # of the goals that have no result yet
        self._action_server = ActionServer(
            server.node,
            MoveTo,
            "move_to",
            self._execute,
            handle_accepted_callback=self._accept,
            cancel_callback=self._cancel,
            callback_group=ReentrantCallbackGroup(),
            goal_service_qos_profile=REQUESTS,
            result_service_qos_profile=REQUESTS,
            cancel_service_qos_profile=REQUESTS,
            result_timeout=60,
        )

    def _accept(self, handle: ServerGoalHandle) -> None:
        self._server.requests_read += 1
        self.tickets[bytes(handle.goal_id.uuid)] = self._server.supervisor.arbiter.ticket()
        handle.execute()

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if ticket := self.tickets.get(bytes(handle.goal_id.uuid)):
            try:
                with self._server as supervisor:
                    supervisor.cancel(ticket)
            except Exception as error:
                self._server.refusal_for(error)
        return CancelResponse.ACCEPT

    async def _execute(self, handle: ServerGoalHandle) -> MoveTo.Result:
        result, on_arrival = MoveTo.Result(), None
        try:
            goal = await self._start(handle.request, self.tickets[bytes(handle.goal_id.uuid)])
            status, result.message = await self._give_feedback(goal, handle)
            result.position_error, result.orientation_error = goal.errors
            on_arrival = goal.result.status if goal.result.sent else None
        except Exception as error:
            refusal = self._server.refusal_for(error)
            status, result.message = refusal.status, refusal.message
        del self.tickets[bytes(handle.goal_id.uuid)]
        result.success, result.status = status is Status.OK, int(status)
        if status is on_arrival:  # if only as near as allow_approximate could take it
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result

    async def _start(self, fields: MoveTo.Goal, ticket: Ticket) -> ActiveGoal:
        server = self._server
        await server.obstacles.applied()
        server.refresh_settings()
        goal: IKRequest | dict[str, float] = positions_of(fields.joints, "joints")
        if not goal:
            goal = server.parser.for_request(fields, await server.resolve_goal(fields.target))
        return await server.start_goal(motion_request(fields, goal), ticket)

    async def _give_feedback(
        self, goal: ActiveGoal, handle: ServerGoalHandle
    ) -> tuple[Status, str]:
        """Until the goal has its outcome, which it returns."""
        due = 0.0
        while goal.outcome is None:
            if time.monotonic() >= due:
                due = time.monotonic() + _FEEDBACK_PERIOD
                feedback = MoveTo.Feedback(progress=float(goal.share_done))
                feedback.position_error, feedback.orientation_error = goal.errors
                handle.publish_feedback(feedback)
            await self._server.scheduler.next_tick()
        return goal.outcome
