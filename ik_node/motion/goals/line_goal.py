"""A goal for a pose, which the tool reaches along a straight line."""

from dataclasses import dataclass

from ik_node.model.poses import Array
from ik_node.motion.goals.goal import Goal
from ik_node.motion.goals.ik_request import IKRequest
from ik_node.motion.goals.measurement import Measurement, Snapshot
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.goals.planner import GoalPlanner


@dataclass(frozen=True, eq=False)
class LineGoal(Goal):
    """Move the tool to the pose on a straight line. It takes no detour, and is not replanned."""

    pose: IKRequest

    def plan(self, planner: GoalPlanner, result: PlanResult) -> None:
        planner.paths.line(result, self.pose, planner.start, planner.allow_approximate)
        assert result.trajectory
        planner.validator.check_collisions(result.trajectory)

    def measure(self, snapshot: Snapshot) -> Measurement:
        return Measurement(
            errors=snapshot.errors_to_pose(self.pose.chain, self.pose.target),
            to_end=snapshot.errors_to_end([self.pose.chain]),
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
