"""The servo for velocities, of the tool or of the joints.

Each command follows the path that the velocity leads along, as far as the arm needs to stop. That
path ends where a limit, a singularity or an obstacle begins, so the arm slows and does not veer. It
starts where the command is, so there is no target that could run away.
"""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ik_node.cause import Cause
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.rays import JointRay, ToolRay, joint_rates
from ik_node.motion.streams.servo import FOLLOWING, Servo, StreamMessage
from ik_node.planning.spline import cubic_through
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK
from ik_node.trajectory import braking, in_step, timing
from ik_node.trajectory.joining import OFF_PATH_SHARE, joined, stopping_length
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import COLLISION_STEP, PathBlocked

_HORIZON = 0.15  # s for which a command keeps its speed before it brakes
_STEADY_PERIOD = 0.04  # s between commands while the velocity stays the same
_LONGEST_PATH = 1.2  # rad or m, of any joint; this caps the speed at about 1.5 rad/s
_SPACING, _LARGEST_STEP = 0.08, 0.35  # rad or m between the path's postures: as meant, and at most
_TOP_SPEED = 0.95  # of what plans may use
_MUCH_FASTER = 2.5  # times the asked speed
_STILL = 1e-6  # m/s or rad/s; less is zero
_PRECISION, _PROBE = 1e-7, 5e-4  # m or rad
_STEPS, _BISECTIONS = 8, 4
_SLIDING_STEPS = 3  # each measures distances, and takes a millisecond
_CLEARANCE = 0.005  # rad or m from a posture that would touch
_CHECKS = 0.4  # s that the path is taken to last, for its collision check


