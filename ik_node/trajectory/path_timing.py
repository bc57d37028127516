"""Timing a whole path: its sections, the rests between them, and the tool's speeds."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ik_node.binding_limit import BindingLimit
from ik_node.errors import RequestError
from ik_node.model.chain import Chain, joints_of
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import (
    interruptible,
    never_interrupt,
    with_checkpoints,
)
from ik_node.planning.path_planner import PathPlanner
from ik_node.planning.section import Section
from ik_node.planning.waypoint import Leg, speed_limit
from ik_node.planning.waypoint_path import WaypointPath, details_of, remarks_on
from ik_node.refusal import Checkpoint, Refusal
from ik_node.trajectory.binding import WaypointSpeeds, binding_limit
from ik_node.trajectory.duration_limit import (
    check_duration,
    least_duration_of_legs,
    least_duration_of_sections,
)
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.path_remarks import remark_on_slowdown, remark_on_stops
from ik_node.trajectory.section_timing import SectionTiming, Slowdown, TimedSection
from ik_node.trajectory.spacing import SHORTEST_SEGMENT
from ik_node.trajectory.tool_caps import ToolCaps
from ik_node.trajectory.trajectory import Trajectory, at_rest

# s to full acceleration. It is less than for other plans, since a path takes over from no motion.
_SHORTEST_RAMP = 0.01
_NOTICEABLY_QUICK = 0.995  # of the time with blends
_NO_BLENDS = "the blends are left out, since this path is quicker without them"
_STANDSTILL = 0.02  # s, the duration of a path that goes nowhere
# `time_path` brings limits into this range. Beyond it they mean "no motion" or "no limit".
_LIMIT_RANGE = (1e-12, 1e12)


class TimedPath:
    """A path with time: points that a trajectory controller joins by quintics.

    Attributes:
        times: The N times of the points, rising from 0, in s.
        q: N×n joint positions.
        velocities: N×n joint velocities.
        accelerations: N×n joint accelerations.
        duration: In s.
        waypoint_times: When the tool passes each waypoint, in s.
        remarks: Where the tool stops or is slower than was asked, if anywhere, in words.
        message: The remarks as one text, or "solved" if there are none.
        binding_limit: The limit that costs the most time, with its `kind` and its `joint`. It is
            None if nothing moves.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        waypoint_times: Array,
        remarks: Sequence[str],
        binding_limit: BindingLimit | None,
    ) -> None:
        self._trajectory = trajectory
        self.times = trajectory.times
        self.q, self.velocities, self.accelerations = trajectory.states.swapaxes(0, 1)
        self.duration = trajectory.duration
        self.waypoint_times = waypoint_times
        self.remarks = tuple(remarks)
        self.message = "; ".join(remarks) or "solved"
        self.binding_limit = binding_limit

    def sample(self, times: ArrayLike) -> tuple[Array, Array, Array]:
        """Evaluate the path at any times.

        Args:
            times: K times, in s. Before the start and after the end, the arm rests.

        Returns:
            The positions, the velocities and the accelerations, each K×n.
        """
        q, v, a = self._trajectory.sample(np.asarray(times, dtype=float).ravel()).swapaxes(0, 1)
        return q, v, a


def path_limits(limits: Limits) -> Limits:
    """Return what a path may use of the limits."""
    return limits.with_headroom(_SHORTEST_RAMP)


def trajectory_of(timed: TimedPath) -> Trajectory:
    return timed._trajectory


