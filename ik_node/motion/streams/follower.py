"""The servo for targets: poses of one tip or many, each on its present branch, or joint values."""

import contextlib
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.model.poses import Array, worst_distance
from ik_node.motion.outcome import Outcome, settled_short
from ik_node.motion.streams.carrying import moves_as_one, next_waypoint
from ik_node.motion.streams.servo import LEAST_SCALING, SHORTEST_PERIOD, Servo, StreamMessage
from ik_node.motion.streams.target_filter import TargetFilter
from ik_node.motion.streams.velocity_estimator import VelocityEstimator
from ik_node.planning.direct import check_travel
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.tasks.differential import Descent, DifferentialIK
from ik_node.tasks.unfolding import unfolded
from ik_node.trajectory import in_step, timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import PathBlocked

_BLOCKED_PERIOD = 0.1  # s more between commands while the way is blocked
_STEPS = 14  # of descent at a time, which keeps the node busy for a few milliseconds at most
_ROUNDS = 6  # of further descent towards one target, after which the arm must come to rest
_TRAIL = 0.016  # s that the arm keeps behind the target, as room to stop when that halts
_HORIZON = 0.1  # s for which a command runs on with the target before it brakes
_STRIDE = 0.3  # rad or m that the joints may always take straight towards a solution
_CLEARANCE = 0.02  # rad or m from a posture that would touch


class Heading(NamedTuple):
    """How a solution moves."""

    velocity: Array
    due: float  # s from the handover to when the arm should be there
    period: float  # s until the next is expected


