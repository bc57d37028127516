"""Choosing the grid of s on which a section is timed. Its points become the trajectory's.

The grid has the knots of the path's spline, since q‴ jumps there. It has more points where ṡ
changes quickly, and fewer where the knots would pass too quickly. A rough estimate of ṡ shows both.
"""

from dataclasses import dataclass

import numpy as np

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import checkpoint, with_checkpoints
from ik_node.planning.curve import SPACING
from ik_node.trajectory.duration_limit import check_duration

_SHORTEST_STEP = 0.003  # s
_LEAST_STEPS = 8  # in a section
_CHANGE = 0.1  # the share by which ṡ may change in a step
_GRADING = 0.3  # the share by which a step may be longer than its neighbour
_HALVINGS = SPACING * 0.5 ** np.arange(1, 17)  # of the distance to a place where ṡ jumps
_AT_FULL_JERK = 0.9  # of the ṡ^1.5 that the full jerk would give
_END_SHARE = 0.3  # of the estimate's time at the full jerk, which it leaves too late
_SLOWEST = 1e-9  # of ṡ


@dataclass(frozen=True, eq=False)
class RoughLimits:
    """Limits on the derivatives of s, for each interval between the `knots`."""

    knots: Array
    velocity: Array
    acceleration: Array
    jerk: Array


@dataclass(frozen=True, eq=False)
class TimingGrid:
    """The points `s`, with a rough ṡ for each interval between them.

    A rest affects ṡ for at most `settling` intervals.
    """

    s: Array
    velocity: Array
    settling: int


def timing_grid(limits: RoughLimits, jumps: Array) -> TimingGrid:
    """Choose the grid. `limits.velocity` changes by much at the values of s in `jumps`."""
    knots = limits.knots
    length = knots[-1]
    halvings = np.append(_HALVINGS, -_HALVINGS) * min(length / SPACING, 1.0)
    near_jumps = np.append(jumps, [0.0, length])[:, None] + halvings
    s = distinct(np.append(knots, near_jumps.clip(0, length)))
    velocity, powers = _estimate(s, limits)
    times = np.append(0.0, (2 * np.diff(s) / (velocity[:-1] + velocity[1:])).cumsum())
    check_duration(times[-1] / 2)
    shortest = min(_SHORTEST_STEP, times[-1] / _LEAST_STEPS)

    # The first and the last interval have a constant jerk. Each reaches no further than a knot.
    knot_times = np.interp(knots, s, times)
    ends = _END_SHARE * _times_at_full_jerk(times, velocity, powers)
    first, last = np.minimum(ends, np.diff(knot_times)[[0, -1]]).clip(min=shortest)
    kept = _apart(knot_times, first, times[-1] - last, shortest)
    grid_times = np.hstack([0.0, _subdivided(kept, times, velocity, shortest), times[-1]])
    grid = np.interp(grid_times, times, s)

    top = np.interp(knots[1:], s, velocity)
    # The time to reach the estimate from rest, at most.
    to_top = (top / limits.acceleration + 2 * np.sqrt(top / limits.jerk)).max()
    ahead = grid_times.searchsorted(grid_times + 3 * to_top) - np.arange(len(grid))
    return TimingGrid(grid, np.diff(grid) / np.diff(grid_times), 100 + int(ahead.max()))


def distinct(s: Array) -> Array:
    """Sort values from 0 on, and keep one of those that differ only by rounding."""
    checkpoint()
    rising = np.unique(s)
    return np.asarray(rising[np.append(True, np.diff(rising) > 1e-12 * rising[-1])])


def _estimate(s: Array, limits: RoughLimits) -> tuple[Array, Array]:
    """Estimate ṡ at each s: the most from which each cap, and each rest, can still be reached.

    Also returns ṡ^1.5 as it would be under the full jerk from the start on.
    """
    rows = limits.knots[1:-1].searchsorted((s[:-1] + s[1:]) / 2)
    caps = limits.velocity[rows]
    caps = np.pad(np.minimum(caps[:-1], caps[1:]), 1)
    # Under a constant acceleration ṡ² is linear in s. From rest under a constant jerk, ṡ^1.5 is.
    squares = np.append(0.0, (2 * limits.acceleration[rows] * np.diff(s)).cumsum())
    powers = np.append(0.0, (np.sqrt(4.5 * limits.jerk[rows]) * np.diff(s)).cumsum())
    by_acceleration = np.sqrt(_graded(caps**2, squares))
    by_jerk = _graded(caps**1.5, powers) ** (2 / 3)
    return np.minimum(by_acceleration, by_jerk).clip(min=_SLOWEST), powers


def _times_at_full_jerk(times: Array, velocity: Array, powers: Array) -> Array:
    """Return for how long the estimate has the full jerk: from its start, and up to its end."""
    rising = int((velocity**1.5 < _AT_FULL_JERK * powers).argmax())
    falling = int((velocity**1.5 < _AT_FULL_JERK * (powers[-1] - powers))[::-1].argmax())
    return np.array([times[rising - 1], times[-1] - times[-falling]])


def _subdivided(kept: Array, times: Array, velocity: Array, shortest: float) -> Array:
    """Add times between the `kept` ones, where the estimated `velocity` changes quickly."""
    durations = np.diff(times)
    changes = np.abs(np.diff(np.log(velocity))) + 1e-9
    steps = np.clip(_CHANGE * durations / changes, shortest, times[-1])
    steps = _graded(steps, _GRADING * (times[:-1] + durations / 2))
    # The pieces are equal in a count that rises by 1 with each of those steps.
    count = np.append(0.0, (durations / steps).cumsum())
    at_kept = np.interp(kept, times, count)
    pieces = np.minimum(np.ceil(np.diff(at_kept)), np.diff(kept) // shortest).clip(min=1)
    numbers = np.append(0.0, pieces.cumsum())
    at_pieces = np.interp(np.arange(numbers[-1] + 1), numbers, at_kept)
    return np.asarray(np.interp(at_pieces, count, times))


def _graded(values: Array, ramp: Array) -> Array:
    """Lower the values until, between any two, they differ by no more than the rising `ramp`."""
    checkpoint()
    forward = ramp + np.minimum.accumulate(values - ramp)
    backward = np.minimum.accumulate((values + ramp)[::-1])[::-1] - ramp
    return np.asarray(np.minimum(forward, backward).clip(min=0.0))


def _apart(times: Array, first: float, last: float, gap: float) -> Array:
    """Return `first`, `last`, and those of the rising times between them that keep this gap."""
    kept = [first]
    for time in with_checkpoints(times.tolist()):
        if kept[-1] + gap <= time <= last - gap:
            kept.append(time)
    return np.array([*kept, last])
