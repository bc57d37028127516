"""Changing a trajectory's speed, which does not change where the arm goes.

A *clock* is a trajectory of one joint: the other trajectory's time, and its rate.
"""

from collections.abc import Iterator

import numpy as np

from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory, at_rest

_RAMPS = 0.1 * 1.35 ** np.arange(15)  # s over which to change the rate, the quickest first
_STEP = 0.02  # s between points


def ramps(
    trajectory: Trajectory, time: float, rate: float, to: float, limits: Limits
) -> Iterator[tuple[Trajectory, Trajectory]]:
    """Clocks that ease from one rate to another, each more gently, and the motion under each."""
    change = abs(to - rate) * np.abs(trajectory.at(time)[1])  # of each joint's velocity
    quickest = np.maximum(change / limits.plan_acceleration, 2 * np.sqrt(change / limits.jerk))
    for ramp in _RAMPS[quickest.max() <= _RAMPS]:
        until = time + ramp * (rate + to) / 2
        if to > 0:  # the trajectory goes on from there
            until = trajectory.next_cut(until)
        end = np.c_[[until, to, 0.0]]
        clock = Trajectory.between(np.c_[[time, rate, 0.0]], end, 2 * (until - time) / (rate + to))
        motion = trajectory.retimed(clock, _STEP)
        if to == 0 or end[0, 0] >= trajectory.duration:
            motion.states[-1] = at_rest(motion.goal)
        yield clock, motion
