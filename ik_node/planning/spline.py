"""A cubic spline through joint configurations, at rising values of a path parameter s."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_banded

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches, in_batches

INSET = 3e-5  # rad or m that a curve keeps from the limits, as a margin for rounding
_KNOT_INSET = 3e-6  # the same for the knots of a path, which must keep to its tolerance

# A long spline is solved in windows that overlap. A knot's influence at least halves with each
# knot, so beyond the overlap it is lost in rounding.
_WINDOW = 5000
_OVERLAP = 60


def cubic_through(q: Array, lower: Array, upper: Array, s: Array) -> Array:
    """Return q, dq/ds and d²q/ds² at each of k ≥ 3 joint configurations, as k×3×n.

    They are those of the cubic spline, whose third derivative is as small as the knots allow.
    """
    q = _inside_limits(q, lower, upper)
    spline = np.empty((len(s), 3, q.shape[1]))
    for rows in batches(len(s), _WINDOW):
        first = max(rows.start - _OVERLAP, 0)
        window = slice(first, rows.stop + _OVERLAP)
        solved = _spline(q[window], lower, upper, s[window])
        spline[rows] = solved[rows.start - first : rows.stop - first]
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
    h = np.diff(s)[:, None]
    chords = np.diff(q, axis=0) / h
    ddq = _second_derivatives(chords, h[:, 0])
    dq = chords - h * (2 * ddq[:-1] + ddq[1:]) / 6
    dq = np.vstack([dq, dq[-1] + h[-1] * ddq[-1]])

    # Where a joint meets its limit, the path has a corner. Be monotone there, not to overshoot.
    steps = np.abs(_padded(np.diff(q, axis=0)))
    margin = np.minimum(q - lower, upper - q)
    near_limit = margin <= 2 * np.maximum(steps[:-1], steps[1:]) + INSET
    # A curve that only comes near the limit stays smooth. Its Bézier control points show that.
    controls = np.array([q[:-1] + h * dq[:-1] / 3, q[1:] - h * dq[1:] / 3])
    room = _padded(np.minimum(controls - lower, upper - controls).min(axis=0))
    near_limit = _runs_with(near_limit, np.minimum(room[:-1], room[1:]) <= 2 * _KNOT_INSET)
    before = _padded(chords)[:-1]
    after = _padded(chords)[1:]
    gentler = np.sign(after) * np.minimum(np.abs(before), np.abs(after))
    monotone = np.where(before * after > 0, gentler, 0.0)
    return np.stack([q, np.where(near_limit, monotone, dq), np.where(near_limit, 0.0, ddq)], axis=1)


def _runs_with(flags: NDArray[np.bool_], marks: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """In each column, keep those runs of `flags` that hold one of the `marks`."""
    runs = (~flags).cumsum(axis=0) + (len(flags) + 1) * np.arange(flags.shape[1])
    return flags & np.isin(runs, runs[flags & marks])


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
    moving = in_batches(lambda rows: rows != q[0], q).any(axis=0)
    lowest = np.where(moving, lower + inset, -np.inf)
    highest = np.where(moving, upper - inset, np.inf)
    inside = in_batches(lambda rows: np.clip(rows, lowest, highest), q)
    inside[[0, -1]] = q[[0, -1]]
    return inside


def _padded(rows: Array) -> Array:
    """Repeat the first row and the last."""
    return np.concatenate([rows[:1], rows, rows[-1:]])
