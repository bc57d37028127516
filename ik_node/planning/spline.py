"""A smooth curve through postures, at rising values of a parameter s."""

import numpy as np

from ik_node.model.poses import Array

INSET = 3e-5  # rad or m that the curve keeps from the limits, as room for rounding
_CUBIC_INSET = 3e-6  # the same for a path, which has a tolerance to keep
_SWEEPS = 30  # each at least halves the error


def cubic_through(postures: Array, lower: Array, upper: Array, s: Array) -> Array:
    """q, dq/ds and d²q/ds² at each of at least three postures: k×3×n.

    They are those of the cubic spline, whose third derivative is as small as the postures allow.
    """
    points, h = _inside(postures, lower, upper, _CUBIC_INSET), np.diff(s)[:, None]
    local, share = _bends(points, h), h[:-1] / (h[:-1] + h[1:])
    bend = _padded(local)
    for _ in range(_SWEEPS):  # Jacobi's method, as NumPy has no solver for a banded matrix
        bend = _padded((3 * local - share * bend[:-2] - (1 - share) * bend[2:]) / 2)
    slope = np.diff(points, axis=0) / h - h * (2 * bend[:-1] + bend[1:]) / 6
    slope = np.vstack([slope, slope[-1] + h[-1] * bend[-1]])
    return _within_limits(points, slope, bend, h, lower, upper)


def postures_at(spline: Array, s: Array, at: Array) -> Array:
    """Evaluate a spline of `cubic_through`, with knots at `s`, at the values `at`."""
    i = s[1:-1].searchsorted(at, side="right")
    h = np.diff(s)[i, None]
    u, step = (at - s[i])[:, None] / h, spline[i + 1, 0] - spline[i, 0]
    swerve = (1 - u) * (h * spline[i, 1] - step) - u * (h * spline[i + 1, 1] - step)
    return np.asarray(spline[i, 0] + u * step + u * (1 - u) * swerve)


def with_midpoints(s: Array) -> Array:
    return np.asarray(np.interp(np.arange(2 * len(s) - 1) / 2, np.arange(len(s)), s))


def _inside(postures: Array, lower: Array, upper: Array, least: float) -> Array:
    inset, points = np.minimum(least, (upper - lower) / 2), postures.copy()
    moving = np.ptp(points, axis=0) > 0
    points[1:-1, moving] = np.clip(points[1:-1], lower + inset, upper - inset)[:, moving]
    return points


def _bends(points: Array, widths: Array) -> Array:
    rates = np.diff(points, axis=0) / widths
    return np.asarray(2 * np.diff(rates, axis=0) / (widths[1:] + widths[:-1]))


def _within_limits(
    points: Array, slope: Array, bend: Array, widths: Array, lower: Array, upper: Array
) -> Array:
    """Where a joint meets its limit the path has a corner, which the curve must not overshoot."""
    steps = np.diff(points, axis=0)
    rates, steps = _padded(steps / widths), np.abs(_padded(steps))
    room = np.minimum(points - lower, upper - points)
    near = room <= 2 * np.maximum(steps[:-1], steps[1:]) + INSET
    least = np.minimum(np.abs(rates[:-1]), np.abs(rates[1:]))
    monotone = np.sign(rates[1:]) * least * (rates[:-1] * rates[1:] > 0)
    return np.stack([points, np.where(near, monotone, slope), np.where(near, 0.0, bend)], axis=1)


def _padded(rows: Array) -> Array:
    return np.concatenate([rows[:1], rows, rows[-1:]])
