"""The source for a goal under way: how near the arm is to it, and how it ends."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, MissedHandover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.model.poses import Array, pose_distance, worst_distance
from ik_node.motion.arbiter import Ticket
from ik_node.motion.goals.planner import GoalPlanner
from ik_node.motion.goals.requests import MotionRequest, PlanResult
from ik_node.planning.waypoint import Leg
from ik_node.refusal import Refusal
from ik_node.status import Status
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
    waypoint: int = 0  # of a path, that the tool is heading for, or dwells at
    replans: int = 0  # so far
    replanning: bool = False  # it brakes for a new obstacle, and waits for a way round

    def __post_init__(self) -> None:
        self.status, self.message = self.result.status, self.result.message
        self._next_rescale = self._progress = -math.inf
        self.measure(None)

    def measure(self, progress: float | None) -> None:
        """`progress` is the motion's, if there is one."""
        playback, trajectory = self.result.playback, self.result.trajectory
        if (
            playback
            and trajectory
            and progress is not None
            and not (self.outcome or self.replanning)
        ):
            self._progress = progress
            if self.request.path:
                time = playback.time(progress)
                self.share_done = max(self.share_done, time / trajectory.duration)
                self.waypoint = self._waypoint_at(time, self.request.path.legs)
        with contextlib.suppress(KeyError):  # a goal may be refused for lack of joint states
            if self.request.pose or self.result.q is not None:
                self.errors = self._errors(self._last_target())
            if trajectory and self.outcome is None and not self.request.path:
                postures = (
                    trajectory.states[0, 0],
                    self.joint_states.of(self.arm.controlled.joint_names),
                )
                gaps = self.arm.difference(trajectory.goal, np.array(postures))
                whole, left = np.linalg.norm(gaps, axis=1)
                self.share_done = max(self.share_done, float(1 - left / max(whole, 1e-9)))

    def _last_target(self) -> Array | None:
        """The pose that was asked for, unless the motion ends at joint values."""
        pose, path = self.request.pose, self.request.path
        target = pose.target if pose else path.legs[-1].target if path else None
        return None if isinstance(target, dict) else target

    def _waypoint_at(self, time: float, legs: Sequence[Leg]) -> int:
        """The waypoint that the tool heads for, or dwells at, at this time of the path.

        A new plan begins with it, so it never falls, nor rises before a dwell is over.
        """
        times = self.result.waypoint_times
        reached = int(times.searchsorted(time, side="right"))
        if reached and time < times[reached - 1] + legs[reached - 1].dwell:
            reached -= 1
        return max(self.waypoint, min(reached, len(times) - 1))

    def on_replanned(self, result: PlanResult, velocity_scale: float) -> None:
        self.result, self.velocity_scale, self.replanning = result, velocity_scale, False
        self.status, self.message, self.share_done = result.status, result.message, 0.0

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        """To catch up with a changed `velocity_scale`, or to send more of a long path."""
        scale, playback = (
            self.request.velocity_scale or settings.velocity_scale,
            self.result.playback,
        )
        due = playback.is_due(self._progress, scale) if playback else scale != self.velocity_scale
        return due and not self.replanning and now >= self._next_rescale

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        self._next_rescale = start.time + _RESCALE_PERIOD
        scale = self.request.velocity_scale or settings.velocity_scale
        if self.result.playback:
            return self.result.playback.next(start, scale)
        planner = GoalPlanner(self.request, start, self.validator, settings)
        revision = self.validator.scene_revision()
        try:
            trajectory = planner.direct(start.controlled_remaining.goal)
        except Refusal:
            return None  # it may work further on
        return Plan(trajectory, scale, revision, on_sent=partial(self._on_rescaled, scale))

    def _on_rescaled(self, scale: float, _: float) -> None:
        self.velocity_scale = scale

    def on_refused(self, refusal: Refusal) -> None:
        """The running command goes on, unless it does not reach the goal."""
        playback = self.result.playback
        if playback and not playback.all_sent and not isinstance(refusal, MissedHandover):
            raise refusal

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        assert monitor is not None
        if self.replanning or (self.result.playback and not self.result.playback.all_sent):
            return False
        if not (monitor.settled or monitor.rests_within(_ARRIVED)):
            return False
        metres, radians = self._errors()
        pose, path = self.request.pose, self.request.path
        tolerance = pose.pose_tolerance if pose else path.legs[-1].tolerance if path else None
        oriented = tolerance is None or tolerance.orients
        turned = oriented and radians > settings.goal_orientation_tolerance
        if metres <= settings.goal_tolerance and not turned:
            self.share_done = 1.0
            if self.status is Status.OK:
                remark = "" if self.message == "solved" else f"; {self.message}"
                self.message = f"arrived{remark}"
            return True
        if monitor.settled:
            self.status, self.message = settled_short(metres, radians)
        return monitor.settled

    def _errors(self, target: Array | None = None) -> tuple[float, float]:
        """From the measured tool to the target, or to where the plan ends; for a joint goal, the
        worst of all tools."""
        pose, q = self.request.pose, self.result.q
        own = pose or self.request.path
        chains = [own.chain] if own else self.arm.chains
        measured = [chain.fk(self.joint_states.of(chain.joint_names)) for chain in chains]
        if target is not None:
            return pose_distance(measured[0], target)
        assert q is not None
        ends = [chain.fk(q if pose else q[self.arm.controlled.columns(chain)]) for chain in chains]
        return worst_distance(measured, ends)
