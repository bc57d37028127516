"""The base of the servos for velocities, of the tool or of the joints.

The targets that a velocity leads to form a ray. Each command follows that ray for as far as the arm
needs to stop. The path ends where a limit, an obstacle or the edge of the reach begins, so the arm
slows down and does not veer. It starts where the command is, so no target can run away.
"""

import math
import time
from abc import abstractmethod
from functools import partial
from typing import Any, Protocol

import numpy as np

from ik_node.cause import Cause
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.servo import FOLLOWING, StreamMessage, StreamServo
from ik_node.planning.spline import cubic_through
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.trajectory import braking, in_step
from ik_node.trajectory.joining import OFF_PATH_SHARE, joined, stopping_length
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import COLLISION_STEP, PathBlocked

HORIZON = 0.15  # s for which a command keeps its speed before it brakes
LONGEST_CURVE = 1.2  # rad or m, of any joint, on a path that is not straight in joint space
STEPS = 8  # of descent to a point of the ray

_SLIDING_STEPS = 3  # in place of those; each measures distances, and takes a millisecond
_STEADY_PERIOD = 0.04  # s between commands while the velocity stays the same
_SPACING = 0.08  # rad or m between the points of a path
_BISECTIONS = 4  # to find where the ray can no longer be followed
_TOP_SPEED = 0.95  # of the speed that plans may use
_MUCH_FASTER = 2.5  # times the asked speed; a faster arm brakes first
_STILL = 1e-6  # m/s or rad/s; a smaller velocity is zero
_PRECISION = 1e-7  # m or rad, of a point of the ray
_CLEARANCE = 0.005  # rad or m from a joint configuration that would collide
_CHECK_DURATION = 0.4  # s to which a path is scaled for its collision check


class Ray(Protocol):
    """The targets that a constant velocity leads to."""

    def at(self, seconds: float) -> Array:
        """Return the target that is reached after this time."""


