"""Turning a plan of piecewise constant jerk into points for the controller.

Points at every change of jerk would reproduce the plan exactly, but changes may be closer together
than points can be, and a quintic across a change overshoots the jerk. So only the plan's
accelerations are taken at the points. They are joined by straight lines, which overshoot neither
the acceleration nor the jerk, and integrated. That misses the plan's end by very little, and one
gentle quintic over the whole duration makes up for it.
"""

import math

import numpy as np

from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, entry, inlined, packed, reads
from ik_node.trajectory.kernels import quintic, segment_within, state_at
from ik_node.trajectory.spacing import (
    ENOUGH_POINTS,
    POINT_INTERVAL,
    SAME_TIME,
    SHORTEST_SEGMENT,
    next_cut,
)
from ik_node.trajectory.trajectory import Trajectory

_NONE = np.empty(0)


def as_cubics(
    start: Array,
    phases: Array,
    duration: float,
    goal: Array | None,
    max_jerk: Array,
    beside: Trajectory | None,
) -> Trajectory | None:
    """Go from the state `start` to rest. Returns None if that would pass `max_jerk`.

    Args:
        start: The 3×n state.
        phases: For each joint, a row with the durations of its phases and a row with their jerks.
        duration: The time of the plan's end.
        goal: Where it rests. With None, that is wherever it comes to rest.
        max_jerk: For each joint.
        beside: A trajectory from whose points the new ones must keep their distance too.
    """
    most = phases.size // 2 + min(int(duration / POINT_INTERVAL), ENOUGH_POINTS) + 4
    times = np.empty(most)
    states = np.empty((most, *start.shape))
    end = _NONE if goal is None else goal
    others = beside.times if beside else _NONE
    count = load_cubics()(start, phases, duration, end, max_jerk, others, times, states)
    return Trajectory(times[:count], states[:count]) if count else None


@entry(reads(2), packed(3), FLOAT, reads(1), reads(1), reads(1), packed(1), packed(3))
def load_cubics(
    start: Array,
    phases: Array,
    duration: float,
    goal: Array,
    max_jerk: Array,
    beside: Array,
    times: Array,
    states: Array,
) -> int:
    """The kernel of `as_cubics`. It returns the number of points, or 0 if the jerk is too high."""
    count = _choose_times(phases, duration, beside, times)
    last = count - 1
    for joint in range(len(phases)):
        _integrate(start, phases, joint, times[:count], states)
        halfway = states[last, 1, joint] * times[last] / 2
        rest = goal[joint] if len(goal) else states[last, 0, joint] - halfway
        _end_at(rest, joint, times[:count], states)
        for i in range(last):
            if not segment_within(times, states, i, joint, 3, -max_jerk[joint], max_jerk[joint]):
                return 0
    return count


@inlined
def _choose_times(phases: Array, duration: float, beside: Array, times: Array) -> int:
    """Put a point at each change of jerk, or as soon after it as the spacing allows.

    Long phases get further points at regular intervals. Returns the number of points.
    """
    end = max(duration, SHORTEST_SEGMENT)
    interval = max(POINT_INTERVAL, duration / ENOUGH_POINTS)
    regular_from = beside[-1] + SHORTEST_SEGMENT if len(beside) else 0.0
    regular = math.floor(regular_from / interval) + 1  # the number of the next regular point
    times[0] = 0.0
    count = 1
    while end > times[count - 1] + SAME_TIME:
        change = _next_change(phases, times[count - 1] + SAME_TIME, duration)
        change = change if change < duration else end
        time = next_cut(beside, max(change, times[count - 1] + SHORTEST_SEGMENT))
        while regular * interval <= time - SHORTEST_SEGMENT:
            if regular * interval >= times[count - 1] + SHORTEST_SEGMENT:
                times[count] = regular * interval
                count += 1
            regular += 1
        times[count] = time
        count += 1
    return count


@inlined
def _next_change(phases: Array, after: float, latest: float) -> float:
    """The first time after `after` at which any joint's jerk changes, or else `latest`."""
    for joint in range(len(phases)):
        change = 0.0
        for phase in range(phases.shape[2]):
            change += phases[joint, 0, phase]
            if after < change < latest:
                latest = change
    return latest


@inlined
def _integrate(start: Array, phases: Array, joint: int, times: Array, states: Array) -> None:
    """Write one joint's states, with the plan's accelerations joined by straight lines."""
    q = start[0, joint]
    v = start[1, joint]
    a = start[2, joint]
    for i in range(len(times)):
        if i > 0:
            h = times[i] - times[i - 1]
            before = a
            a = _acceleration(start[2, joint], phases, joint, times[i])
            q += h * v + h * h * (2 * before + a) / 6
            v += h * (before + a) / 2
        states[i, 0, joint] = q
        states[i, 1, joint] = v
        states[i, 2, joint] = a


@inlined
def _acceleration(a: float, phases: Array, joint: int, time: float) -> float:
    """One joint's acceleration in the plan at this time, if it starts as `a`."""
    for phase in range(phases.shape[2]):
        length = float(phases[joint, 0, phase])
        a += float(phases[joint, 1, phase]) * min(length, time)
        time -= length
        if time <= 0:
            return a
    return 0.0


@inlined
def _end_at(rest: float, joint: int, times: Array, states: Array) -> None:
    """Add to one joint's states the quintic that makes it end at rest there."""
    last = len(times) - 1
    h = times[last]
    dp = rest - states[last, 0, joint]
    miss = quintic(dp, 0.0, -h * states[last, 1, joint], 0.0, -h * h * states[last, 2, joint])
    for i in range(1, last):
        correction = state_at(miss, times[i] / h, h)
        for order in range(3):
            states[i, order, joint] += correction[order]
    states[last, 0, joint] = rest
    states[last, 1, joint] = 0.0
    states[last, 2, joint] = 0.0
