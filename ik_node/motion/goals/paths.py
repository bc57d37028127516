"""The path planner and the path timing, as set up for one request. Paths begin at rest."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.planning.other_tips import plan_holding
from ik_node.planning.path_planner import PathPlanner
from ik_node.planning.waypoint import FREE, Leg
from ik_node.planning.waypoint_path import WaypointPath, details_of
from ik_node.refusal import Checkpoint
from ik_node.solver.tolerance import parse_tolerance
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.path_timing import PathTiming, TimedPath, trajectory_of

_NO_POSE = parse_tolerance(1.0, 1.0)  # the tolerance of a leg whose target is joint values


@dataclass(frozen=True, eq=False)
class Paths:
    """What line goals, path goals and detours share."""

    arm: Arm
    limits: Limits  # of the controlled joints, with the velocity scale applied
    settings: MotionSettings
    max_travel: float
    checkpoint: Checkpoint

    @classmethod
    def of(
        cls, request: MotionRequest, arm: Arm, settings: MotionSettings, checkpoint: Checkpoint
    ) -> "Paths":
        return cls(
            arm=arm,
            limits=arm.limits.scaled(request.velocity_scale or settings.velocity_scale)[: arm.n],
            settings=settings,
            max_travel=request.max_joint_travel or settings.max_joint_travel,
            checkpoint=checkpoint,
        )

    def detour(self, result: PlanResult, goals: Sequence[Array], start: Array) -> None:
        """Plan around the obstacles to any of these configurations of the controlled joints."""
        moves = (np.array(goals) != start).any(axis=0)
        chain = max(self.arm.chains, key=lambda chain: moves[self.arm.columns_of(chain)].sum())
        leg = Leg(0, {}, _NO_POSE, kind=FREE, detour_goals=goals)
        path = self.planner(chain).plan(start, [leg])
        if failure := details_of(path).failure:
            raise failure
        time_path(result, self.timing, path)
        result.remark("it goes around an obstacle")

    def plan_legs(
        self, result: PlanResult, planner: PathPlanner, start: Array, legs: Sequence[Leg]
    ) -> WaypointPath:
        """Plan a path that holds the other tips, and record in the result how long that took."""
        began = time.monotonic()
        path = plan_holding(planner, self.arm.tree, self.arm.chains, start, legs)
        result.solve_time = time.monotonic() - began
        return path

    def planner(self, chain: Chain) -> PathPlanner:
        """The planner for this chain. Refuses a chain with joints that are not controlled."""
        self.arm.columns_of(chain)
        return PathPlanner(
            chain=chain,
            joints=self.arm.controlled_joints,
            scene=self.arm.scene,
            max_travel=self.max_travel,
            timeout=self.settings.planning_timeout,
            checkpoint=self.checkpoint,
        )

    @property
    def timing(self) -> PathTiming:
        return PathTiming(
            limits=self.limits,
            capped=self.arm.chains,
            max_tool_speed=self.settings.max_tool_speed,
            checkpoint=self.checkpoint,
        )


def time_path(result: PlanResult, timing: PathTiming, path: WaypointPath) -> TimedPath:
    """Time a path, and make it the result's trajectory."""
    timed = timing.timed(path)
    result.trajectory = trajectory_of(timed)
    result.binding_limit = timed.binding_limit
    result.on_path = True
    return timed