@dataclass(frozen=True, eq=False)
class PathTiming:
    """Times paths.

    Attributes:
        limits: Of the path's joints, with the velocity scale applied.
        capped: The chains whose tools keep to `max_tool_speed`.
        max_tool_speed: In m/s; 0 is no cap.
        even_speed: Go no faster anywhere in a section than its hardest stretch allows.
        checkpoint: It is called often, and may raise to end the work.
    """

    limits: Limits
    capped: Sequence[Chain] = ()
    max_tool_speed: float = 0.0
    even_speed: bool = False
    checkpoint: Checkpoint = never_interrupt

    def check_before_planning(self, planner: PathPlanner, legs: Sequence[Leg]) -> None:
        """Raise a Refusal at once if the waypoints show that the path would take too long."""
        with interruptible(self.checkpoint):
            self._check_legs(planner.chain, planner.columns, legs, planner.tolerance)

    def timed(self, path: WaypointPath) -> TimedPath:
        """Time the path as far as it was planned. Raises a Refusal if it would take too long.

        If it has an `unblended` form that is quicker, that takes its place.
        """
        with interruptible(self.checkpoint):
            timed = self._timed(path)
            if unblended := details_of(path).unblended:
                with suppress(Refusal):  # it would take too long
                    other = self._timed(unblended, _NO_BLENDS)
                    if other.duration < _NOTICEABLY_QUICK * timed.duration:
                        return other
            return timed

    def _check_legs(
        self, chain: Chain, columns: list[int], legs: Sequence[Leg], tolerance: float
    ) -> None:
        cap = self.max_tool_speed if chain in self.capped else 0.0
        check_duration(least_duration_of_legs(chain, legs, tolerance, self.limits[columns], cap))

    def _timed(self, path: WaypointPath, *remarks: str) -> TimedPath:
        details = details_of(path)
        legs = details.legs
        sections = details.sections
        if path.success and len(legs) > 1:
            self._check_legs(details.chain, details.columns, legs, details.tolerance)
        check_duration(least_duration_of_sections(sections, self.limits))

        asked = np.array([(leg.speed, leg.angular_speed) for leg in legs])
        changes = _speed_changes(asked, ratio=1)
        jumps = _speed_changes(asked, ratio=2)
        limits = path_limits(self.limits)
        timeline = _Timeline(details.start, legs)
        slowest = Slowdown()
        for section in sections:
            timeline.rest_until(section.progress[0])
            caps = ToolCaps(section, details.chain, asked, self.capped, self.max_tool_speed)
            timing = SectionTiming(
                section, limits, caps, _within(section, changes), _within(section, jumps)
            )
            timed = timing.timed(self.even_speed)
            timeline.add(timed)
            slowest = min(slowest, timed.slowdown, key=lambda slowdown: slowdown.share)
        timeline.rest_until(len(legs))
        remarks = (
            *remarks,
            *remark_on_stops(sections, legs),
            *remark_on_slowdown(slowest, sections, legs),
            *remarks_on(path),
        )
        trajectory = timeline.whole()
        arrivals = np.array(timeline.arrivals)
        binding = None
        if sections:
            speeds = WaypointSpeeds(details.chain, arrivals, asked)
            binding = binding_limit(
                trajectory,
                sections[0].joints,
                self.limits,
                self.capped,
                self.max_tool_speed,
                speeds,
            )
        return TimedPath(trajectory, arrivals, remarks, binding)


def _speed_changes(asked: Array, ratio: float) -> Array:
    """Return the progress at each waypoint where a speed changes by more than this ratio."""
    lower = np.minimum(asked[:-1], asked[1:])
    higher = np.maximum(asked[:-1], asked[1:])
    return np.arange(1.0, len(asked))[(lower < higher / ratio).any(axis=1)].astype(float)


def _within(section: Section, progress: Array) -> Array:
    first, last = progress.searchsorted(section.progress[[0, -1]])
    return progress[first:last]


