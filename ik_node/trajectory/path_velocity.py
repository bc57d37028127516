"""The fastest path velocity ṡ along a path q(s), and its smoothing.

A joint's velocity is q′·ṡ, and its acceleration is q″·ṡ² + q′·s̈. With x = ṡ², the acceleration is
linear in the x at both ends of an interval. So one pass backward and one pass forward give the
largest x, as in TOPP-RA.
"""

from collections.abc import Callable

import numpy as np

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches, checkpoint

_INTERVALS_PER_BATCH = 1000


def fastest(grid: Array, caps: Array, constraints: Callable[[slice], tuple[Array, Array]]) -> Array:
    """Return ṡ at each point of the grid, from rest to rest.

    Args:
        grid: Rising values of s.
        caps: The largest ṡ in each interval. At that, |b·ṡ²| alone must be at most 1.
        constraints: For some intervals, it gives rows a and b, such that |a·s̈ + b·ṡ²| ≤ 1 must hold
            in every column. For a joint, they are q′ and q″ over its acceleration limit.
    """
    x = np.concatenate([[0.0], np.minimum(caps[:-1], caps[1:]) ** 2, [0.0]])
    widths = np.diff(grid)[:, None]

    def coefficients(rows: slice) -> tuple[Array, Array]:
        """Return the constraints' factors of x at the start and at the end of each interval."""
        a, b = constraints(rows)
        tangential = a / (2 * widths[rows])
        return b / 2 - tangential, b / 2 + tangential

    intervals = list(batches(len(caps), _INTERVALS_PER_BATCH))
    for rows in reversed(intervals):
        at_start, at_end = coefficients(rows)
        _lower_to_reachable(x[rows.start : rows.stop + 1][::-1], at_end[::-1], at_start[::-1])
    for rows in intervals:
        _lower_to_reachable(x[rows.start : rows.stop + 1], *coefficients(rows))
    return np.asarray(np.sqrt(x))


def _lower_to_reachable(x: Array, a: Array, b: Array) -> None:
    """Lower each x[i + 1] in place, until |a[i]·x[i] + b[i]·x[i + 1]| ≤ 1 in every column."""
    checkpoint()
    b = np.where(np.abs(b) < 1e-12, 1e-12, b)
    lines = np.stack([1 / np.abs(b), -a / b], axis=-1).tolist()
    values = x.tolist()  # plain floats are several times faster in this loop
    for i, row in enumerate(lines):
        here = values[i]
        highest = min([intercept + slope * here for intercept, slope in row])
        values[i + 1] = max(min(values[i + 1], highest), 0.0)
    x[:] = values


def with_plateaus(grid: Array, caps: Array, seconds: float) -> Array:
    """Extend each cap on ṡ for this long around its interval, so that smoothing cannot pass it."""
    reach = caps * seconds / 2
    lowest = caps.copy()
    for shift in range(1, len(caps)):
        checkpoint()
        gap = grid[shift:-1] - grid[1 : len(grid) - shift]
        forward = gap < reach[:-shift]
        backward = gap < reach[shift:]
        if not (forward.any() or backward.any()):
            break
        np.minimum(lowest[shift:], caps[:-shift], out=lowest[shift:], where=forward)
        np.minimum(lowest[:-shift], caps[shift:], out=lowest[:-shift], where=backward)
    return lowest


def passing_times(grid: Array, velocity: Array) -> Array:
    """Return the time at each point of the grid, given ṡ there."""
    mean = np.maximum((velocity[:-1] + velocity[1:]) / 2, 1e-100)
    return np.append(0.0, (np.diff(grid) / mean).cumsum())


def smoothed(grid: Array, velocity: Array, dt: float, width: int) -> Array:
    """Return a time scaling: s, ṡ and s̈ at every dt, as 3×k. It lags by up to `width` + 2 steps.

    The mean of `width` samples turns each step of s̈ into a ramp. The means are the control points
    of a cubic B-spline, so the jerk changes only at its knots, and quintics reproduce it.
    """
    times = passing_times(grid, velocity)
    t = np.minimum(np.arange(int(times[-1] / dt) + 2) * dt, times[-1])
    i = times[1:-1].searchsorted(t, side="right")
    since = t - times[i]
    s = grid[i] + since * (velocity[i] + since * np.diff(velocity)[i] / np.diff(times)[i] / 2)
    steps = np.pad(np.convolve(np.diff(s), np.full(width, 1 / width)), 2)
    changes = np.diff(steps)
    return np.array(
        [
            np.minimum(steps.cumsum()[:-1] + changes / 6, grid[-1]),
            (steps[:-1] + steps[1:]) / 2 / dt,
            changes / dt**2,
        ]
    )
