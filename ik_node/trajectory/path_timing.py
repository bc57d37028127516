"""Giving a path its time, or a trajectory a new one. Neither changes where the arm goes."""

from collections.abc import Iterator

import numpy as np

from ik_node.model.poses import Array
from ik_node.planning.spline import INSET, spline_through
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory, at_rest, peak_jerks

_MOST_POINTS = 2000
_RAMPS = 0.1 * 1.35 ** np.arange(15)  # s over which to slow down, the quickest first


def timed(postures: Array, limits: Limits) -> Trajectory:
    """From rest to rest through the postures, at the pace that the hardest stretch allows."""
    spline = spline_through(postures, limits.lower, limits.upper)
    path = Trajectory(np.arange(len(spline), dtype=float), spline)
    _, slope, bend = np.abs(path.sample(np.arange(0, path.duration, 0.25))).max(axis=0) + 1e-9
    # A joint accelerates by bend·ṡ² + slope·s̈: the bend gets up to half, the pace the rest.
    speed = min((limits.velocity / slope).min(), np.sqrt(limits.acceleration / bend / 2).min())
    acceleration = ((limits.acceleration - bend * speed**2) / slope).min()
    jerk = (limits.jerk / slope).min() / 2
    pace = Limits(*np.c_[[0.0, path.duration, speed, acceleration, jerk, np.inf]])
    clock = timing.move(np.zeros((3, 1)), pace.upper, pace)
    cornered = (np.minimum(postures - limits.lower, limits.upper - postures) < INSET).any()
    step = min((0.25 if cornered else 1) / speed, 0.1)
    plan = path.retimed(clock, max(0.01, step, clock.duration / _MOST_POINTS))
    plan.states[-1] = at_rest(postures[-1])
    # The bends add jerk of their own, and all jerk falls with the cube of the speed.
    excess = float((peak_jerks(plan) / limits.hard_jerk).max())
    return plan.at_rate(excess ** (-1 / 3)) if excess > 1 else plan


def slowed(trajectory: Trajectory, rate: float, limits: Limits) -> Iterator[Trajectory]:
    """The same path, eased down to `rate` times its speed. Each result does so more gently."""
    quickest = (1 - rate) * float((np.abs(trajectory.states[0, 1]) / limits.acceleration).max())
    for ramp in _RAMPS[quickest <= _RAMPS]:
        covered = ramp * (1 + rate) / 2
        if covered >= trajectory.duration:
            return
        clock = Trajectory.between(np.c_[[0.0, 1.0, 0.0]], np.c_[[covered, rate, 0.0]], ramp)
        plan = trajectory.retimed(clock, 0.02)
        if rate == 0:
            plan.states[-1] = at_rest(plan.goal)
            yield plan
        else:
            yield plan.then(trajectory.part(covered).at_rate(rate))