class _Timeline:
    """Collects motions and rests, and records when each waypoint is reached."""

    def __init__(self, start: Array, legs: Sequence[Leg]) -> None:
        self.arrivals: list[float] = []
        self._legs = legs
        self._now = 0.0
        self._times = [np.zeros(1)]
        self._states = [at_rest(start)[None]]

    def add(self, section: TimedSection) -> None:
        """Append a section. The waypoints at its end are left to `rest_until`."""
        passed = np.arange(len(self.arrivals) + 1, math.floor(section.progress[-2]) + 1)
        self.arrivals += (self._now + np.interp(passed, section.progress, section.times)).tolist()
        self._append(section.trajectory)

    def rest_until(self, progress: float) -> None:
        """Arrive at each waypoint up to this progress, and dwell there."""
        for leg in with_checkpoints(self._legs[len(self.arrivals) : math.floor(progress + 1e-9)]):
            self.arrivals.append(self._now)
            if leg.dwell:
                self._rest(leg.dwell)

    def whole(self) -> Trajectory:
        if not self._now:
            self._rest(_STANDSTILL)
        return Trajectory(np.concatenate(self._times), np.concatenate(self._states))

    def _rest(self, seconds: float) -> None:
        q = self._states[-1][-1, 0]
        self._append(Trajectory.hold(q, max(seconds, 4 * SHORTEST_SEGMENT)))

    def _append(self, motion: Trajectory) -> None:
        self._times.append(self._now + motion.times[1:])
        self._states.append(motion.states[1:])
        self._now += motion.duration
        check_duration(self._now)


def time_path(
    path: WaypointPath,
    *,
    velocity_scale: float = 0.3,
    max_velocity: ArrayLike | None = None,
    max_acceleration: ArrayLike = 3.0,
    max_jerk: ArrayLike = 30.0,
    max_tool_speed: float = 0.0,
) -> TimedPath:
    """Time a path as the node does: at the waypoints' speeds, and slower only where a limit holds.

    The keywords are the node's parameters, with its defaults. Each of the three joint limits is
    one number, or one for each joint.

    Args:
        path: A path that `plan_path` has solved.
        velocity_scale: The share of each joint's velocity limit to use.
        max_velocity: In rad/s or m/s, in place of the description's limits.
        max_acceleration: In rad/s² or m/s².
        max_jerk: In rad/s³ or m/s³.
        max_tool_speed: Of the tool point, in m/s; 0 is no cap.

    Returns:
        The timed path, from rest to rest.

    Raises:
        RequestError: If an argument cannot be used, or the path would take over an hour.
    """
    if not isinstance(path, WaypointPath) or not path.success:
        raise RequestError(f"path must be one that plan_path has solved, not {path!r:.200}")
    if not (isinstance(velocity_scale, Real) and 0 < velocity_scale <= 1):
        raise RequestError(f"velocity_scale must be above 0, up to 1, not {velocity_scale!r:.80}")
    if not (isinstance(max_tool_speed, Real) and max_tool_speed >= 0):
        raise RequestError(f"max_tool_speed must be 0 or more, not {max_tool_speed!r:.80}")
    chain = details_of(path).chain
    given = {"max_acceleration": max_acceleration, "max_jerk": max_jerk}
    if max_velocity is not None:
        given["max_velocity"] = max_velocity
    rows = {key: _for_each_joint(values, chain, key) for key, values in given.items()}
    entries = {
        name: {key: rows[key][j] for key in rows} for j, name in enumerate(chain.joint_names)
    }
    limits = Limits.of(joints_of(chain), math.inf, math.inf, entries)
    timing = PathTiming(
        limits=limits.scaled(max(velocity_scale, _LIMIT_RANGE[0])),
        capped=[chain],
        max_tool_speed=speed_limit(max_tool_speed),
    )
    try:
        return timing.timed(path)
    except Refusal as refusal:
        raise RequestError(refusal.message, refusal.cause) from None


def _for_each_joint(values: ArrayLike, chain: Chain, what: str) -> list[float]:
    try:
        row = np.broadcast_to(np.array(values, dtype=float), chain.lower.shape)
    except (TypeError, ValueError, OverflowError):
        row = np.zeros(1)
    if not (row > 0).all() or (what != "max_jerk" and np.isinf(row).any()):
        count = len(chain.joint_names)
        raise RequestError(f"{what} must be 1 or {count} numbers above 0, not {values!r:.80}")
    return list(row.clip(*_LIMIT_RANGE).tolist())
