"""Giving a whole path its time: its sections, the rests between them, and the tool's speeds."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.chain import Chain, joints_of
from ik_node.model.poses import Array
from ik_node.planning.section import Section
from ik_node.planning.waypoint import MAX_DURATION, Leg
from ik_node.planning.waypoint_path import WaypointPath, orientation_given_up, parts_of
from ik_node.refusal import Refusal
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.section_timing import SectionTiming, Slowdown, too_long
from ik_node.trajectory.trajectory import SHORTEST_SEGMENT, Trajectory

# s to full acceleration. It is less than for other plans, since a path takes over from no motion.
_SHORTEST_RAMP = 0.01
_SLOWED = 0.98  # of the asked speed
_NO_MOTION = 0.02  # s, for a path that goes nowhere


class TimedPath:
    """Points at rising `times`, joined by quintics as a trajectory controller joins them.

    `q`, `velocities` and `accelerations` have a row for each. `waypoint_times` says when each
    waypoint is passed, and `message` where the tool is slower than was asked, if it is.
    """

    def __init__(self, trajectory: Trajectory, waypoint_times: Array, message: str) -> None:
        self._trajectory, self.waypoint_times, self.message = trajectory, waypoint_times, message
        self.times, self.duration = trajectory.times, trajectory.duration
        self.q, self.velocities, self.accelerations = trajectory.states.swapaxes(0, 1)

    def sample(self, times: ArrayLike) -> tuple[Array, Array, Array]:
        """The positions, velocities and accelerations at these times, each N×n."""
        q, v, a = self._trajectory.sample(np.asarray(times, dtype=float).ravel()).swapaxes(0, 1)
        return q, v, a


def trajectory_of(timed: TimedPath) -> Trajectory:
    return timed._trajectory


@dataclass(frozen=True, eq=False)
class PathTiming:
    """Times paths within these limits.

    The tools of `capped` keep to `max_tool_speed`, unless that is 0. `checkpoint` is called often,
    and may raise to end the work.
    """

    limits: Limits
    capped: Sequence[Chain] = ()
    max_tool_speed: float = 0.0
    even_pace: bool = False
    checkpoint: Callable[[], None] = lambda: None

    def timed(self, path: WaypointPath) -> TimedPath:
        """Time the path as far as it was planned. Raises a Refusal if it would take too long."""
        chain, legs, sections = parts_of(path)
        asked = np.array([(leg.speed, leg.angular_speed) for leg in legs])
        lower, higher = np.sort([asked[:-1], asked[1:]], axis=0)
        changes = [np.arange(1.0, len(legs))[(by * lower < higher).any(axis=1)] for by in (1, 2)]
        timeline, slowest = _Timeline(path.q[0], legs), Slowdown()
        limits = self.limits.with_headroom(_SHORTEST_RAMP)
        for section in sections:
            timeline.rest_until(section.places[0])
            caps = _ToolCaps(section, chain, asked, self.capped, self.max_tool_speed)
            inside = (at[slice(*at.searchsorted(section.places[[0, -1]]))] for at in changes)
            timing = SectionTiming(section, limits, caps, *inside)
            timed = timing.timed(self.even_pace, self.checkpoint)
            timeline.add(timed.trajectory, timed.places, timed.times)
            slowest = min(slowest, timed.slowdown, key=lambda slowdown: slowdown.share)
        timeline.rest_until(len(legs))
        remarks = [*_stops(sections, legs), *_slowdown(slowest, sections)]
        remarks += orientation_given_up(path)
        return TimedPath(
            timeline.whole(), np.array(timeline.arrivals), "; ".join(remarks) or "solved"
        )


def _stops(sections: Sequence[Section], legs: Sequence[Leg]) -> Iterator[str]:
    """A remark if the tool stops, with no dwell, between two legs that have a speed."""
    stops = []
    for before, after in pairwise(sections):
        around = legs[math.floor(before.places[-2]) : math.ceil(after.places[1])]
        steady = all(leg.speed < math.inf for leg in around)
        if steady and not any(leg.dwell for leg in around[:-1]):
            stops.append(round(before.places[-1]) - 1)
    if stops:
        more = f" and {len(stops) - 1:,} more" if stops[1:] else ""
        yield f"the tool stops at waypoint {stops[0]}{more}, for lack of a blend"


def _slowdown(slowest: Slowdown, sections: Sequence[Section]) -> Iterator[str]:
    if slowest.share < _SLOWED:
        name = sections[0].joints.joint_names[slowest.joint]
        yield (
            f"the tool slows to {slowest.share:.0%} of its speed on the way to waypoint "
            f"{int(slowest.place)}, for the {slowest.limit} limit of joint {name!r}"
        )


class _Timeline:
    """Collects motions and rests, and notes when each waypoint is reached."""

    def __init__(self, start: Array, legs: Sequence[Leg]) -> None:
        self.arrivals: list[float] = []
        self._now, self._legs = 0.0, legs
        self._times, self._states = [np.zeros(1)], [Trajectory.hold(start).states[:1]]

    def add(self, motion: Trajectory, places: Array, times: Array) -> None:
        """Waypoints at its end are left to `rest_until`."""
        inside = np.arange(len(self.arrivals) + 1, math.floor(places[-2]) + 1)
        self.arrivals += (self._now + np.interp(inside, places, times)).tolist()
        self._append(motion)

    def rest_until(self, place: float) -> None:
        for leg in self._legs[len(self.arrivals) : math.floor(place + 1e-9)]:
            self.arrivals.append(self._now)
            if leg.dwell:
                self._rest(leg.dwell)

    def whole(self) -> Trajectory:
        if not self._now:
            self._rest(_NO_MOTION)
        return Trajectory(np.concatenate(self._times), np.concatenate(self._states))

    def _rest(self, seconds: float) -> None:
        self._append(Trajectory.hold(self._states[-1][-1, 0], max(seconds, 4 * SHORTEST_SEGMENT)))

    def _append(self, motion: Trajectory) -> None:
        self._times.append(self._now + motion.times[1:])
        self._states.append(motion.states[1:])
        self._now += motion.duration
        if self._now > MAX_DURATION:
            raise too_long()


@dataclass(frozen=True, eq=False)
class _ToolCaps:
    section: Section
    chain: Chain
    asked: Array  # each leg's two speeds
    capped: Sequence[Chain]
    max_tool_speed: float

    def __call__(self, places: Array, q: Array, slope: Array) -> tuple[Array, Array]:
        def rates(chain: Chain) -> Array:
            """The metres and the radians of its tool for each unit of s."""
            own = self.section.joints.columns(chain)
            twists = (chain.jacobian(q[:, own]) @ slope[:, own, None]).reshape(-1, 2, 3)
            return np.asarray(np.linalg.norm(twists, axis=2) + 1e-12)

        legs = np.minimum(places.astype(int), len(self.asked) - 1)
        allowed = np.full(len(q), np.inf)
        for chain in self.capped if self.max_tool_speed else ():
            allowed = np.minimum(allowed, self.max_tool_speed / rates(chain)[:, 0])
        return (self.asked[legs] / rates(self.chain)).min(axis=1), allowed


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

    The arguments are the node's parameters, with its defaults. Each limit is one number, or one for
    each joint. `max_velocity` replaces the description's, and `velocity_scale` applies on top.
    """
    if not isinstance(path, WaypointPath) or not path.success:
        raise RequestError(f"path must be one that plan_path has solved, not {path!r:.200}")
    if not (isinstance(velocity_scale, Real) and 0 < velocity_scale <= 1):
        raise RequestError(f"velocity_scale must be above 0, up to 1, not {velocity_scale!r:.80}")
    if not (isinstance(max_tool_speed, Real) and max_tool_speed >= 0):
        raise RequestError(f"max_tool_speed must be 0 or more, not {max_tool_speed!r:.80}")
    chain, _, _ = parts_of(path)
    given = {"max_acceleration": max_acceleration, "max_jerk": max_jerk}
    given |= {} if max_velocity is None else {"max_velocity": max_velocity}
    rows = {key: _for_each_joint(values, chain, key) for key, values in given.items()}
    own = {name: {key: rows[key][j] for key in rows} for j, name in enumerate(chain.joint_names)}
    limits = Limits.of(joints_of(chain), math.inf, math.inf, own)
    try:
        timing = PathTiming(limits.scaled(velocity_scale), [chain], max_tool_speed)
        return timing.timed(path)
    except Refusal as refusal:
        raise RequestError(refusal.message) from None


def _for_each_joint(values: ArrayLike, chain: Chain, what: str) -> list[float]:
    try:
        row = np.broadcast_to(np.array(values, dtype=float), chain.lower.shape)
    except (TypeError, ValueError):
        row = np.zeros(1)
    if not (row > 0).all() or (what != "max_jerk" and np.isinf(row).any()):
        count = len(chain.joint_names)
        raise RequestError(f"{what} must be 1 or {count} numbers above 0, not {values!r:.80}")
    return list(row.tolist())
