"""The servo for chunks. Their future is known, so each target is met at its own time."""

import contextlib
import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from ik_node.cause import Cause
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.chunk import Chunk
from ik_node.motion.streams.servo import LEAST_SCALING, StreamMessage
from ik_node.motion.streams.target_servo import Heading, TargetServo
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.tasks.differential import Descent
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.tracking import KNOT_INTERVAL, track
from ik_node.trajectory.trajectory import Trajectory

_AHEAD = 0.02  # s from the handover to the target. A change of velocity takes about that long.
_TANGENT_STEP = 0.02  # s between the two solutions that give the target's velocity
_TANGENT_DESCENT = 4  # steps, from the first of those to the second
_AUXILIARY_AHEAD = 0.05  # s; those joints move from rest to rest, and would otherwise be late
_BEHIND = 0.02  # rad or m by which a joint may fall behind, before the status says so
_KNOTS = 15  # of the chunk's curve that a command looks ahead to
_FOLLOWED_KNOTS = 10  # that it follows before it brakes, should no newer command come
_CURVE_PERIOD = 0.1  # s between commands along one chunk's curve
_JOINED = 0.1  # rad or m from the curve, within which a command may follow it


class Player(TargetServo):
    """Follows the chunk's curve, and comes to rest at its last point.

    An arm that is far from the curve, or cannot keep to it, chases a target that moves along it.
    """

    chunk: Chunk | None = None
    _at_last_point = False  # the target is the chunk's last point
    _auxiliary_done = False  # the auxiliary joints have had their last targets
    _slow_joint: str | None = None  # one that could not keep up, when that was last judged
    _on_curve = False  # the running command follows the curve
    _next_curve_at = -math.inf  # when to try a new command that does

    def on_message(self, message: StreamMessage, now: float) -> None:
        assert message.times is not None
        newer = Chunk(message.times, message.values)
        self.chunk = self.chunk.replaced_by(newer, now) if self.chunk else newer
        self.heard_at = now
        self.obeyed_at = now
        self._command_due = True
        self._at_last_point = False
        self._auxiliary_done = False
        self._next_curve_at = -math.inf

    def replan(self) -> None:
        super().replan()
        self._on_curve = False
        self._next_curve_at = -math.inf

    @property
    def expects_more(self) -> bool:
        return not self._at_last_point

    def auxiliary(self, start: Handover) -> Mapping[str, float]:
        assert self.chunk is not None
        time = start.time + _AUXILIARY_AHEAD
        self._auxiliary_done = time >= self.chunk.times[-1]
        return self.space.auxiliary_in(self.chunk.at(time), start.arm.joint_names)

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        return self._auxiliary_done and super().done(now, monitor, settings)

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        if self._chasing or not (self._at_last_point and self._auxiliary_done):
            self._command_due = True
        return super().wants_to_plan(now, settings)

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        if not self._at_last_point:
            self._advance_target(start, settings.velocity_scale)
        plan = super().plan(start, settings)
        if not self._at_last_point and self._descent:
            self._slow_joint = self._joint_behind(start, self._descent.q)
        if self._slow_joint and self.report.ok:
            message = f"the chunk is too fast: joint {self._slow_joint!r} fell behind it"
            self.report = Outcome(Status.JOINT_LIMITS, message, Cause(joint=self._slow_joint))
        return plan

    def _advance_target(self, start: Handover, velocity_scale: float) -> None:
        """When only the braking distance is left, aim at the chunk's last point."""
        assert self.chunk is not None
        limits = start.arm.plan_limits(velocity_scale)
        time = start.time + _AHEAD
        self._at_last_point = bool(
            time + _braking_lead(start.state[1], limits) >= self.chunk.times[-1]
        )
        self._set_target(self.chunk.targets[-1] if self._at_last_point else self.chunk.at(time))

    def _approach(self, start: Handover, descent: Descent, scale: float) -> Plan | None:
        if descent.status is Status.OK and not self._at_last_point:
            if start.now >= self._next_curve_at:
                self._next_curve_at = start.now + _CURVE_PERIOD
                if plan := self._curve_plan(start, descent.q, scale):
                    self._on_curve = True
                    self._chasing = True
                    self._aim = descent.q
                    return plan
            elif self._on_curve:
                self._aim = descent.q
                return None
        self._on_curve = False
        return super()._approach(start, descent, scale)

    def _end_at_last_aim(self, start: Handover, scale: float) -> Plan | None:
        self._on_curve = False
        return super()._end_at_last_aim(start, scale)

    def _curve_plan(self, start: Handover, solution: Array, scale: float) -> Plan | None:
        """A command along the curve, unless the limits, the branch or an obstacle forbid it."""
        gap = self._gaps(start, solution).max()
        if gap <= _JOINED and len(curve := self._solved_curve(start, solution)) > 1:
            with contextlib.suppress(Refusal):
                plan = self._checked(start, partial(_along, start.state, curve, gap), scale)
                # It is replaced well before it brakes.
                lasts = _followed_knots(plan.trajectory, curve, start.arm.plan_limits(scale))
                self._next_curve_at = start.now + min(_CURVE_PERIOD, lasts * KNOT_INTERVAL / 2)
                return plan
        return None

    def _solved_curve(self, start: Handover, seed: Array) -> Array:
        """The joint values at the next knots, as far as the chunk goes and can be reached."""
        assert self.chunk is not None
        interval = KNOT_INTERVAL / max(start.speed_scaling, LEAST_SCALING)
        rows = []
        for time in start.time + interval * np.arange(1, _KNOTS + 1):
            if time > self.chunk.times[-1]:
                break
            target = self.space.target_in(self.chunk.at(time))
            descent = self.space.descend(
                target, seed, self._tolerance, self._home, _TANGENT_DESCENT
            )
            if descent.status is not Status.OK:
                break
            seed = descent.q
            rows.append(seed)
        return np.array(rows)

    def _gaps(self, start: Handover, solution: Array) -> Array:
        """How far each joint is from the target's solution, at the time when that is due."""
        q, v, _ = start.state
        return np.asarray(np.abs(solution - q - _AHEAD * v * start.speed_scaling))

    def _joint_behind(self, start: Handover, solution: Array) -> str | None:
        assert self.chunk is not None
        gaps = self._gaps(start, solution)
        if gaps.max() > _BEHIND and start.time > self.chunk.times[0]:
            return str(start.arm.joint_names[gaps.argmax()])
        return None

    def _heading(self, start: Handover, solution: Array) -> Heading | None:
        assert self.chunk is not None
        if self._at_last_point:
            return None
        next_target = self.space.target_in(self.chunk.at(start.time + _AHEAD + _TANGENT_STEP))
        later = self._descend(next_target, solution, self._home, _TANGENT_DESCENT)
        velocity = (later.q - solution) / _TANGENT_STEP
        if np.abs(velocity).max() <= 1e-4:
            return None
        return Heading(velocity=velocity, due=_AHEAD, period=_TANGENT_STEP)


