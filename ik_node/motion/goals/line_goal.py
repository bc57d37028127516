"""A goal for a pose, which the tool reaches along a straight line."""

from dataclasses import dataclass, replace

from ik_node.model.poses import Array, pose_distance
from ik_node.motion.goals.goal import Goal
from ik_node.motion.goals.ik_request import IKRequest
from ik_node.motion.goals.measurement import Measurement, Snapshot
from ik_node.motion.goals.paths import time_path
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.goals.planner import GoalPlanner
from ik_node.motion.outcome import Outcome
from ik_node.planning.direct import check_travel
from ik_node.planning.goal_solutions import DESCENT_STEPS
from ik_node.planning.waypoint import Leg
from ik_node.planning.waypoint_path import details_of, remarks_on
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK


@dataclass(frozen=True, eq=False)
class LineGoal(Goal):
    """Move the tool to the pose on a straight line. It takes no detour, and is not replanned."""

    pose: IKRequest

    def plan(self, planner: GoalPlanner, result: PlanResult) -> None:
        """Plan the line at an even speed. An approximate move goes as far as is possible."""
        pose = self.pose
        start = planner.start
        path_planner = replace(planner.paths.planner(pose.chain), greedy=True)
        legs = [Leg(0, pose.target, pose.pose_tolerance)]
        path = planner.paths.plan_legs(result, path_planner, start, legs)
        result.q = path.q[-1, path_planner.columns]
        if failure := details_of(path).failure:
            length, _ = pose_distance(pose.chain.fk(start[path_planner.columns]), pose.target)
            message = (
                f"the straight line fails after {failure.progress:.0%} "
                f"({failure.progress * length:.3f} m): {failure}"
            )
            # A blocked line is refused as a whole.
            may_stop_short = planner.allow_approximate and failure.status is not Status.PATH_BLOCKED
            if not may_stop_short or len(path.q) == 1 or self._too_far_from(result.q):
                raise Refusal(failure.status, message, failure.cause)
            result.outcome = Outcome(failure.status, f"{message}; going that far", failure.cause)
        for remark in remarks_on(path):
            result.remark(remark)
        for extreme in (path.q.min(axis=0), path.q.max(axis=0)):
            check_travel(planner.arm.controlled_joints, start, extreme, planner.max_travel)
        time_path(result, replace(planner.paths.timing, even_speed=True), path)
        assert result.trajectory
        planner.validator.check_collisions(result.trajectory)

    def measure(self, snapshot: Snapshot) -> Measurement:
        return Measurement(
            errors=snapshot.errors_to_pose(self.pose.chain, self.pose.target),
            to_end=snapshot.errors_to_end([self.pose.chain]),
            joint_names=self.pose.chain.joint_names,
            share_done=snapshot.share_of_distance(),
            oriented=self.pose.pose_tolerance.orients,
        )

    def key(self) -> object:
        return self.pose.key()

    @property
    def on_path(self) -> bool:
        return True

    @property
    def target(self) -> Array:
        return self.pose.target

    def _too_far_from(self, q: Array) -> bool:
        """Whether the pose is so far out of reach that the arm should not go towards it."""
        pose = self.pose
        ik = DifferentialIK(pose.chain)
        return ik.descend(pose.target, q, pose.pose_tolerance, steps=DESCENT_STEPS).too_far
