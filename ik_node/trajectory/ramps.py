"""Changing a trajectory's speed, which does not change where the arm goes.

A *clock* is a trajectory of one joint: the other trajectory's time, and its rate.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory, at_rest

_RAMPS = 0.1 * 1.35 ** np.arange(15)  # s over which to change the rate, the quickest first
_DELAYS = 0.0, 0.2, 0.5  # s
_STEP = 0.02  # s between points


def ramps(
    trajectory: Trajectory, time: float, rate: float, to: float, limits: Limits
) -> Iterator[tuple[Trajectory, Trajectory]]:
    """Clocks that ease from one rate to another, each more gently, and the motion under each."""
    quickest = abs(to - rate) * (np.abs(trajectory.at(time)[1]) / limits.plan_acceleration).max()
    for ramp in _RAMPS[quickest <= _RAMPS]:
        end = np.c_[[time + ramp * (rate + to) / 2, to, 0.0]]
        clock = Trajectory.between(np.c_[[time, rate, 0.0]], end, ramp)
        motion = trajectory.retimed(clock, _STEP)
        if to == 0 or end[0, 0] >= trajectory.duration:
            motion.states[-1] = at_rest(motion.goal)
        yield clock, motion


def brakes_along(trajectory: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Brakes that keep to the trajectory's path and rest before its end, the shortest first.

    A trajectory that is braking at a limit cannot be slowed further just now, so some of them begin
    later.
    """
    options = (ramps(trajectory, delay, 1.0, 0.0, limits) for delay in _DELAYS)
    for clock, motion in heapq.merge(*options, key=lambda option: option[0].goal[0]):
        if clock.goal[0] >= trajectory.duration:
            return
        delay = float(clock.states[0, 0, 0])
        yield trajectory.part(0.0, delay).then(motion) if delay else motion
