"""Planning and timing a path for the arm, from rest. A line and a detour are paths of one leg."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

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
from ik_node.planning.path_planner import PathPlanner
from ik_node.planning.waypoint import FREE, Leg
from ik_node.planning.waypoint_path import WaypointPath, details_of, remarks_on
from ik_node.refusal import Checkpoint, Interrupted, Refusal, checkpoint_of
from ik_node.solver.tolerance import parse_tolerance
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.path_timing import PathTiming, TimedPath, trajectory_of

_NO_POSE = parse_tolerance(1.0, 1.0)  # the tolerance of a leg whose target is joint values


@dataclass(frozen=True, eq=False)
class PathGoals:
    """Each method fills in a result, and raises a Refusal if nothing may move."""

    arm: Arm
    limits: Limits  # of the controlled joints, with the velocity scale applied
    settings: MotionSettings
    max_travel: float
    checkpoint: Checkpoint

    @classmethod
    def of(
        cls, request: MotionRequest, arm: Arm, settings: MotionSettings, checkpoint: Checkpoint
    ) -> "PathGoals":
        return cls(
            arm=arm,
            limits=arm.limits.scaled(request.velocity_scale or settings.velocity_scale)[: arm.n],
            settings=settings,
            max_travel=request.max_joint_travel or settings.max_joint_travel,
            checkpoint=checkpoint,
        )

    def path(self, result: PlanResult, goal: PathGoal, start: Array, partial: bool = False) -> None:
        """Plan a path through waypoints. With `partial`, time a failed one as far as it goes."""
        planner = replace(self._planner(goal.chain), tolerance=goal.tolerance)
        self._timing.check_before_planning(planner, goal.legs)
        try:
            path = _plan(result, planner, start, goal.legs)
        except RequestError as error:
            raise Refusal(Status.INVALID_REQUEST, str(error), error.cause) from None
        result.fraction = path.fraction
        if not (path.success or partial):
            raise Refusal(path.status, path.message, path.cause)
        timed = _time(result, self._timing, path)
        result.q = path.q[-1]
        result.waypoint_times = timed.waypoint_times
        result.outcome = Outcome(Status.OK, timed.message) if path.success else Outcome.of(path)

    def detour(self, result: PlanResult, goals: Sequence[Array], start: Array) -> None:
        """Plan around the obstacles to any of these configurations of the controlled joints."""
        moves = (np.array(goals) != start).any(axis=0)
        chain = max(self.arm.chains, key=lambda chain: moves[self.arm.columns_of(chain)].sum())
        leg = Leg(0, {}, _NO_POSE, kind=FREE, detour_goals=goals)
        path = self._planner(chain).plan(start, [leg])
        if failure := details_of(path).failure:
            raise failure
        _time(result, self._timing, path)
        result.remark("it goes around an obstacle")

    def line(self, result: PlanResult, pose: IKRequest, start: Array, approximate: bool) -> None:
        """Plan a straight line at an even speed. With `approximate`, go as far as is possible.

        The caller checks it for collisions, since a blocked line is refused as a whole.
        """
        planner = replace(self._planner(pose.chain), scene=None, greedy=True)
        path = _plan(result, planner, start, [Leg(0, pose.target, pose.pose_tolerance)])
        result.q = path.q[-1, planner.columns]
        if failure := details_of(path).failure:
            length, _ = pose_distance(pose.chain.fk(start[planner.columns]), pose.target)
            message = (
                f"the straight line fails after {failure.progress:.0%} "
                f"({failure.progress * length:.3f} m): {failure}"
            )
            if not approximate or len(path.q) == 1 or _too_far_to_approach(pose, result.q):
                raise Refusal(failure.status, message, failure.cause)
            result.outcome = Outcome(failure.status, f"{message}; going that far", failure.cause)
        for remark in remarks_on(path):
            result.remark(remark)
        for extreme in (path.q.min(axis=0), path.q.max(axis=0)):
            check_travel(self.arm.controlled_joints, start, extreme, self.max_travel)
        _time(result, replace(self._timing, even_speed=True), path)

    def _planner(self, chain: Chain) -> PathPlanner:
        self.arm.columns_of(chain)  # refuses a chain with joints that are not controlled
        return PathPlanner(
            chain=chain,
            joints=self.arm.controlled_joints,
            scene=self.arm.scene,
            max_travel=self.max_travel,
            timeout=self.settings.planning_timeout,
            checkpoint=self.checkpoint,
        )

    @property
    def _timing(self) -> PathTiming:
        return PathTiming(
            limits=self.limits,
            capped=self.arm.chains,
            max_tool_speed=self.settings.max_tool_speed,
            checkpoint=self.checkpoint,
        )


def _plan(
    result: PlanResult, planner: PathPlanner, start: Array, legs: Sequence[Leg]
) -> WaypointPath:
    began = time.monotonic()
    path = planner.plan(start, legs)
    result.solve_time = time.monotonic() - began
    return path


def _time(result: PlanResult, timing: PathTiming, path: WaypointPath) -> TimedPath:
    timed = timing.timed(path)
    result.trajectory = trajectory_of(timed)
    result.on_path = True
    return timed


def _too_far_to_approach(pose: IKRequest, q: Array) -> bool:
    ik = DifferentialIK(pose.chain)
    return ik.descend(pose.target, q, pose.pose_tolerance, steps=DESCENT_STEPS).too_far


def plan_only(
    request: MotionRequest,
    arm: Arm,
    start: Array,
    settings: MotionSettings,
    wanted: Callable[[], None],
    partial: bool = False,
) -> PlanResult:
    """Plan a path from any start, with no effect on the arm. `wanted` may raise a Refusal."""
    assert isinstance(request.goal, PathGoal)
    result = PlanResult()
    goals = PathGoals.of(request, arm, settings, checkpoint_of(wanted))
    try:
        goals.path(result, request.goal, start, partial)
    except Interrupted as interrupted:
        result.refuse(interrupted.refusal)
    except Refusal as refusal:
        result.refuse(refusal)
    return result
