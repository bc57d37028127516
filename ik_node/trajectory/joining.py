"""Joining a path in mid-motion, and following it to rest.

The motion is the sum of two: along the path, timed by Ruckig, and an offset from it that dies away.
They share the limits of acceleration and jerk.
"""

from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.trajectory import in_step, timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory, at_rest, peak_jerks, with_points

ON_PATH_SHARE, OFF_PATH_SHARE = 0.6, 0.35  # the rest is for the path's bends

_STEP = 0.04  # s between points
_TRIES = 4


def stopping_length(slope: Array, velocity: Array, limits: Limits, horizon: float) -> float:
    """How much of a path with this slope a joined motion needs, to keep its pace for `horizon`."""
    pace = _pace(np.abs(slope), limits)
    (top,), (acceleration,), (jerk,) = pace.velocity, pace.acceleration, pace.jerk
    rate = max(top, (velocity @ slope) / (slope @ slope))
    return float(rate * (horizon + 0.65 * (rate / acceleration + acceleration / jerk)))


def joined(start: Array, path: Trajectory, end: float, limits: Limits) -> Trajectory:
    """From the state `start` to rest at the time `end` of the path, no faster than its own time.

    It is slower if the path's bends would pass the jerk limit.
    """
    pace = _pace(np.abs(path.states[:, 1]).max(axis=0), limits)
    for _ in range(_TRIES):
        motion = _joined_at(pace, start, path, end, limits)
        excess = (peak_jerks(motion) / limits.jerk).max()
        if excess <= 1:
            break
        pace = replace(pace, velocity=0.95 * pace.velocity / np.cbrt(excess))
    return motion


def _joined_at(
    pace: Limits, start: Array, path: Trajectory, end: float, limits: Limits
) -> Trajectory:
    _, slope, bend = path.states[0]
    squared = slope @ slope + 1e-12
    rate = min(max(start[1] @ slope / squared, 0.0), 3.0)
    change = (start[2] - bend * rate**2) @ slope / squared
    most = pace.acceleration[0]
    # The clock must not run backwards, so what would make it do so is left to the offset.
    change = np.clip(change, -min(most, np.sqrt(rate * pace.jerk[0])), most)
    clock = timing.move(np.c_[[0.0, rate, change]], np.array([end]), pace)
    along = path.retimed(clock, _STEP)
    along.states[-1] = at_rest(along.goal)
    offset = in_step.move(start - along.states[0], 0 * slope, limits.share(OFF_PATH_SHARE))
    longer, shorter = (along, offset) if along.duration >= offset.duration else (offset, along)
    times = with_points(longer.times, shorter.times)
    return Trajectory(times, along.sample(times) + offset.sample(times))


def _pace(slope: Array, limits: Limits) -> Limits:
    """The limits of the path's own time, for joints with this greatest slope."""
    pace = limits.share(ON_PATH_SHARE).along(slope)
    return replace(
        pace,
        velocity=np.minimum(0.97 * pace.velocity, 1.0),
        acceleration=np.minimum(pace.acceleration, 100.0),
        jerk=np.minimum(pace.jerk, 1e4),
    )