class Jogger(Servo):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._velocity: Array | None = None  # None is zero
        self._planned: Array | None = None  # the velocity of the running command
        self._ray: JointRay | ToolRay | None = None
        self._jogged: set[int] = set()  # the auxiliary joints that it has set in motion
        self._steady_until, self._auxiliary_at = 0.0, self.heard_at
        self._braking = False
        self.configure(self._tolerance, self._settings)  # it also takes over what ran before

    def configure(self, tolerance: PoseTolerance, settings: MotionSettings) -> None:
        """Any slack would swallow a slow twist, or let the tool veer."""
        priority = tolerance.position_priority or not tolerance.orients
        super().configure(PoseTolerance((0.0,) * 6, (_PRECISION,) * 6, priority), settings)

    def on_message(self, message: StreamMessage, now: float) -> None:
        velocity = np.nan_to_num(message.values)
        self._velocity, self.heard_at = velocity if np.abs(velocity).max() > _STILL else None, now
        self._unreached |= self._velocity is not None or self._planned is not None

    def times_out(self, moving: bool) -> bool:
        return False

    def auxiliary(self, start: Handover) -> Mapping[str, float]:
        """Their targets move at the velocity, just far enough ahead for them to keep it."""
        arm, running, targets = start.arm, start.remaining, {}
        elapsed, self._auxiliary_at = min(start.now - self._auxiliary_at, _HORIZON), start.now
        limits = arm.limits.scaled(self._settings.velocity_scale)
        jogs = self._velocity is not None and not isinstance(self.space, DifferentialIK)
        for i in range(arm.n, len(arm.joints)):
            rate = self._velocity[i] if jogs and self._velocity is not None else 0.0
            rate = np.clip(rate, -limits.velocity[i], limits.velocity[i])
            if rate or i in self._jogged:
                rest, lead = timing.rest_position(running.states[0], limits, i), rate * _HORIZON
                goal = sorted([rest, running.goal[i] + elapsed * rate, rest + lead])[1]
                targets[arm.joint_names[i]] = float(goal)
            self._jogged = self._jogged | {i} if rate else self._jogged - {i}
        return targets

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        if now - self.heard_at > settings.velocity_timeout:
            self._velocity = None
        if self._velocity is None or self._planned is None:
            steady = False
        else:
            steady = (
                np.abs(self._velocity - self._planned).max() < 0.01 * np.abs(self._planned).max()
            )
        return super().wants_to_plan(now, settings) and not (steady and now < self._steady_until)

    def replan(self) -> None:
        super().replan()
        self._steady_until, self._braking = 0.0, False

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        self._pace(start)
        velocity, scale, earlier = self._velocity, settings.velocity_scale, self._planned
        self._planned, self._steady_until = velocity, start.now + _STEADY_PERIOD
        self._unreached, started = velocity is not None, time.monotonic()
        self.report = FOLLOWING
        if velocity is None:
            return self._brake(start, scale)
        limits, rates = start.arm.plan_limits(scale), self._rates(start.state[0], velocity)
        # A brake is the quickest way to shed a speed, or a direction, that is far from the new one.
        _, v, a = np.abs(start.state)
        asked = np.abs(rates).max() / max(1.0, (np.abs(rates) / limits.velocity).max())
        if (v + a * a / (2 * limits.jerk)).max() > asked * (1.0 if self._braking else _MUCH_FASTER):
            self._steady_until = 0.0
            return self._brake(start, scale)
        path = self._path(start, velocity, rates, limits) if asked > _STILL / 100 else None
        self.solve_time = time.monotonic() - started
        try:
            if path:
                plan = self._checked(start, partial(joined, start.state, *path), scale)
                self._braking = False
                return plan
        except Refusal as refusal:
            if self.report.ok:
                self.report = Outcome.of(refusal)
        if earlier is not None and np.allclose(velocity, earlier, 0.05, 0):
            return None  # the running command goes the same way, and ends in time
        return self._brake(start, scale)

    def _brake(self, start: Handover, scale: float) -> Plan | None:
        running = start.controlled_remaining
        if self._braking or start.is_brake or start.at_rest or not running.states[:, 1].any():
            return None
        limits = start.arm.limits.scaled(max(scale, start.velocity_scale))[: start.arm.n]
        trajectory = braking.brake(
            running, limits, self._validator, on_path=True, blend=start.blend
        )
        self._braking = trajectory is not None
        sooner = trajectory and trajectory.duration < running.duration
        return Plan(trajectory, scale) if trajectory and sooner else None

    def _rates(self, q: Array, velocity: Array) -> Array:
        """About the joint velocities that it needs."""
        if not isinstance(self.space, DifferentialIK):
            return velocity[: len(q)]
        if (rates := joint_rates(self.space, q, velocity)) is not None:
            return rates
        # At a singularity, a descent may yet find the way, as by bending a straight arm.
        seconds = _PROBE / np.abs(velocity).max()
        descent = self._descend(ToolRay(velocity, self.space.fk(q)[0]).at(seconds), q, None, _STEPS)
        if descent.status is not Status.OK:
            self.report = Outcome.of(descent)
        return np.asarray((descent.q - q) / seconds)

    def _path(
        self, start: Handover, velocity: Array, rates: Array, limits: Limits
    ) -> tuple[Trajectory, float] | None:
        """The path, timed at the asked velocity or the joints' top speed; and its free length."""
        (q, v, a), tool = start.state, isinstance(self.space, DifferentialIK)
        # What moves across the new path comes to rest on it.
        along = np.maximum([v @ rates, a @ rates], 0.0)[:, None] * rates / (rates @ rates)
        across = np.vstack([q, start.state[1:] - along * (v @ rates > 0)])
        rest = in_step.stop(across, limits.share(OFF_PATH_SHARE)).goal
        rest = np.clip(rest, limits.lower, limits.upper)
        self._ray = self._tool_ray(velocity, q, rest) if tool else JointRay(rates, rest)

        top = _TOP_SPEED * limits.velocity
        if (overspeed := np.abs(rates) / top).max() > 1:
            joint = start.arm.joint_names[overspeed.argmax()]
            message = f"joint {joint!r} is at its top speed"
            self.report = Outcome(Status.JOINT_LIMITS, message, Cause(joint=joint))
        travel = stopping_length(rates, v, limits, _HORIZON) * np.abs(rates).max()
        count = 3 + int(min(travel, _LONGEST_PATH) / _SPACING)
        length = (min(travel, _LONGEST_PATH) if tool else travel) / np.abs(rates).max()
        postures, length = self._march(rest, length, count)
        if len(postures) < 3:
            return None
        slowest = (np.abs(np.diff(postures, axis=0)) / top).max(axis=1)
        times = np.append(0.0, np.maximum(slowest, length / len(slowest)).cumsum())
        path = Trajectory(times, cubic_through(postures, limits.lower, limits.upper, times))
        return path, self._free_length(path)

    def _tool_ray(self, twist: Array, q: Array, rest: Array) -> ToolRay:
        (T,), (T_rest,), ray = self.space.fk(q), self.space.fk(rest), self._ray
        if not isinstance(ray, ToolRay):
            return ToolRay(twist, T_rest)
        sliding = self._sliding_in is not None
        return ray.continued(twist, T, T_rest, self._tolerance.position_priority, sliding)

    def _march(self, start: Array, length: float, count: int) -> tuple[Array, float]:
        """Evenly spaced postures along the ray, as far as it goes; and how far that is."""
        postures, first = [], self._posture_at(0.0, start)
        for last_try in (False, True):
            postures, step = [start if first is None else first], length / count
            while len(postures) <= count:
                if (q := self._posture_at(len(postures) * step, postures[-1])) is None:
                    break
                postures.append(q)
            length, q = (len(postures) - 1) * step, postures[-1]
            if len(postures) > count or last_try:
                break
            for _ in range(_BISECTIONS):
                step /= 2
                if (further := self._posture_at(length + step, q)) is not None:
                    length, q = length + step, further
            if not length:
                break
        if first is None:  # the ray has been left, and the next begins where the arm is
            self._ray = None
        return np.array(postures), length

    def _posture_at(self, seconds: float, near: Array) -> Array | None:
        """None if it cannot be had, and then the status says why."""
        assert self._ray is not None
        steps = _SLIDING_STEPS if self._sliding_in else _STEPS
        descent = self._descend(self._ray.at(seconds), near, None, steps)
        if descent.status is not Status.OK:
            self.report = Outcome.of(descent)
        if descent.status not in (Status.OK, Status.PATH_BLOCKED):  # the latter slides
            return None
        if isinstance(self._ray, ToolRay) and np.abs(descent.q - near).max() > _LARGEST_STEP:
            self.report = Outcome(Status.SINGULAR, "a singularity lies ahead")
            return None
        return descent.q

    def _free_length(self, path: Trajectory) -> float:
        try:
            self._validator.check_collisions(path.at_rate(path.duration / _CHECKS))
        except PathBlocked as blocked:
            self.report = Outcome.of(blocked)
            return (
                blocked.last_clear_row(_CLEARANCE) / (_CHECKS / COLLISION_STEP + 1) * path.duration
            )
        return path.duration
