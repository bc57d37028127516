"""Brakes that keep to a trajectory's path.

The path parameter u is the distance that the joints have gone in their present direction. Ruckig
stops that one coordinate. If the path's curvature then takes a joint past a limit, u is stopped
again with less of that limit. In a bend, a time scaling from `braking_search` is often quicker.
"""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.trajectory import timing
from ik_node.trajectory.braking_search import quickest_scaling
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.spacing import with_points
from ik_node.trajectory.thinning import usage
from ik_node.trajectory.trajectory import Trajectory, at_rest, scalar_state

_SEARCH_SHARES = (1.0, 0.97, 0.93, 0.85)  # of the limits, which it may pass between its points
_TRIES = 4
# A limit is lowered by this power of its excess, since the part due to curvature does not shrink.
_CAUTION = 1.5
_MIN_COSINE = 0.3  # of the angle by which the path has turned; beyond it, u does not describe it
_STILL = 1e-6  # rad/s or m/s
_STEP = 0.02  # s between points
_LONGEST = 5.0  # s of the running trajectory that a brake needs at most


def brakes_along(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Yield brakes that rest on the path before its end, the quickest first.

    The caller must check them against the limits.
    """
    stops = _stopping_distance(running, limits)
    yield from islice(stops, 1)  # if it keeps the limits, the search has little to gain
    yield from heapq.merge(stops, _slowing_time(running, limits), key=lambda brake: brake.duration)


def _slowing_time(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Yield brakes that bring the time scaling to zero, each gentler than the last."""
    for share in _SEARCH_SHARES:
        scaling = quickest_scaling(running, limits.braking().share(share))
        if scaling is None:
            return
        brake = running.retimed(scaling, _STEP)
        brake.states[-1] = at_rest(brake.goal)
        yield brake


def _stopping_distance(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Yield brakes that stop u, each gentler than the last."""
    start = running.states[0]
    speed = float(np.linalg.norm(start[1]))
    if speed < _STILL:
        return
    direction = start[1] / speed
    path = _by_distance(running, direction)
    if path is None:
        return
    u_start = scalar_state(0.0, speed, start[2] @ direction)
    allowed = limits.braking()
    u_limits = allowed.along(direction)
    for _ in range(_TRIES):
        try:
            distance = timing.stop(u_start, u_limits)
        except Refusal:
            return
        if distance.goal[0] > path.duration or distance.states[:, 1].min() < -_STILL:
            return
        brake = path.retimed(distance, 2 * _STEP)
        brake.states[0] = start
        brake.states[-1] = at_rest(brake.goal)
        yield brake

        _, acceleration, jerk = np.maximum(usage(brake, allowed).max(axis=1), 1.0) ** _CAUTION
        if max(acceleration, jerk) == 1:  # it was refused for something else
            return
        u_limits = replace(
            u_limits, acceleration=u_limits.acceleration / acceleration, jerk=u_limits.jerk / jerk
        )


def _by_distance(running: Trajectory, direction: Array) -> Trajectory | None:
    """Return the path q(u), with u in place of time, for as long as u rises."""
    # Quintics in u are not those in time, so they need closer points to give the same path.
    times = with_points(running.times, np.arange(0, min(running.duration, _LONGEST), _STEP))
    states = running.sample(times)
    q, v, _ = states.swapaxes(0, 1)
    rising = v @ direction > _MIN_COSINE * np.linalg.norm(v, axis=1) + _STILL / 2
    rising[1:] &= np.diff(q, axis=0) @ direction > 0
    count = int(np.logical_and.accumulate(rising).sum())
    if count < 2:
        return None
    q, v, a = states[:count].swapaxes(0, 1)
    du = (v @ direction)[:, None]
    ddu = (a @ direction)[:, None]
    dq = v / du
    ddq = (a - dq * ddu) / du**2
    return Trajectory((q - q[0]) @ direction, np.stack([q, dq, ddq], axis=1))
