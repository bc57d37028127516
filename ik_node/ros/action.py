"""The `move_to` action."""

import time

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup

from ik_node.action import MoveTo
from ik_node.motion.errand import Errand
from ik_node.motion.orders import Order
from ik_node.motion.route import Query
from ik_node.ros.messages import positions_of
from ik_node.ros.queries import move_for
from ik_node.ros.station import Station
from ik_node.status import Status

_FEEDBACK_PERIOD = 0.05


class MoveAction:
    """Every goal is accepted, since only a result can say why one is refused."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self.orders: dict[bytes, Order] = {}  # of the goals that have no result yet
        self._server = ActionServer(
            station.node,
            MoveTo,
            "move_to",
            self._execute,
            handle_accepted_callback=self._accept,
            cancel_callback=self._cancel,
            callback_group=ReentrantCallbackGroup(),
            result_timeout=60,
        )

    def _accept(self, handle: ServerGoalHandle) -> None:
        self.orders[bytes(handle.goal_id.uuid)] = self._station.commander.orders.new()
        handle.execute()

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if order := self.orders.get(bytes(handle.goal_id.uuid)):
            with self._station as commander:
                commander.cancel(order)
        return CancelResponse.ACCEPT

    async def _execute(self, handle: ServerGoalHandle) -> MoveTo.Result:
        result, moved = MoveTo.Result(), None
        try:
            errand = await self._set_out(handle.request, self.orders[bytes(handle.goal_id.uuid)])
            status, result.message = await self._accompany(errand, handle)
            result.position_error, result.orientation_error = errand.errors
            moved = errand.route.status if errand.route.command else None
        except Exception as error:
            refusal = self._station.refusal_for(error)
            status, result.message = refusal.status, refusal.message
        del self.orders[bytes(handle.goal_id.uuid)]
        result.success, result.status = status is Status.OK, int(status)
        if status is moved:  # it arrived, if only as near as allow_approximate could take it
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result

    async def _set_out(self, goal: MoveTo.Goal, order: Order) -> Errand:
        station = self._station
        station.refresh_settings()
        to: Query | dict[str, float] = positions_of(goal.joints, "joints")
        if not to:
            to = station.queries.for_request(goal, await station.resolve_goal(goal.target))
        return await station.pursue(move_for(goal, to), order)

    async def _accompany(self, errand: Errand, handle: ServerGoalHandle) -> tuple[Status, str]:
        due = 0.0
        while errand.outcome is None:
            if time.monotonic() >= due:
                due = time.monotonic() + _FEEDBACK_PERIOD
                feedback = MoveTo.Feedback(progress=float(errand.share_done))
                feedback.position_error, feedback.orientation_error = errand.errors
                handle.publish_feedback(feedback)
            await self._station.waiting.next_tick()
        return errand.outcome
