"""Planning a path or a straight line for the arm, from rest."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ik_node.cause import Cause
from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.errors import RequestError
from ik_node.model.chain import Chain
from ik_node.model.poses import Array, pose_distance
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.ik_request import IKRequest
from ik_node.motion.goals.path_goal import PathGoal
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.outcome import Outcome
from ik_node.planning.direct import check_travel
from ik_node.planning.goal_solutions import DESCENT_STEPS
from ik_node.planning.path_planner import PATH_TOLERANCE, PathPlanner
from ik_node.planning.waypoint import FREE, Leg, WaypointError
from ik_node.planning.waypoint_path import WaypointPath, orientation_given_up
from ik_node.refusal import Interrupted, Refusal, checkpoint_of
from ik_node.solver.tolerance import parse_tolerance
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.path_timing import PathTiming, trajectory_of


@dataclass(frozen=True, eq=False)
class PathGoals:
    """Each method fills in a result, and raises a Refusal if nothing may move."""

    arm: Arm
    limits: Limits  # of the controlled joints
    settings: MotionSettings
    max_travel: float
    checkpoint: Callable[[], None]

    @classmethod
    def of(
        cls,
        request: MotionRequest,
        arm: Arm,
        settings: MotionSettings,
        checkpoint: Callable[[], None],
    ) -> "PathGoals":
        limits = arm.limits.scaled(request.velocity_scale or settings.velocity_scale)[: arm.n]
        max_travel = request.max_joint_travel or settings.max_joint_travel
        return cls(arm, limits, settings, max_travel, checkpoint)

    def path(
        self, result: PlanResult, request: PathGoal, start: Array, partial: bool = False
    ) -> None:
        """With `partial`, a path that fails is timed as far as it goes."""
        arm, started = self.arm, time.monotonic()
        own, planner = (
            arm.columns_of(request.chain),
            self._planner(request.chain, request.tolerance),
        )
        try:
            traced = planner.plan(start, request.legs)
        except RequestError as error:
            cause = Cause(waypoint=error.waypoint if isinstance(error, WaypointError) else None)
            raise Refusal(Status.INVALID_REQUEST, str(error), cause) from None
        path = WaypointPath(request.chain, start, own, request.legs, traced)
        result.fraction = path.fraction
        cause = Cause(waypoint=path.failed_waypoint)
        result.solve_time = time.monotonic() - started
        if not (path.success or partial):
            raise Refusal(path.status, path.message, cause)
        timed = self._timing(False).timed(path)
        result.q = path.q[-1]
        message = timed.message if path.success else path.message
        result.outcome = Outcome(path.status, message, cause)
        result.trajectory, result.waypoint_times = trajectory_of(timed), timed.waypoint_times
        result.on_path = True

    def detour(self, result: PlanResult, goals: Sequence[Array], start: Array) -> None:
        """Around the obstacles to any of these postures, with the chain that has most to move."""
        moved, leg = (np.array(goals) != start).any(axis=0), Leg(0, {}, parse_tolerance(1, 1), FREE)
        chain = max(self.arm.chains, key=lambda chain: moved[self.arm.columns_of(chain)].sum())
        traced = self._planner(chain, PATH_TOLERANCE).detour(start, goals, leg)
        if traced.failure:
            raise traced.failure
        path = WaypointPath(chain, start, self.arm.columns_of(chain), [leg], traced)
        result.trajectory, result.on_path = trajectory_of(self._timing(False).timed(path)), True
        result.remark("it goes around an obstacle")

    def line(self, result: PlanResult, pose: IKRequest, start: Array, approximate: bool) -> None:
        """Plan a straight line at an even pace.

        The caller checks it for collisions, since a blocked line is refused whole.
        """
        arm, started, chain = self.arm, time.monotonic(), pose.chain
        own, leg = arm.columns_of(chain), Leg(0, pose.target, pose.pose_tolerance)
        planner = PathPlanner(chain, arm.joints[: arm.n], checkpoint=self.checkpoint)
        traced = planner.line(start, leg)
        path = WaypointPath(chain, start, own, [leg], traced)
        result.q, result.solve_time = path.q[-1, own], time.monotonic() - started
        if failure := traced.failure:
            metres = failure.place * pose_distance(chain.fk(start[own]), pose.target)[0]
            message = (
                f"the straight line fails after {failure.place:.0%} ({metres:.3f} m): {failure}"
            )
            rest = pose.target, result.q, pose.pose_tolerance, None, DESCENT_STEPS
            if (
                not (approximate and traced.sections)
                or DifferentialIK(chain).descend(*rest).too_far
            ):
                raise Refusal(failure.status, message)
            result.outcome = Outcome(failure.status, f"{message}; going that far")
        for remark in orientation_given_up(path):
            result.remark(remark)
        for extreme in (np.min(path.q, axis=0), np.max(path.q, axis=0)):
            check_travel(arm.joints[: arm.n], start, extreme, self.max_travel)
        result.trajectory, result.on_path = trajectory_of(self._timing(True).timed(path)), True

    def _planner(self, chain: Chain, tolerance: float) -> PathPlanner:
        arm, search = self.arm, (self.max_travel, self.checkpoint, self.settings.planning_timeout)
        return PathPlanner(chain, arm.joints[: arm.n], arm.scene, tolerance, *search)

    def _timing(self, even_pace: bool) -> PathTiming:
        tool_speed = self.arm.chains, self.settings.max_tool_speed
        return PathTiming(self.limits, *tool_speed, even_pace, self.checkpoint)


def plan_only(
    request: MotionRequest,
    arm: Arm,
    start: Array,
    settings: MotionSettings,
    wanted: Callable[[], None],
    partial: bool = False,
) -> PlanResult:
    """A path from any posture, which has nothing to do with the arm's motion or its controller."""
    assert isinstance(request.goal, PathGoal)
    result, goals = PlanResult(), PathGoals.of(request, arm, settings, checkpoint_of(wanted))
    try:
        goals.path(result, request.goal, start, partial)
    except Interrupted as interrupted:
        result.refuse(interrupted.refusal)
    except Refusal as refusal:
        result.refuse(refusal)
    return result
