"""How much of its limits a trajectory uses, and leaving out the points that it does not need."""

import numpy as np

from ik_node.model.poses import Array
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import POINT_INTERVAL, POINTS, Trajectory, extremes, peak_jerks

RATES = ("velocity", "acceleration", "jerk")
_OVERSHOOT = np.c_[[1.01, 1.04, 1.0]]  # of a plan's limits, well within their headroom
_SAME = 2e-6  # rad or m
_AT_A_TIME = 1000  # segments, which bounds the memory


def usage(trajectory: Trajectory, limits: Limits) -> Array:
    """For each of the `RATES` and each segment, the largest share of what a joint may have."""
    return _usage(trajectory, limits)[1:]


def thinned(trajectory: Trajectory, limits: Limits) -> Trajectory:
    """Evenly spaced segments are joined in pairs, for as long as one quintic does as well."""
    times, count = trajectory.times, len(trajectory.times) - 1
    kept, joined, stride = np.ones(count + 1, bool), np.ones(count, bool), 2
    while stride < count and times[stride] <= 1.5 * max(POINT_INTERVAL, times[-1] / POINTS):
        rows = np.append(np.arange(0, count, stride), count)
        coarse = Trajectory(times[rows], trajectory.states[rows])
        off = np.abs(coarse.sample(times)[:, 0] - trajectory.states[:, 0]).max(axis=1)
        joined = np.logical_and.reduceat(joined, np.arange(0, len(joined), 2))
        joined &= np.maximum.reduceat(off, rows[:-1]) <= _SAME
        joined &= _usage(coarse, limits).max(axis=0) <= 1
        halfway = rows[:-1][joined] + stride // 2
        kept[halfway[halfway < count]] = False
        stride *= 2
    return Trajectory(times[kept], trajectory.states[kept])


def _usage(trajectory: Trajectory, limits: Limits) -> Array:
    """The first row is 2 where a position limit is passed, and else 0."""
    pieces = []
    for first in range(0, len(trajectory.times) - 1, _AT_A_TIME):
        rows = slice(first, first + _AT_A_TIME + 1)
        times, states = trajectory.times[rows], trajectory.states[rows]
        low, high = extremes(states[:-1], states[1:], np.diff(times))
        outside = (low[:, 0] < limits.lower) | (high[:, 0] > limits.upper)
        speed, acceleration = np.maximum(high, -low)[:, 1:].swapaxes(0, 1)
        jerk = peak_jerks(Trajectory(times, states))
        shares = [speed / limits.velocity, acceleration / limits.acceleration, jerk / limits.jerk]
        pieces.append(np.vstack([2.0 * outside.any(axis=1), np.max(shares, axis=2) / _OVERSHOOT]))
    return np.hstack(pieces)
