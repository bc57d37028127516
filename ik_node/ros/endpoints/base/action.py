"""The base class of the actions that move the arm."""

import time
from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

from ik_node.motion.goals.active_goal import ActiveGoal, Phase
from ik_node.motion.outcome import Outcome
from ik_node.ros.convert.messages import fill_binding_limit, fill_outcome
from ik_node.ros.endpoints.base.endpoint import Arrived, Call, Endpoint
from ik_node.ros.runtime.action import ActionServer, Execution, GoalHandle

_FEEDBACK_PERIOD = 0.05  # s


@dataclass
class GoalCall(Call):
    """A call whose request is a goal, and whose response is its result."""

    handle: GoalHandle
    succeeded: bool = False  # an approximate move succeeds too, with another status than OK


class ActionEndpoint(Endpoint):
    """A subclass writes `execute` and `feedback`. A cancel brakes the goal's motion."""

    def offer(self) -> None:
        self.action = ActionServer(self.server.node, self.kind, self.name, self)

    @abstractmethod
    async def execute(self, call: GoalCall) -> None:
        """Run the goal to its end, and fill in the result. Raise to refuse it."""

    @abstractmethod
    def feedback(self, goal: ActiveGoal) -> Any:
        """The feedback message for a running goal."""

    async def end_of(self, goal: ActiveGoal, call: GoalCall) -> Outcome:
        """Publish feedback until the goal has ended."""
        next_feedback = 0.0
        while goal.outcome is None:
            if time.monotonic() >= next_feedback:
                next_feedback = time.monotonic() + _FEEDBACK_PERIOD
                self._publish_feedback(goal, call.handle)
            await self.server.next_tick()
        return goal.outcome

    async def follow(self, goal: ActiveGoal, call: GoalCall) -> None:
        """Wait for the goal's end, and fill in `success`, `status`, `message` and the errors."""
        result = call.response
        fill_outcome(result, await self.end_of(goal, call))
        result.position_error, result.orientation_error = goal.errors
        result.progress = float(goal.share_done)
        fill_binding_limit(result, goal.result.binding_limit)
        call.succeeded = goal.phase is Phase.ARRIVED

    async def handle(self, call: Call) -> None:
        assert isinstance(call, GoalCall)
        await self.execute(call)

    def accept(self, digested: Arrived) -> Execution:
        return partial(self._run, digested, self._call_for(digested, self.kind.Result()))

    async def _run(self, arrived: Arrived, call: Call, handle: GoalHandle) -> tuple[bool, Any]:
        goal_call = GoalCall(call.request, call.response, call.ticket, call.read_at, handle)
        handle.on_cancel = partial(self._cancel, call)
        if handle.is_cancel_requested:
            self._cancel(call)
        self.server.open_goals += 1
        await self._serve(arrived, goal_call)
        self.server.open_goals -= 1
        return goal_call.succeeded, call.response

    def _publish_feedback(self, goal: ActiveGoal, handle: GoalHandle) -> None:
        try:
            handle.publish_feedback(self.feedback(goal))
        except Exception as error:  # the arm goes on, so the goal must not end here
            self.server.log_error(error)

    def _cancel(self, call: Call) -> None:
        try:
            with self.server as supervisor:
                supervisor.cancel(call.ticket)
        except Exception as error:
            self.server.refusal_for(error)
