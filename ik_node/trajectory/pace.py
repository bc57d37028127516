"""The fastest pace ṡ along a path q(s), and its smoothing.

A joint's velocity is q′·ṡ and its acceleration q″·ṡ² + q′·s̈. With x = ṡ² that is linear in the x at
both ends of an interval, so one pass backward and one forward give the fastest x, as in TOPP-RA.
"""

import numpy as np

from ik_node.model.poses import Array

_AT_A_TIME = 1000  # intervals, as lists


def fastest(grid: Array, slope: Array, bend: Array, caps: Array, acceleration: Array) -> Array:
    """ṡ at each point of the grid, from rest to rest. The other arguments have a row for each
    interval. At its `caps`, the path's bends alone must keep to the acceleration limits."""
    push = slope / (2 * np.diff(grid)[:, None])
    before, after = (bend / 2 - push) / acceleration, (bend / 2 + push) / acceleration
    x = np.concatenate([[0.0], np.minimum(caps[:-1], caps[1:]) ** 2, [0.0]])
    x = _reachable(x[::-1], after[::-1], before[::-1])[::-1]
    return np.sqrt(_reachable(x, before, after))


def _reachable(bounds: Array, a: Array, b: Array) -> Array:
    """The largest x under the bounds, for which |a·x[i] + b·x[i + 1]| ≤ 1 in every column."""
    b = np.where(np.abs(b) < 1e-12, 1e-12, b)
    lines, x = np.stack([1 / np.abs(b), -a / b], axis=-1), bounds.tolist()
    for first in range(0, len(lines), _AT_A_TIME):
        for i, row in enumerate(lines[first : first + _AT_A_TIME].tolist(), first):
            here = x[i]
            x[i + 1] = max(min(x[i + 1], *[c + k * here for c, k in row]), 0.0)
    return np.array(x)


def with_plateaus(grid: Array, caps: Array, seconds: float) -> Array:
    """Each cap also holds for that long around its interval, so that smoothing cannot pass it."""
    reach, lowest = caps * seconds / 2, caps.copy()
    for shift in range(1, len(caps)):
        gap = grid[shift:-1] - grid[1 : len(grid) - shift]
        forward, backward = gap < reach[:-shift], gap < reach[shift:]
        if not (forward.any() or backward.any()):
            break
        np.minimum(lowest[shift:], caps[:-shift], out=lowest[shift:], where=forward)
        np.minimum(lowest[:-shift], caps[shift:], out=lowest[:-shift], where=backward)
    return lowest


def passing_times(grid: Array, pace: Array) -> Array:
    return np.append(0.0, (2 * np.diff(grid) / np.maximum(pace[:-1] + pace[1:], 1e-300)).cumsum())


def smoothed(grid: Array, pace: Array, dt: float, width: int) -> Array:
    """s, ṡ and s̈ at every dt, as 3×k. It lags by up to `width` + 2 of those.

    The mean of `width` samples turns each step of s̈ into a ramp. The means are the control points
    of a cubic B-spline, so the jerk changes only at its points, and quintics reproduce it.
    """
    times = passing_times(grid, pace)
    t = np.minimum(np.arange(int(times[-1] / dt) + 2) * dt, times[-1])
    i = times[1:-1].searchsorted(t, side="right")
    since = t - times[i]
    s = grid[i] + since * (pace[i] + since * np.diff(pace)[i] / np.diff(times)[i] / 2)
    steps = np.pad(np.convolve(np.diff(s), np.full(width, 1 / width)), 2)
    points, change = steps.cumsum(), np.diff(steps)
    clock = np.array([points[:-1] + change / 6, (steps[:-1] + steps[1:]) / 2 / dt, change / dt**2])
    clock[0] = np.minimum(clock[0], grid[-1])
    return clock
