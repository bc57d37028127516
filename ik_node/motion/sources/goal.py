"""The source for a goal under way: how near the arm is to it, and how it ends."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from ik_node.model.poses import Array, pose_distance, worst_distance
from ik_node.motion.arbiter import Ticket
from ik_node.motion.arm import Arm
from ik_node.motion.execution.command import Handover, Plan
from ik_node.motion.execution.execution_monitor import ExecutionMonitor
from ik_node.motion.execution.joint_state_monitor import JointStateMonitor
from ik_node.motion.requests import MotionRequest, PlanResult
from ik_node.motion.settings import MotionSettings
from ik_node.motion.sources.goal_planner import GoalPlanner
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.path_timing import slowed
from ik_node.trajectory.validator import TrajectoryValidator

_ARRIVED = 0.003  # rad or m; a joint that rests this near its goal is not waited for
_RESCALE_PERIOD = 0.1  # s between tries to change the speed


def settled_short(metres: float, radians: float) -> tuple[Status, str]:
    return Status.NOT_FOLLOWING, (
        f"the arm settled {metres:.4f} m and {radians:.4f} rad from the goal, outside "
        "goal_tolerance; it may sag, or be blocked"
    )


@dataclass(eq=False)
class ActiveGoal:
    request: MotionRequest
    ticket: Ticket
    result: PlanResult
    velocity_scale: float  # of its running command
    arm: Arm
    joint_states: JointStateMonitor
    validator: TrajectoryValidator
    outcome: tuple[Status, str] | None = None  # once it has ended
    errors: tuple[float, float] = (math.nan, math.nan)  # m and rad, as last measured
    share_done: float = 0.0

    def __post_init__(self) -> None:
        self.status, self.message = self.result.status, self.result.message
        self._earlier_scale, self._next_rescale = self.velocity_scale, -math.inf
        self.measure()

    def measure(self) -> None:
        with contextlib.suppress(KeyError):  # a goal may be refused for lack of joint states
            pose, trajectory = self.request.pose, self.result.trajectory
            if pose or self.result.q is not None:
                self.errors = self._errors(pose.target if pose else None)
            if trajectory and self.outcome is None:
                postures = (
                    trajectory.states[0, 0],
                    self.joint_states.of(self.arm.driven.joint_names),
                )
                gaps = self.arm.difference(trajectory.goal, np.array(postures))
                whole, left = np.linalg.norm(gaps, axis=1)
                self.share_done = max(self.share_done, float(1 - left / max(whole, 1e-9)))

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        """Only to catch up with a changed `velocity_scale`. A straight line can only be slowed."""
        scale = self.request.velocity_scale or settings.velocity_scale
        faster_line = self.request.straight_line and scale > self.velocity_scale
        return scale != self.velocity_scale and not faster_line and now >= self._next_rescale

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        self._next_rescale = start.time + _RESCALE_PERIOD
        planner = GoalPlanner(self.request, start, self.validator, settings)
        scale, remaining = planner.velocity_scale, start.driven_remaining
        envelope, revision = start.envelope(scale, self.arm.n), self.validator.scene_revision()
        plan = None
        if not self.request.straight_line:
            with contextlib.suppress(Refusal):  # it may work further on
                plan = Plan(planner.direct(remaining.goal), scale, revision)
        else:
            for slower in slowed(
                remaining, scale / self.velocity_scale, self.arm.plan_limits(scale)
            ):
                with contextlib.suppress(Refusal):
                    self.validator.check_limits(slower, envelope)
                    plan = Plan(slower, scale)
                    break
        if plan:
            self._earlier_scale, self.velocity_scale = self.velocity_scale, scale
        return plan

    def on_refused(self, refusal: Refusal) -> None:
        self.velocity_scale = self._earlier_scale

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        assert monitor is not None
        if not (monitor.settled or monitor.rests_within(_ARRIVED)):
            return False
        metres, radians = self._errors()
        oriented = self.request.pose is None or self.request.pose.pose_tolerance.orients
        turned = oriented and radians > settings.goal_orientation_tolerance
        if metres <= settings.goal_tolerance and not turned:
            self.share_done = 1.0
            self.message = "arrived" if self.status is Status.OK else self.message
            return True
        if monitor.settled:
            self.status, self.message = settled_short(metres, radians)
        return monitor.settled

    def _errors(self, target: Array | None = None) -> tuple[float, float]:
        """From the measured tool to the target, or to where the plan ends; for a joint goal, the
        worst of all tools."""
        pose, q = self.request.pose, self.result.q
        chains = [pose.chain] if pose else self.arm.chains
        measured = [chain.fk(self.joint_states.of(chain.joint_names)) for chain in chains]
        if target is not None:
            return pose_distance(measured[0], target)
        assert q is not None
        ends = [chain.fk(q if pose else q[self.arm.driven.columns(chain)]) for chain in chains]
        return worst_distance(measured, ends)
