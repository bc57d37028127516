"""Brakes that keep to a trajectory's path.

The path is described by the distance u that the joints have gone in their present direction.
Ruckig stops that one coordinate. If the path's bends then take a joint past a limit, u is stopped
again with less of that limit. Where the path turns too far for that, its time is slowed instead.
"""

import heapq
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.ramps import ramps
from ik_node.trajectory.thinning import usage
from ik_node.trajectory.trajectory import Trajectory, at_rest, with_points

_DELAYS = 0.05, 0.1, 0.2, 0.3, 0.5  # s
_TRIES = 4
_CAUTION = 1.5  # the power of an excess by which a limit is lowered; the bends' part does not fall
_LEAST_COSINE = 0.3  # of the angle by which the path has turned, up to which u describes it
_STILL = 1e-6  # rad/s or m/s
_STEP = 0.02  # s between points
_LONGEST = 5.0  # s of the path that a brake is taken to need at most


def brakes_along(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Yield brakes that rest on the path before its end, the quickest first.

    The caller must check them against the limits. A trajectory that is at a limit may not be slowed
    just now, so some of them begin later.
    """
    yield from _stopping_distance(running, limits)
    options = [_slowing_time(running, limits)]
    for delay in map(running.next_cut, _DELAYS):
        if delay < running.duration:
            for way in (_stopping_distance, _slowing_time):
                options.append(map(running.part(0.0, delay).then, way(running.part(delay), limits)))
    yield from heapq.merge(*options, key=lambda brake: brake.duration)


def _slowing_time(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    for clock, motion in ramps(running, 0.0, 1.0, 0.0, limits):
        if clock.goal[0] >= running.duration:
            return
        yield motion


def _stopping_distance(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Brakes that begin at once, each gentler than the last."""
    start = running.states[0]
    speed = float(np.linalg.norm(start[1]))
    if speed < _STILL:
        return
    direction = start[1] / speed
    path = _by_distance(running, direction)
    if path is None:
        return
    u_start = np.c_[[0.0, speed, start[2] @ direction]]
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
    """The path q(u), with u in the place of time, for as long as u rises."""
    # Quintics in u are not those in time, so they need closer points to give the same path.
    times = with_points(running.times, np.arange(0, min(running.duration, _LONGEST), _STEP))
    states = running.sample(times)
    q, v, _ = states.swapaxes(0, 1)
    rising = v @ direction > _LEAST_COSINE * np.linalg.norm(v, axis=1) + _STILL / 2
    rising[1:] &= np.diff(q, axis=0) @ direction > 0
    count = int(np.logical_and.accumulate(rising).sum())
    if count < 2:
        return None
    q, v, a = states[:count].swapaxes(0, 1)
    rate = (v @ direction)[:, None]
    change = (a @ direction)[:, None]
    slope = v / rate
    bend = (a - slope * change) / rate**2
    return Trajectory((q - q[0]) @ direction, np.stack([q, slope, bend], axis=1))