def _along(state: Array, curve: Array, gap: float, limits: Limits) -> Trajectory:
    """Follow the joint values at the knots for a while, and brake. The arm is `gap` from them."""
    motion = track(state, curve, limits)
    if motion is None or np.abs(motion.states[1:, 0] - curve).max() > gap + _BEHIND:
        raise Refusal(Status.JOINT_LIMITS, "the chunk is too fast")
    points = 1 + _followed_knots(motion, curve, limits)
    followed = Trajectory(motion.times[:points], motion.states[:points])
    return followed.then(timing.stop(followed.states[-1], limits))


def _followed_knots(motion: Trajectory, curve: Array, limits: Limits) -> int:
    """How many knots a command follows: up to where it must brake for the curve's end."""
    times = KNOT_INTERVAL * np.arange(1, min(len(curve), _FOLLOWED_KNOTS) + 1)
    for knot, (time, (_, v, _)) in enumerate(zip(times, motion.sample(times), strict=True), 1):
        if time + _braking_lead(v, limits) >= KNOT_INTERVAL * len(curve):
            return knot
    return len(times)


def _braking_lead(velocity: Array, limits: Limits) -> float:
    """The seconds in which this velocity covers its braking distance."""
    durations = np.abs(velocity) / limits.acceleration + limits.acceleration / limits.jerk
    return float(durations.max() / 2)
