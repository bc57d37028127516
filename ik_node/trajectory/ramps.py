"""Changing a trajectory's speed without changing its path.

A *time scaling* is a trajectory of one coordinate: the other trajectory's time, and its rate.
"""

from collections.abc import Iterator

import numpy as np

from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory, at_rest, scalar_state

_DURATIONS = 0.1 * 1.35 ** np.arange(15)  # s over which to change the rate, the quickest first
_STEP = 0.02  # s between points


def ramps(
    trajectory: Trajectory, time: float, rate: float, new_rate: float, limits: Limits
) -> Iterator[tuple[Trajectory, Trajectory]]:
    """Yield time scalings that ease from `rate` to `new_rate`, each with the motion under it.

    They begin at the trajectory's `time`, and each is gentler than the last.
    """
    change = abs(new_rate - rate) * np.abs(trajectory.at(time)[1])  # of each joint's velocity
    quickest = np.maximum(change / limits.plan_acceleration, 2 * np.sqrt(change / limits.jerk))
    mean_rate = (rate + new_rate) / 2
    for duration in _DURATIONS[quickest.max() <= _DURATIONS]:
        until = time + duration * mean_rate
        if new_rate > 0:  # the trajectory goes on from there
            until = trajectory.next_cut(until)
        start = scalar_state(time, rate, 0.0)
        end = scalar_state(until, new_rate, 0.0)
        scaling = Trajectory.between(start, end, (until - time) / mean_rate)
        motion = trajectory.retimed(scaling, _STEP)
        if new_rate == 0 or until >= trajectory.duration:
            motion.states[-1] = at_rest(motion.goal)
        yield scaling, motion
