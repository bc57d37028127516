"""Brakes that keep to a trajectory's path.

The path parameter u is the distance that the joints have gone in their present direction. Ruckig
stops that one coordinate. If the path's curvature then takes a joint past a limit, u is stopped
again with less of that limit. Where the path turns too far for that, a time scaling is used,
alone or until u can be stopped.
"""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import tee

import numpy as np

from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.ramps import ramps
from ik_node.trajectory.spacing import with_points
from ik_node.trajectory.thinning import usage
from ik_node.trajectory.trajectory import Trajectory, at_rest, scalar_state

_DELAYS = np.array([0.05, 0.1, 0.2, 0.3, 0.5])  # s
_GENTLE_SHARES = np.array([0.15, 0.25, 0.35, 0.5])  # of a time scaling, after which u is stopped
_TRIES = 4
# A limit is lowered by this power of its excess, since the part due to curvature does not shrink.
_CAUTION = 1.5
_MIN_COSINE = 0.3  # of the angle by which the path has turned; beyond it, u does not describe it
_STILL = 1e-6  # rad/s or m/s
_STEP = 0.02  # s between points
_LONGEST = 5.0  # s of the running trajectory that a brake needs at most


def brakes_along(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Yield brakes that rest on the path before its end, the quickest first.

    The caller must check them against the limits. A trajectory that is at a limit may not be slowed
    just now, so some of them begin later.
    """
    yield from _stopping_distance(running, limits)
    slowing, checked = tee(_slowing_time(running, limits))
    families = [slowing]
    for before, after in _cuts(running, _DELAYS):
        families.append(map(before.then, _stopping_distance(after, limits)))
        families.append(map(before.then, _slowing_time(after, limits)))
    # A time scaling must begin gently. Once it has slowed the arm, there is room to brake hard.
    allowed = replace(limits.braking(), jerk=limits.jerk)
    if gentle := next((brake for brake in checked if usage(brake, allowed).max() <= 1), None):
        for before, after in _cuts(gentle, gentle.duration * _GENTLE_SHARES):
            families.append(map(before.then, _stopping_distance(after, limits)))
    yield from heapq.merge(*families, key=lambda brake: brake.duration)


def _cuts(running: Trajectory, times: Array) -> Iterator[tuple[Trajectory, Trajectory]]:
    """Yield the parts before and after each of these times, up to the trajectory's end."""
    for time in map(running.next_cut, times):
        if time < running.duration:
            yield running.part(0.0, time), running.part(time)


def _slowing_time(running: Trajectory, limits: Limits) -> Iterator[Trajectory]:
    """Yield brakes that ease the time scaling to zero, each gentler than the last."""
    for scaling, motion in ramps(running, time=0.0, rate=1.0, new_rate=0.0, limits=limits):
        if scaling.goal[0] >= running.duration:
            return
        yield motion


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
