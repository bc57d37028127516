"""Having a running goal go round an obstacle that has appeared across its way."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from ik_node.config.motion_settings import MotionSettings
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.goals.dispatcher import GoalDispatcher
from ik_node.motion.goals.requests import MotionRequest
from ik_node.planning.waypoint import FREE, JOINT, Leg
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
        return _rest_of_path(goal) if goal.request.path else _same_goal(goal, settings)

    def begin(self, request: MotionRequest) -> None:
        """Start planning the running goal anew. Call it once the brake has been sent."""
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


def _same_goal(goal: ActiveGoal, settings: MotionSettings) -> MotionRequest | None:
    request = goal.request
    if request.straight_line or not settings.plan_around_obstacles:
        return None
    if request.pose:
        return request
    return replace(request, goal={**_planned_at(goal, math.inf), **goal.result.auxiliary})


def _rest_of_path(goal: ActiveGoal) -> MotionRequest | None:
    """The request for what is left of the path; None unless the present leg is FREE.

    Waypoints that were passed stay in it as empty moves, so that the others keep their numbers.
    """
    path, at = goal.request.path, goal.waypoint
    assert path is not None
    if (leg := path.legs[at]).kind != FREE:
        return None
    if isinstance(leg.target, dict):
        leg = replace(leg, target=_planned_at(goal, goal.result.waypoint_times[at]) | leg.target)
    passed = [Leg(each.index, {}, each.tolerance, JOINT) for each in path.legs[:at]]
    return replace(goal.request, goal=replace(path, legs=[*passed, leg, *path.legs[at + 1 :]]))


def _planned_at(goal: ActiveGoal, time: float) -> dict[str, float]:
    """The joint values that the old plan had for that time.

    Joints that a goal does not name go there, and do not stay where the brake leaves them.
    """
    assert goal.result.trajectory is not None
    q = goal.result.trajectory.at(time)[0]
    return dict(zip(goal.arm.controlled.joint_names, q.tolist(), strict=True))