class Jogger(StreamServo):
    """Plans along a ray. A subclass makes the ray, and finds the joint velocities on it."""

    _longest_path = math.inf  # rad or m, of any joint
    _largest_step = math.inf  # rad or m between two points of a path; more means a singularity

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._velocity: Array | None = None  # that is asked for; None is zero
        self._planned_velocity: Array | None = None  # that the running command was planned for
        self._steady_until = 0.0  # until then, the same velocity needs no new command
        self._braking = False
        self.configure(self._tolerance, self._settings)  # this also replaces an earlier command

    def configure(self, tolerance: PoseTolerance, settings: MotionSettings) -> None:
        # Any slack in the tolerance would swallow a slow twist, or let the tool veer.
        position_priority = tolerance.position_priority or not tolerance.orients
        exact = PoseTolerance((0.0,) * 6, (_PRECISION,) * 6, position_priority)
        super().configure(exact, settings)

    def on_message(self, message: StreamMessage, now: float) -> None:
        velocity = np.nan_to_num(message.values)
        self._velocity = velocity if np.abs(velocity).max() > _STILL else None
        self.heard_at = now
        if self._velocity is not None or self._planned_velocity is not None:
            self._command_due = True

    def times_out(self, moving: bool) -> bool:
        return False  # silence means zero velocity

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        if now - self.heard_at > settings.velocity_timeout:
            self._velocity = None
        return super().wants_to_plan(now, settings) and not self._is_steady(now)

    def replan(self) -> None:
        super().replan()
        self._steady_until = 0.0
        self._braking = False

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        started = time.monotonic()
        scale = settings.velocity_scale
        velocity = self._velocity
        earlier_velocity = self._planned_velocity
        self._limit_rate(start)
        self._planned_velocity = velocity
        self._steady_until = start.now + _STEADY_PERIOD
        self._command_due = velocity is not None
        self.report = FOLLOWING
        if velocity is None:
            return self._brake(start, scale)
        if self._is_committed(start, velocity):
            return None

        limits = start.arm.plan_limits(scale)
        rates = self._joint_velocities(start.state[0], velocity)
        asked_speed = np.abs(rates).max() / max(1.0, (np.abs(rates) / limits.velocity).max())
        _, v, a = np.abs(start.state)
        coming_speed = (v + a * a / (2 * limits.jerk)).max()
        if coming_speed > (asked_speed if self._braking else _MUCH_FASTER * asked_speed):
            # A brake is the quickest way to lose a velocity that is far from the new one.
            self._steady_until = 0.0
            return self._brake(start, scale)

        path = self._path(start, velocity, rates, limits) if asked_speed > _STILL / 100 else None
        self.solve_time = time.monotonic() - started
        if path:
            try:
                plan = self._checked(start, partial(joined, start.state, *path), scale)
            except Refusal as refusal:
                if self.report.ok:
                    self.report = Outcome.of(refusal)
            else:
                self._braking = False
                return plan
        if earlier_velocity is not None and np.allclose(velocity, earlier_velocity, 0.05, atol=0):
            return None  # the running command has the same direction, and ends in time
        return self._brake(start, scale)

    @abstractmethod
    def _joint_velocities(self, q: Array, velocity: Array) -> Array:
        """Approximately those that give the asked velocity at q."""

    @abstractmethod
    def _next_ray(self, velocity: Array, q: Array, origin: Array) -> Ray:
        """The ray for an arm at q, whose motion across the ray comes to rest at `origin`."""

    def _is_committed(self, start: Handover, velocity: Array) -> bool:
        """Whether the running command must come to its end before this velocity is followed."""
        return False

    def _on_ray_lost(self, q: Array) -> None:
        """The ray's first target could not be solved from q."""

    def _is_steady(self, now: float) -> bool:
        """Whether the running command is recent, and was planned for nearly the same velocity."""
        if self._velocity is None or self._planned_velocity is None or now >= self._steady_until:
            return False
        change = np.abs(self._velocity - self._planned_velocity).max()
        return bool(change < 0.01 * np.abs(self._planned_velocity).max())

    def _brake(self, start: Handover, scale: float) -> Plan | None:
        """None if the running command stops at least as soon."""
        running = start.controlled_remaining
        if self._braking or start.is_brake or start.at_rest or not running.states[:, 1].any():
            return None
        limits = start.arm.limits.scaled(max(scale, start.velocity_scale))[: start.arm.n]
        brake = braking.brake(running, limits, self._validator, on_path=True, blend=start.blend)
        self._braking = brake is not None
        return Plan(brake, scale) if brake and brake.duration < running.duration else None

    def _path(
        self, start: Handover, velocity: Array, rates: Array, limits: Limits
    ) -> tuple[Trajectory, float] | None:
        """The path along the ray, and the time up to which it is collision-free.

        It is timed at the asked velocity, or at the joints' top speed if that is slower.
        """
        q, v, _ = start.state
        origin = _rest_across(start.state, rates, limits)
        ray = self._next_ray(velocity, q, origin)
        overspeed = np.abs(rates) / (_TOP_SPEED * limits.velocity)
        if overspeed.max() > 1:
            joint = start.arm.joint_names[overspeed.argmax()]
            message = f"joint {joint!r} is at its top speed"
            self.report = Outcome(Status.JOINT_LIMITS, message, Cause(joint=joint))

        fastest = np.abs(rates).max()
        travel = stopping_length(rates, v, limits, HORIZON) * fastest
        count = 3 + int(min(travel, LONGEST_CURVE) / _SPACING)
        points, seconds = self._follow(
            ray, origin, min(travel, self._longest_path) / fastest, count
        )
        return self._timed(points, seconds, limits) if len(points) >= 3 else None

    def _timed(self, points: Array, seconds: float, limits: Limits) -> tuple[Trajectory, float]:
        """As `_path`, for points that cover these seconds of the ray."""
        top = _TOP_SPEED * limits.velocity
        at_top_speed = (np.abs(np.diff(points, axis=0)) / top).max(axis=1)
        times = np.append(0.0, np.maximum(at_top_speed, seconds / len(at_top_speed)).cumsum())
        path = Trajectory(times, cubic_through(points, limits.lower, limits.upper, times))
        return path, self._collision_free_time(path)

    def _follow(self, ray: Ray, origin: Array, seconds: float, count: int) -> tuple[Array, float]:
        """Evenly spaced joint configurations along the ray, and the seconds of it that they cover.

        If the ray cannot be followed for all of `seconds`, they end where it can no longer be.
        """
        first = self._solve(ray, 0.0, 0.0, origin)
        if first is None:
            self._on_ray_lost(origin)
            first = origin
        step = seconds / count
        points = self._march(ray, first, step, count)
        seconds = (len(points) - 1) * step
        if len(points) <= count:
            q = points[-1]
            for _ in range(_BISECTIONS):
                step /= 2
                if (further := self._solve(ray, seconds, seconds + step, q)) is not None:
                    seconds += step
                    q = further
            if seconds:
                points = self._march(ray, first, seconds / count, count)
                seconds = (len(points) - 1) * (seconds / count)
        return np.array(points), seconds

    def _march(self, ray: Ray, first: Array, step: float, count: int) -> list[Array]:
        """Take up to `count` steps of this many seconds along the ray."""
        points = [first]
        while len(points) <= count:
            q = self._solve(ray, (len(points) - 1) * step, len(points) * step, points[-1])
            if q is None:
                break
            points.append(q)
        return points

    def _solve(self, ray: Ray, begin: float, end: float, seed: Array) -> Array | None:
        """Go from `seed`, at the ray's time `begin`, to its time `end`.

        None if that cannot be reached. `report` then says why.
        """
        steps = _SLIDING_STEPS if self._sliding_in else STEPS
        descent = self._descend(ray.at(end), seed, None, steps)
        if descent.status is not Status.OK:
            self.report = Outcome.of(descent)
        if descent.status not in (Status.OK, Status.PATH_BLOCKED):  # a blocked arm slides
            return None
        return self._unless_too_far(descent.q, seed)

    def _unless_too_far(self, q: Array, seed: Array) -> Array | None:
        if np.abs(q - seed).max() > self._largest_step:
            self.report = Outcome(Status.SINGULAR, "a singularity lies ahead")
            return None
        return q

    def _collision_free_time(self, path: Trajectory) -> float:
        try:
            self._validator.check_collisions(path.at_rate(path.duration / _CHECK_DURATION))
        except PathBlocked as blocked:
            self.report = Outcome.of(blocked)
            rows = _CHECK_DURATION / COLLISION_STEP + 1
            return blocked.last_clear_row(_CLEARANCE) / rows * path.duration
        return path.duration


def _rest_across(state: Array, direction: Array, limits: Limits) -> Array:
    """Where the joints come to rest if only their motion across `direction` is braked."""
    _, v, a = state
    across = state.copy()
    if v @ direction > 0:
        forward = np.maximum([v @ direction, a @ direction], 0.0)
        across[1:] -= forward[:, None] * direction / (direction @ direction)
    rest = in_step.stop(across, limits.share(OFF_PATH_SHARE)).goal
    return np.asarray(np.clip(rest, limits.lower, limits.upper))
