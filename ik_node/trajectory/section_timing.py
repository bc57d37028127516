"""The timing of one section of a path, from rest to rest.

The fastest pace under velocity and acceleration limits is smoothed to limit its jerk. Wherever the
result passes a limit, the pace is found again with less of it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ik_node.model.poses import Array
from ik_node.planning.curve import SPACING
from ik_node.planning.section import Section
from ik_node.planning.waypoint import MAX_DURATION
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory import pace
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.thinning import RATES, thinned, usage
from ik_node.trajectory.trajectory import Trajectory, at_rest, peak_jerks

_JERK_SHARE = 0.8  # for changes of the pace, or for the path's own bends
_SAMPLES, _SHORTEST_STEP, _MOST_STEPS = 8, 0.004, 30_000  # in a ramp; s; in a section
_ROUNDS = 10
_HALVINGS = 0.5 ** np.arange(1, 9)  # of an interval, near the ends and where the asked speed leaps
_SHARP = 1.1  # a change of the pace's cap, from one node to the next


def too_long() -> Refusal:
    return Refusal(
        Status.TOO_FAR, f"the path would take over {MAX_DURATION:g} s, which is the limit"
    )


@dataclass(frozen=True)
class Slowdown:
    """Where a limit holds the tool furthest below the speed that was asked for."""

    share: float = 1.0
    place: float = 0.0
    joint: int = 0
    limit: str = ""


@dataclass(frozen=True, eq=False)
class TimedSection:
    trajectory: Trajectory
    places: Array
    times: Array  # at which it passes them
    slowdown: Slowdown


class SectionTiming:
    """`tool_caps` gives the most ṡ for rows of places, q and q′: as asked for, and as allowed."""

    def __init__(
        self,
        section: Section,
        limits: Limits,
        tool_caps: Callable[[Array, Array, Array], tuple[Array, Array]],
        changes: Array,
        leaps: Array,
    ) -> None:
        """The asked speed changes at the places `changes`, and by much at the `leaps`."""
        self._section, self._limits, s = section, limits, section.s
        self._path = Trajectory(s, section.spline)
        inner = section.length_at(changes)
        halvings = np.append(_HALVINGS, -_HALVINGS) * min(SPACING, s[-1])
        around = np.append(section.length_at(leaps), s[[0, -1]])[:, None] + halvings
        finer = _in_sharp_bends(self._path, limits)
        grid = np.unique(np.concatenate([s, inner, around, finer], axis=None).clip(0, s[-1]))
        self._grid = grid = grid[np.append(np.diff(grid) > 1e-9 * s[-1], True)]
        middles = (grid[:-1] + grid[1:]) / 2
        q, self._slope, self._bend = self._path.sample(middles).swapaxes(0, 1)
        nodes = np.abs(self._path.sample(grid))
        slope, bend = np.maximum(nodes[:-1, 1:], nodes[1:, 1:]).swapaxes(0, 1) + 1e-12
        twist = peak_jerks(self._path)[s[1:-1].searchsorted(middles)] + 1e-12
        self._places = section.place_at(middles)
        self._asked, allowed = tool_caps(self._places, q, self._slope)
        self._tool_cap = np.minimum(self._asked, allowed)
        self._joint_caps = np.array(
            [
                limits.velocity / slope,
                np.sqrt(limits.acceleration / bend),
                np.cbrt(_JERK_SHARE * limits.jerk / twist),
            ]
        )
        self._caps = self._joint_caps.min(axis=2)
        caps = np.minimum(self._caps.min(axis=0), self._tool_cap)
        if (seconds := (np.diff(grid) / np.maximum(caps, 1e-30)).sum()) > MAX_DURATION:
            raise too_long()
        # The time to full acceleration; less for a joint that reaches its speed before that.
        top = (slope * caps[:, None]).max(axis=0)
        ramp = np.minimum(limits.acceleration / limits.jerk, np.sqrt(top / limits.jerk)).max()
        self._dt = max(ramp / _JERK_SHARE / _SAMPLES, _SHORTEST_STEP, seconds / _MOST_STEPS)
        self._width = max(math.ceil(ramp / _JERK_SHARE / self._dt - 1e-9), 1)
        self._smooth = _JERK_SHARE * limits.jerk * self._width * self._dt  # of q′·s̈

    def timed(self, even: bool, checkpoint: Callable[[], None]) -> TimedSection:
        """An `even` pace is at most that of the hardest stretch."""
        shares = np.ones((2, len(self._slope)))  # of the velocity; of the acceleration and jerk
        most = np.minimum(self._tool_cap, self._even_pace()) if even else self._tool_cap
        for _ in range(_ROUNDS):
            checkpoint()
            caps = self._caps * [shares[0], np.sqrt(shares[1]), np.cbrt(shares[1])]
            speeds = self._fastest(np.minimum(caps.min(axis=0), most), shares[1])
            times = pace.passing_times(self._grid, speeds)
            if times[-1] > MAX_DURATION:
                raise too_long()
            clock = pace.smoothed(self._grid, speeds, self._dt, self._width)
            trajectory = self._under(clock)
            used = usage(trajectory, self._limits)
            if used.max() <= 1:
                break
            shares /= self._blamed(np.array([used[0], used[1:].max(axis=0)]), times)
        rate = min(1.0, *(used.max(axis=1) + 1e-12) ** (-1 / np.arange(1, 4)))
        trajectory = trajectory.at_rate(rate)
        passed = np.interp(self._grid, clock[0], trajectory.times)
        passed[[0, -1]] = 0.0, trajectory.duration
        slowdown = self._slowdown(rate * caps, times)
        places = self._section.place_at(self._grid)
        return TimedSection(thinned(trajectory, self._limits), places, passed, slowdown)

    def _even_pace(self) -> float:
        """The least mean over a node's spacing. A kink at a joint's limit, or the first millimetre
        out of a singularity, slows the tool there alone."""
        caps, s = np.minimum(self._caps[:2].min(axis=0), self._tool_cap), self._grid
        times, width = np.append(0.0, (np.diff(s) / caps).cumsum()), min(SPACING, s[-1])
        return float(width / (np.interp(s + width, s, times) - times).max())

    def _fastest(self, caps: Array, share: Array) -> Array:
        caps = pace.with_plateaus(self._grid, caps, (self._width + 1) * self._dt)
        # One more column bounds s̈ itself, by what a ramp of that width can reach.
        steepest = np.abs(self._slope / self._smooth).max(axis=1, keepdims=True) + 1e-9
        slope, bend = np.hstack([self._slope, steepest]), np.hstack([self._bend, 0 * steepest])
        acceleration = share[:, None] * np.append(self._limits.acceleration, 1.0)
        return pace.fastest(self._grid, slope, bend, caps, acceleration)

    def _under(self, clock: Array) -> Trajectory:
        s, rate, change = clock[..., None]
        q, slope, bend = self._path.sample(s[:, 0]).swapaxes(0, 1)
        states = np.stack([q, slope * rate, bend * rate**2 + slope * change], axis=1)
        states[0], states[-1] = at_rest(self._section.q[0]), at_rest(self._section.q[-1])
        return Trajectory(np.arange(len(states)) * self._dt, states)

    def _blamed(self, used: Array, times: Array) -> Array:
        """For each interval, by how much the motion that it went into passes a limit."""
        padded = np.pad(used, [(0, 0), (0, 2)])
        worst = sliding_window_view(padded, self._width + 3, axis=1).max(axis=2)
        first = np.minimum((times[:-1] / self._dt).astype(int), worst.shape[1] - 1)
        last = np.append(first[1:], worst.shape[1] - 1)
        excess = np.maximum(np.maximum.reduceat(worst, first, axis=1), worst[:, last])
        return np.where(excess > 1, np.minimum(excess * np.c_[[1.01, 1.05]], 2.0), 1.0)

    def _slowdown(self, caps: Array, times: Array) -> Slowdown:
        """Find the worst slowdown, leaving out the ends, where the tool is slow anyway."""
        away = np.minimum(times[1:], times[-1] - times[:-1]) > 2 * self._width * self._dt
        asked = np.isfinite(self._asked) & away
        shares = np.where(asked, caps / np.where(asked, self._asked, 1.0), np.inf)
        kind, i = np.unravel_index(shares.argmin(), shares.shape)
        joint = int(self._joint_caps[kind, i].argmin())
        return Slowdown(min(shares[kind, i], 1.0), self._places[i], joint, RATES[kind])


def _in_sharp_bends(path: Trajectory, limits: Limits) -> Array:
    """More places for the grid. An interval keeps to its lowest cap, and so would waste time."""
    _, slope, bend = np.abs(path.states).swapaxes(0, 1)
    slowness = np.maximum(slope / limits.velocity, np.sqrt(bend / limits.acceleration)).max(axis=1)
    sharp = np.abs(np.diff(np.log(slowness + 1e-12))) > math.log(_SHARP)
    quarters = np.outer(np.diff(path.times)[sharp], [0.25, 0.5, 0.75])
    return np.asarray(path.times[:-1][sharp, None] + quarters)
