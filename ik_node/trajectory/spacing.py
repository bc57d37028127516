"""The times of a trajectory's points: how far apart they must be, and where it can be cut."""

import numpy as np

from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, entry, inlined, kernel, packed, reads
from ik_node.trajectory.kernels import first_from, sample_at

# Seconds. Between points closer than this, the rounding of their positions would show in the jerk.
SHORTEST_SEGMENT = 1e-3
SAME_TIME = 1e-9  # s
# Some drivers interpolate more crudely than joint_trajectory_controller. So points are at most
# POINT_INTERVAL apart, unless that would give more than ENOUGH_POINTS.
POINT_INTERVAL = 0.1  # s
ENOUGH_POINTS = 200


def spaced(times: Array) -> Array:
    """Sort the times from 0 to the latest, and drop those that are too close to another."""
    end = max(float(times.max()), SHORTEST_SEGMENT)
    kept = [0.0]
    gap = SHORTEST_SEGMENT - SAME_TIME
    for time in sorted(times.tolist()):
        if time - kept[-1] >= gap and end - time >= gap:
            kept.append(time)
    return np.array([*kept, end])


def with_points(times: Array, more: Array) -> Array:
    """Add to the rising `times` those of `more` that lie among them, and not too close to any."""
    i = times[1:-1].searchsorted(more)
    clear = np.minimum(more - times[i], times[i + 1] - more) >= SHORTEST_SEGMENT
    return spaced(np.concatenate([times, more[clear]]))


def _next_cut(times: Array, time: float) -> float:
    """See `Trajectory.next_cut`."""
    i = first_from(times, time - SAME_TIME)
    if i > 0:
        time = max(time, times[i - 1] + SHORTEST_SEGMENT)
    if i < len(times) and times[i] < time + SHORTEST_SEGMENT:
        return float(times[i])
    return time


next_cut = kernel(_next_cut)
load_next_cut = entry(reads(1), FLOAT)(_next_cut)


@entry(reads(1), reads(3), FLOAT, FLOAT, packed(1), packed(3))
def load_part(
    times: Array, states: Array, start: float, end: float, part_times: Array, part_states: Array
) -> int:
    """Write the points of the part from `start` to `end`, and return how many there are.

    A point too near a cut is left out. One in its place keeps a long segment from bending.
    """
    low = start + SHORTEST_SEGMENT
    high = end - SHORTEST_SEGMENT
    is_long = high - low > SHORTEST_SEGMENT
    part_times[0] = start
    count = 1
    loses_point = is_long and _has_point(times, start, low)
    if loses_point and not _has_point(times, low, low + SHORTEST_SEGMENT):
        part_times[count] = low
        count += 1
    for i in range(first_from(times, low - SAME_TIME), first_from(times, high + SAME_TIME)):
        part_times[count] = times[i]
        count += 1
    loses_point = is_long and _has_point(times, high, end)
    if loses_point and not _has_point(times, high - SHORTEST_SEGMENT, high):
        part_times[count] = high
        count += 1
    part_times[count] = end
    count += 1
    for k in range(count):
        sample_at(times, states, part_times[k], part_states[k])
        part_times[k] -= start
    return count


@inlined
def _has_point(times: Array, start: float, end: float) -> bool:
    i = first_from(times, start + SAME_TIME)
    return bool(i < len(times) and times[i] < end - SAME_TIME)
