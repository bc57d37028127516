"""A cubic spline through joint configurations, at rising values of a path parameter s."""

import numpy as np
from scipy.linalg import solve_banded

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches

INSET = 3e-5  # rad or m that a curve keeps from the limits, as a margin for rounding
_KNOT_INSET = 3e-6  # the same for the knots of a path, which must keep to its tolerance

_ALL_JOINTS_AT_ONCE = 20_000  # up to this many knots; more would delay a checkpoint


def cubic_through(q: Array, lower: Array, upper: Array, s: Array) -> Array:
    """Return q, dq/ds and d²q/ds² at each of k ≥ 3 joint configurations, as k×3×n.

    They are those of the cubic spline, whose third derivative is as small as the knots allow.
    """
    if len(s) <= _ALL_JOINTS_AT_ONCE:
        return _spline(q, lower, upper, s)
    spline = np.empty((len(s), 3, q.shape[1]))
    for joint in batches(q.shape[1], size=1):
        spline[:, :, joint] = _spline(q[:, joint], lower[joint], upper[joint], s)
    return spline


def spline_at(spline: Array, knots: Array, s: Array) -> Array:
    """Evaluate a spline of `cubic_through` at the path parameters s."""
    i = knots[1:-1].searchsorted(s, side="right")
    h = (knots[i + 1] - knots[i])[:, None]
    u = (s - knots[i])[:, None] / h
    step = spline[i + 1, 0] - spline[i, 0]
    off_chord = (1 - u) * (h * spline[i, 1] - step) - u * (h * spline[i + 1, 1] - step)
    return np.asarray(spline[i, 0] + u * step + u * (1 - u) * off_chord)


def with_midpoints(s: Array) -> Array:
    return np.asarray(np.interp(np.arange(2 * len(s) - 1) / 2, np.arange(len(s)), s))


def _spline(q: Array, lower: Array, upper: Array, s: Array) -> Array:
    q = _inside_limits(q, lower, upper)
    h = np.diff(s)[:, None]
    chords = np.diff(q, axis=0) / h
    ddq = _second_derivatives(chords, h[:, 0])
    dq = chords - h * (2 * ddq[:-1] + ddq[1:]) / 6
    dq = np.vstack([dq, dq[-1] + h[-1] * ddq[-1]])

    # Where a joint meets its limit, the path has a corner. Be monotone there, not to overshoot.
    steps = np.abs(_padded(np.diff(q, axis=0)))
    margin = np.minimum(q - lower, upper - q)
    near_limit = margin <= 2 * np.maximum(steps[:-1], steps[1:]) + INSET
    before = _padded(chords)[:-1]
    after = _padded(chords)[1:]
    gentler = np.sign(after) * np.minimum(np.abs(before), np.abs(after))
    monotone = np.where(before * after > 0, gentler, 0.0)
    return np.stack([q, np.where(near_limit, monotone, dq), np.where(near_limit, 0.0, ddq)], axis=1)


def _second_derivatives(chords: Array, h: Array) -> Array:
    """Solve the spline's tridiagonal system. At each end, d²q/ds² equals its neighbour's."""
    bands = np.array([h[:-1], 2 * (h[:-1] + h[1:]), h[1:]])
    bands[1, 0] += h[0]
    bands[1, -1] += h[-1]
    inner = solve_banded((1, 1), bands, 6 * np.diff(chords, axis=0), check_finite=False)
    return _padded(inner)


def _inside_limits(q: Array, lower: Array, upper: Array) -> Array:
    """Move the inner knots of each joint that moves a little inside its limits."""
    inset = np.minimum(_KNOT_INSET, (upper - lower) / 2)
    moving = np.ptp(q, axis=0) > 0
    inside = q.copy()
    inside[1:-1, moving] = np.clip(q[1:-1], lower + inset, upper - inset)[:, moving]
    return inside


def _padded(rows: Array) -> Array:
    """Repeat the first row and the last."""
    return np.concatenate([rows[:1], rows, rows[-1:]])
