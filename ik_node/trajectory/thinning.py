"""Measuring how much of its limits a trajectory uses, and dropping points that it does not need."""

import numpy as np

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches, in_batches
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.spacing import ENOUGH_POINTS, POINT_INTERVAL
from ik_node.trajectory.trajectory import Trajectory, extremes, peak_jerks

_OVERSHOOT = np.array([[1.01], [1.04], [1.0]])  # of a plan's limits, well within their headroom
_MAX_DEVIATION = 2e-6  # rad or m, of a thinned trajectory
_SEGMENTS_PER_BATCH = 1000


def usage(trajectory: Trajectory, limits: Limits) -> Array:
    """Return the largest share of a velocity, acceleration and jerk limit in each segment: 3×m."""
    return _usage(trajectory, limits)[1:]


def thinned(trajectory: Trajectory, limits: Limits) -> Trajectory:
    """Join segments in pairs, again and again, wherever one quintic does as well."""
    times = trajectory.times
    states = trajectory.states
    count = len(times) - 1
    longest = 1.5 * max(POINT_INTERVAL, times[-1] / ENOUGH_POINTS)
    kept = np.ones(count + 1, bool)
    joined = np.ones(count, bool)
    stride = 2
    while stride < count and joined.any():
        rows = np.append(np.arange(0, count, stride), count)
        coarse = Trajectory(times[rows], states[rows])
        deviations = np.abs(in_batches(coarse.sample, times)[:, 0] - states[:, 0]).max(axis=1)
        joined = np.logical_and.reduceat(joined, np.arange(0, len(joined), 2))
        joined &= np.maximum.reduceat(deviations, rows[:-1]) <= _MAX_DEVIATION
        joined &= coarse.durations <= longest
        joined &= _usage(coarse, limits).max(axis=0) <= 1
        halfway = rows[:-1][joined] + stride // 2
        kept[halfway[halfway < count]] = False
        stride *= 2
    return Trajectory(times[kept], states[kept])


def _usage(trajectory: Trajectory, limits: Limits) -> Array:
    """Return `usage` under one more row, which is 2 where a position limit is passed, else 0."""
    pieces = []
    for segments in batches(len(trajectory.times) - 1, _SEGMENTS_PER_BATCH):
        points = slice(segments.start, segments.stop + 1)
        times = trajectory.times[points]
        states = trajectory.states[points]
        low, high = extremes(states[:-1], states[1:], np.diff(times))
        outside = ((low[:, 0] < limits.lower) | (high[:, 0] > limits.upper)).any(axis=1)
        speed, acceleration = np.maximum(high, -low)[:, 1:].swapaxes(0, 1)
        jerk = peak_jerks(Trajectory(times, states))
        shares = [speed / limits.velocity, acceleration / limits.acceleration, jerk / limits.jerk]
        pieces.append(np.vstack([np.where(outside, 2.0, 0.0), np.max(shares, axis=2) / _OVERSHOOT]))
    return np.hstack(pieces)
