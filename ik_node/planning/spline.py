"""A smooth curve through postures. Its parameter s is by default the posture's index."""

import numpy as np

from ik_node.model.poses import Array

INSET = 3e-5  # rad or m that the curve keeps from the limits, as room for rounding


def spline_through(postures: Array, lower: Array, upper: Array, s: Array | None = None) -> Array:
    """q, dq/ds and d²q/ds² at each of at least three postures: k×3×n. Quintics join them."""
    s = np.arange(len(postures), dtype=float) if s is None else s
    inset, widths = np.minimum(INSET, (upper - lower) / 2), np.diff(s)[:, None]
    points = postures.copy()
    points[1:-1] = np.clip(points[1:-1], lower + inset, upper - inset)
    slope, steps = np.gradient(points, s, axis=0, edge_order=2), np.diff(points, axis=0)
    bend = _padded(2 * np.diff(steps / widths, axis=0) / (widths[1:] + widths[:-1]))
    # Where a joint meets its limit the path has a corner, which the curve must not overshoot.
    rates, steps = _padded(steps / widths), np.abs(_padded(steps))
    near = (
        np.minimum(points - lower, upper - points) <= 2 * np.maximum(steps[:-1], steps[1:]) + inset
    )
    least = np.minimum(np.abs(rates[:-1]), np.abs(rates[1:]))
    monotone = np.sign(rates[1:]) * least * (rates[:-1] * rates[1:] > 0)
    slope, bend = np.where(near, monotone, slope), np.where(near, 0.0, bend)
    return np.stack([points, slope, bend], axis=1)


def _padded(rows: Array) -> Array:
    return np.concatenate([rows[:1], rows, rows[-1:]])


def midpoints(spline: Array) -> Array:
    """The postures halfway along each quintic."""
    (p0, v0, a0), (p1, v1, a1) = spline[:-1].swapaxes(0, 1), spline[1:].swapaxes(0, 1)
    return np.asarray((p0 + p1) / 2 + 5 * (v0 - v1) / 32 + (a0 + a1) / 64)
