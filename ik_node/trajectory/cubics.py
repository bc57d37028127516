"""Turning a plan of piecewise constant jerk into points for the controller.

Points at every change of jerk would reproduce the plan exactly, but changes may be closer together
than points can be, and a quintic across a change overshoots the jerk. So only the plan's
accelerations are taken at the points. They are joined by straight lines, which overshoot neither
the acceleration nor the jerk, and integrated. That misses the plan's end by very little, and one
gentle quintic over the whole duration makes up for it.
"""

from collections.abc import Sequence

import numpy as np

from ik_node.model.poses import Array
from ik_node.trajectory.kernels import load_integrate
from ik_node.trajectory.trajectory import (
    ENOUGH_POINTS,
    POINT_INTERVAL,
    SAME_TIME,
    SHORTEST_SEGMENT,
    Trajectory,
    at_rest,
    with_points,
)


def point_times(changes: Sequence[float], beside: Trajectory | None) -> Array:
    """Choose a point at each of these rising times, or as soon after it as the spacing allows.

    Args:
        changes: When the jerk changes. The last is the plan's end.
        beside: A trajectory from whose points the new ones must keep their distance too.
    """
    kept = [0.0]
    for change in [*changes[:-1], max(changes[-1], SHORTEST_SEGMENT)]:
        if change > kept[-1] + SAME_TIME:
            time = max(change, kept[-1] + SHORTEST_SEGMENT)
            kept.append(beside.next_cut(time) if beside else time)
    end = kept[-1]
    regular = np.arange(0, end, max(POINT_INTERVAL, end / ENOUGH_POINTS))
    if beside:
        regular = regular[regular > beside.duration + SHORTEST_SEGMENT]
    return with_points(np.array(kept), regular)


def as_cubics(start: Array, times: Array, accelerations: Array, goal: Array | None) -> Trajectory:
    """Go from the state `start` to rest, with these accelerations at these times.

    It rests at `goal`, or wherever it comes to rest if that is None.
    """
    states = integrated(start, times, accelerations)
    duration = float(times[-1])
    position, velocity, _ = states[-1]
    end = at_rest(position - velocity * duration / 2 if goal is None else goal)
    miss = end - states[-1]
    states += Trajectory.between(np.zeros_like(miss), miss, duration).sample(times)
    states[0] = start
    states[-1] = end
    return Trajectory(times, states)


def integrated(start: Array, times: Array, accelerations: Array) -> Array:
    """Return the k×3×n states from `start` on, for accelerations that are linear in between."""
    states = np.empty((len(times), *start.shape))
    load_integrate()(start, times, accelerations, states)
    return states
