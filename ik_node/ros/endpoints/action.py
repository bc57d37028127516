"""What the actions share: a goal's ticket, its cancel, its feedback and its end."""

import time
from abc import ABC, abstractmethod
from typing import Any

from rclpy.action import CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup

from ik_node.motion.arbiter import Ticket
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.runtime.entities import REQUESTS
from ik_node.status import Status

_FEEDBACK_PERIOD = 0.05  # s


class MotionAction(ABC):
    """Every goal is accepted, since only a result can say why one is refused."""

    def __init__(self, server: MotionServer, kind: Any) -> None:
        self._server, self._kind = server, kind
        self.tickets: dict[bytes, Ticket] = {}  # of the goals that have no result yet

    def _options(self) -> dict[str, Any]:
        """For rclpy's ActionServer."""
        return {
            "execute_callback": self._execute,
            "handle_accepted_callback": self._accept,
            "cancel_callback": self._cancel,
            "callback_group": ReentrantCallbackGroup(),
            "goal_service_qos_profile": REQUESTS,
            "result_service_qos_profile": REQUESTS,
            "cancel_service_qos_profile": REQUESTS,
            "result_timeout": 60,
        }

    @abstractmethod
    async def _run(self, handle: ServerGoalHandle, ticket: Ticket, result: Any) -> bool:
        """Fill in the result. Returns whether the goal went as far as it was meant to."""

    @abstractmethod
    def _feedback(self, goal: ActiveGoal) -> Any: ...

    def _new_ticket(self) -> Ticket:
        self._server.requests_read += 1
        return self._server.supervisor.arbiter.ticket()

    def _accept(self, handle: ServerGoalHandle) -> None:
        if key_of(handle) not in self.tickets:
            self.tickets[key_of(handle)] = self._new_ticket()
        handle.execute()

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if ticket := self.tickets.get(key_of(handle)):
            try:
                with self._server as supervisor:
                    supervisor.cancel(ticket)
            except Exception as error:
                self._server.refusal_for(error)
        return CancelResponse.ACCEPT

    async def _execute(self, handle: ServerGoalHandle) -> Any:
        result, succeeded = self._kind.Result(), False
        try:
            await self._server.obstacles.applied()
            self._server.refresh_settings()
            succeeded = await self._run(handle, self.tickets[key_of(handle)], result)
        except Exception as error:
            refusal = self._server.refusal_for(error)
            result.status, result.message = int(refusal.status), refusal.message
        del self.tickets[key_of(handle)]
        result.success = result.status == Status.OK
        if succeeded:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result

    async def _follow(self, goal: ActiveGoal, handle: ServerGoalHandle, result: Any) -> bool:
        """Give feedback until the goal has ended, and then do as `_run` does."""
        due = 0.0
        while goal.outcome is None:
            if time.monotonic() >= due:
                due = time.monotonic() + _FEEDBACK_PERIOD
                handle.publish_feedback(self._feedback(goal))
            await self._server.scheduler.next_tick()
        status, result.message = goal.outcome
        result.status, (result.position_error, result.orientation_error) = int(status), goal.errors
        # An approximate move succeeds too, with the status of what it falls short of.
        return goal.result.sent is not None and status is goal.result.status


def key_of(identified: Any) -> bytes:
    """The goal's id, from its handle or its request."""
    return bytes(identified.goal_id.uuid)
