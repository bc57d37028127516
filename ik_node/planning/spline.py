"""A smooth curve through postures. Its parameter s is the posture's index."""

import numpy as np

from ik_node.model.poses import Array

INSET = 3e-5  # rad or m that the curve keeps from the limits, as room for rounding


def spline_through(postures: Array, lower: Array, upper: Array) -> Array:
    """q, dq/ds and d²q/ds² at each of at least three postures: k×3×n. Quintics join them."""
    inset = np.minimum(INSET, (upper - lower) / 2)
    points = postures.copy()
    points[1:-1] = np.clip(points[1:-1], lower + inset, upper - inset)
    slope = np.gradient(points, axis=0, edge_order=2)
    bend = np.pad(np.diff(points, 2, axis=0), ((1, 1), (0, 0)), mode="edge")
    # Where a joint meets its limit the path has a corner, which the curve must not overshoot.
    steps = np.pad(np.diff(points, axis=0), ((1, 1), (0, 0)), mode="edge")
    before, after = np.abs(steps[:-1]), np.abs(steps[1:])
    near = np.minimum(points - lower, upper - points) <= 2 * np.maximum(before, after) + inset
    monotone = np.sign(steps[1:]) * np.minimum(before, after) * (steps[:-1] * steps[1:] > 0)
    slope, bend = np.where(near, monotone, slope), np.where(near, 0.0, bend)
    return np.stack([points, slope, bend], axis=1)


def midpoints(spline: Array) -> Array:
    """The postures halfway along each quintic."""
    (p0, v0, a0), (p1, v1, a1) = spline[:-1].swapaxes(0, 1), spline[1:].swapaxes(0, 1)
    return np.asarray((p0 + p1) / 2 + 5 * (v0 - v1) / 32 + (a0 + a1) / 64)