class Follower(Servo):
    """Holds only the newest target, and plans for it when a command is due."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._estimator, self._filter = VelocityEstimator(self.heard_at), TargetFilter()
        self._target_moved = False  # the last two messages differ
        self._provisional = False  # the command runs on past the target, and must be replaced
        self._refused = False  # the arm does not even go towards the target
        self._posture: Array | None = None  # in which the stream began
        self._aim: Array | None = None  # the posture that the last command made for
        self._descent: Descent | None = None  # to `target`; None while that is unsolved
        self._seeded_at_arm = True  # and not at `_aim`
        self._carrying = False  # the targets have moved as one body from there
        self._rounds_left, self._step_sent = 0, -1

    def on_message(self, message: StreamMessage, now: float) -> None:
        self._estimator.on_pose(now, message.stamp)
        values, last = message.values, self.asked
        if last is not None and values.ndim == 1:  # an auxiliary joint keeps its last target
            values = np.where(np.isnan(values), last, values)
        self._target_moved = last is not None and not np.array_equal(values, last, equal_nan=True)
        self.asked, self.heard_at = values, now
        cutoff = self._settings.target_filter_cutoff
        self._set_target(self._filter.smoothed(self._controlled(values), now, cutoff))
        if not self._refused:
            self.obeyed_at = now
        self._unreached |= self._provisional or self._target_moved
        if self.report.status is Status.PATH_BLOCKED:  # the obstacle may have gone
            self._unreached = True
            self._descent = None if self._settings.on_contact == "slide" else self._descent

    def replan(self) -> None:
        self._descent, self._unreached, self._provisional = None, True, True

    @property
    def expects_more(self) -> bool:
        return self._target_moved

    def auxiliary(self, start: Handover) -> Mapping[str, float]:
        assert self.asked is not None
        return self._named(start, self.asked)

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        if self._estimator.overdue(now) and self.asked is not None:
            self._set_target(
                self._controlled(self.asked)
            )  # the stream has stopped: bypass the filter
            self._unreached |= self._provisional
        return super().wants_to_plan(now, settings)

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        self._pace(start)
        present, scale = start.state[0], settings.velocity_scale
        descent, aim = self._solve(present), present if self._aim is None else self._aim
        assert self.target is not None
        self._carrying = (
            self.target.ndim > 1
            and len(self.target) > 1
            and moves_as_one(self.space.fk(aim), self.target)
        )
        self.report = Outcome.of(descent)
        if self._carrying and descent.status is Status.OK:
            self.report = Outcome(Status.OK, "carrying: the hands keep together")
        self._unreached = self._rounds_left > 0
        try:
            if descent.too_far:
                raise Outcome.of(descent).extended(", too far to go towards").as_refusal()
            if self._carrying and descent.status is not Status.OK:
                raise Outcome.of(descent).extended(", so all hands wait").as_refusal()
            joints = start.arm.joints[: start.arm.n]
            check_travel(joints, present, descent.q, settings.max_joint_travel)
        except Refusal as refusal:
            self.report = Outcome.of(refusal)
            self._refused = True
            return self._end_at_last_good_pose(start, scale)
        self._refused, self.obeyed_at = False, self.heard_at
        if (
            not self._provisional
            and np.abs(start.controlled_remaining.goal - descent.q).max() < 1e-7
        ):
            return None
        if self._carrying and (plan := self._carry(start, aim, descent, scale)):
            return plan
        return self._approach(start, descent.path, scale)

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        if monitor and monitor.settled and self.report.ok:
            errors = worst_distance(*map(self.space.fk, monitor.measured_and_goal()))
            if errors[0] > settings.goal_tolerance:
                self.report = settled_short(*errors)
        return super().done(now, monitor, settings)

    def _controlled(self, values: Array) -> Array:
        return values[: len(self.space.joints.joint_names)] if values.ndim == 1 else values

    def _named(self, start: Handover, values: Array) -> dict[str, float]:
        """The auxiliary joints among these values."""
        arm = start.arm
        pairs = zip(arm.joint_names[arm.n :], values[arm.n :].tolist(), strict=False)
        return {name: q for name, q in pairs if not math.isnan(q)} if values.ndim == 1 else {}

    def _set_target(self, values: Array) -> None:
        target = self._controlled(values)
        if self.target is None or not np.array_equal(target, self.target):
            self.target, self._descent, self._unreached = target, None, True

    def _heading(self, start: Handover, q: Array) -> Heading | None:
        """For the solution q. The arm keeps a little behind it, and further under speed scaling."""
        estimator = self._estimator
        if estimator.overdue(start.now) or (velocity := estimator.velocity()) is None:
            return None
        trail = max(_TRAIL / max(start.speed_scaling, LEAST_SCALING), 0.8 * estimator.period)
        return Heading(velocity, estimator.arrival + trail - start.time, estimator.period)

    def _solve(self, present: Array) -> Descent:
        assert self.target is not None
        last, started = self._descent, time.monotonic()
        if self._posture is None:
            self._posture = present
        descend = partial(self._descend, self.target, posture=self._posture, steps=_STEPS)
        if last is None:
            # The last solution is the better start, unless the arm is still far from it.
            seed = present if self._aim is None else self._aim
            seed = seed if np.abs(seed - present).max() < 2 * _STRIDE else present
            descent, self._seeded_at_arm = descend(seed), seed is present
            self._rounds_left, self._step_sent = 0 if descent.settled else _ROUNDS, -1
        elif self._rounds_left:
            descent = descend(last.q)
            descent = replace(descent, path=last.path + descent.path[1:])
            self._rounds_left = 0 if descent.settled else self._rounds_left - 1
        else:
            descent = last
        if descent is not last:
            if isinstance(self.space, DifferentialIK):
                descent = unfolded(self.space, descent, self.target, self._tolerance, self._posture)
            self._descent, self.solve_time = descent, time.monotonic() - started
        self._estimator.on_solution(descent.q)
        return descent

    def _carry(self, start: Handover, aim: Array, descent: Descent, scale: float) -> Plan | None:
        """Go a part of the way, if straight there the hands would part."""
        assert isinstance(self.space, DifferentialIK)
        q = next_waypoint(self.space, start.state, aim, descent.q, self._tolerance, self._posture)
        if q is not None:
            with contextlib.suppress(Refusal):
                plan = self._move(start, q, scale)
                self._aim, self._step_sent = q, -1
                self._unreached, self._provisional = True, False
                return plan
        return None

    def _approach(self, start: Handover, way: list[Array], scale: float) -> Plan | None:
        """Make for the end of the descent's `way`, or else for as late a step of it as works."""
        last, furthest = len(way) - 1, self._furthest_step(start.state[0], way)
        must_replace, self._provisional = self._provisional, False
        plan: Plan | None = None
        if furthest == last and (heading := self._heading(start, way[-1])):
            with contextlib.suppress(Refusal):
                plan = self._checked(start, partial(self._chase, start, way[-1], heading), scale)
                self._aim, self._provisional = way[-1], True
                return plan
        steps = {furthest, furthest // 2, furthest // 4, min(furthest, self._step_sent + 1)}
        for step in sorted(steps, reverse=True):
            if step <= self._step_sent and not must_replace:
                break
            try:
                plan = self._move(start, way[step], scale)
            except PathBlocked as blocked:
                return self._stop_short(start, blocked, scale)
            except Refusal:
                continue
            self._aim, self._step_sent = way[step], step
            if step == last:
                return plan
            break
        if plan is None and not self._seeded_at_arm:
            # An arm that started at a singularity may have left it on another side than its aim.
            self._aim, self._descent = None, None
            self._unreached, self._provisional = True, must_replace
            return None
        # Once the arm rests and no further step has worked, none will.
        self._unreached = plan is not None or not start.at_rest
        if self.report.ok and (furthest < last or not self._unreached):
            self.report = Outcome(Status.SINGULAR, "a singularity holds the arm back")
        return plan

    def _furthest_step(self, present: Array, way: list[Array]) -> int:
        """Near a singularity the joints go far for a small move of the tool, and going straight
        there would swing the tool out. The descent's own steps keep it near the target."""
        gaps = np.abs(np.array(way) - present).max(axis=1)
        if gaps[-1] <= _STRIDE:
            return len(way) - 1
        within = np.flatnonzero(gaps <= _STRIDE + self.space.usual_travel(present, way[-1]))
        return int(within[-1]) if len(within) else 0

    def _chase(self, start: Handover, q: Array, heading: Heading, limits: Limits) -> Trajectory:
        """Under speed scaling s, a second of trajectory takes 1/s, so the plan must be faster."""
        s = max(start.speed_scaling, LEAST_SCALING)
        q, v = q - heading.velocity * heading.due, heading.velocity / s
        top, horizon = (
            0.9 * limits.velocity,
            max(s * (_HORIZON + 2 * heading.period), 4 * SHORTEST_PERIOD),
        )
        if self._carrying:
            return in_step.chase(start.state, q, v, limits, horizon)
        return timing.chase(start.state, q, np.clip(v, -top, top), limits, horizon)

    def _stop_short(self, start: Handover, blocked: PathBlocked, scale: float) -> Plan | None:
        self.report = Outcome.of(blocked)
        present = start.state[0]
        self._next_try += _BLOCKED_PERIOD
        self._aim, self._step_sent = present, -1
        goal = blocked.free[blocked.last_clear_row(_CLEARANCE)]
        if np.abs(goal - present).max() > _CLEARANCE / 4:
            with contextlib.suppress(Refusal):  # the running command is free too
                return self._move(start, goal, scale)
        return None

    def _end_at_last_good_pose(self, start: Handover, scale: float) -> Plan | None:
        """Replace a command that runs on with the target."""
        plan = None
        if self._provisional and self._aim is not None and start.command:
            try:
                plan = self._move(start, self._aim, scale)
            except Refusal:
                if not start.at_rest:  # it may work further on
                    self._unreached = True
                    return None
        self._provisional = False
        return plan

    def _move(self, start: Handover, q: Array, scale: float) -> Plan:
        move = in_step.move if self._carrying else timing.move
        return self._checked(start, partial(move, start.state, q), scale)
