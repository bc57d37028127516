"""A goal for joint positions. A solution for several tips is executed as one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ik_node.config.motion_settings import MotionSettings
from ik_node.motion.goals.goal import Goal
from ik_node.motion.goals.measurement import Measurement, Snapshot
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.goals.planner import GoalPlanner
from ik_node.planning.direct import check_travel, nearest_turn
from ik_node.planning.joint_limits import checked_positions


@dataclass(frozen=True, eq=False)
class JointGoal(Goal):
    """Move the named joints, controlled or auxiliary, to these positions.

    The rest keep their commands, which are those in `others` if that names them.
    """

    positions: Mapping[str, float]
    others: Mapping[str, float] = field(default_factory=dict)

    def plan(self, planner: GoalPlanner, result: PlanResult) -> None:
        arm = planner.arm
        n = arm.n
        positions = checked_positions(self.positions, arm.joints, "commanded joint")
        present = np.append(planner.start, planner.handover.remaining.goal[n:])
        pairs = zip(arm.joint_names, present, strict=True)
        q = np.array([positions.get(name, self.others.get(name, now)) for name, now in pairs])
        q = nearest_turn(arm.limits.lower, q, present)
        check_travel(arm.joints[n:], present[n:], q[n:], planner.max_travel)
        auxiliary = zip(arm.joint_names[n:], q[n:].tolist(), strict=True)
        result.auxiliary = {name: position for name, position in auxiliary if name in positions}
        result.q = q[:n]
        planner.move_to_any(result, [result.q])

    def measure(self, snapshot: Snapshot) -> Measurement:
        names = snapshot.arm.controlled.joint_names
        q = snapshot.result.q
        if q is not None:  # the other joints may hang below their commands
            q = np.where([name in self.positions for name in names], q, snapshot.measured())
        errors = snapshot.errors_to_joints(snapshot.arm.chains, q)
        return Measurement(
            errors=errors,
            to_end=errors,
            joint_names=tuple(self.positions),
            share_done=snapshot.share_of_distance(),
        )

    def remaining(self, snapshot: Snapshot, settings: MotionSettings) -> Goal | None:
        if not settings.plan_around_obstacles:
            return None
        # Joints that the goal does not name must not stay where the brake leaves them.
        return JointGoal(self.positions, others=snapshot.planned_joints(math.inf))

    def needs_worker(self, planner: GoalPlanner, found: PlanResult) -> bool:
        return False

    def key(self) -> object:
        return dict(self.positions)
