"""Having a running goal go round an obstacle that has appeared across its way."""

from functools import partial
from typing import TYPE_CHECKING

from ik_node.motion.goal_dispatcher import GoalDispatcher
from ik_node.motion.requests import MotionRequest
from ik_node.motion.sources.goal import ActiveGoal
from ik_node.refusal import Refusal
from ik_node.status import Status

if TYPE_CHECKING:
    from ik_node.motion.supervisor import Supervisor


class Replanner:
    """The goal stays the active source while it brakes and waits. So a stop, a cancel, a fault or a
    newer goal ends it as at any other time, and with that its planning."""

    def __init__(self, supervisor: "Supervisor", dispatcher: GoalDispatcher) -> None:
        self._supervisor, self._dispatcher = supervisor, dispatcher

    def request(self) -> MotionRequest | None:
        """What to plan, if the running goal may be planned anew."""
        goal, settings = self._supervisor.running_goal, self._supervisor.settings
        if goal is None or goal.replanning or goal.replans >= settings.max_replans:
            return None
        return goal.request.resumed(goal.waypoint, settings)

    def begin(self, request: MotionRequest) -> None:
        """Once the brake has gone out."""
        goal = self._supervisor.running_goal
        assert goal is not None
        goal.replans, goal.replanning = goal.replans + 1, True
        self._dispatcher.scheduler.spawn(partial(self._replan, goal, request))

    async def _replan(self, goal: ActiveGoal, request: MotionRequest) -> None:
        supervisor, settings = self._supervisor, self._supervisor.settings

        def wanted() -> None:
            if supervisor.running_goal is not goal:
                raise Refusal(Status.PREEMPTED, "the goal has ended")

        def admit() -> None:
            wanted()
            supervisor.check_ready()

        result = await self._dispatcher.dispatch(request, settings, True, admit, wanted)
        if result.sent:
            goal.on_replanned(result, request.velocity_scale or settings.velocity_scale)
            supervisor.message = goal.message
        elif supervisor.running_goal is goal:
            goal.result.failed_waypoint = result.failed_waypoint
            supervisor.stop(result.status, result.message)
