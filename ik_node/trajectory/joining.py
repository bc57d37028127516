"""Joining a path in mid-motion, and following it to rest.

The motion is the sum of two: one along the path, timed by Ruckig, and an offset from the path that
decays to zero. They share the limits of acceleration and jerk.
"""

from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.trajectory import in_step, timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.spacing import with_points
from ik_node.trajectory.trajectory import Trajectory, at_rest, peak_jerks, scalar_state

# Shares of the limits. The rest is for the path's curvature.
ON_PATH_SHARE = 0.6
OFF_PATH_SHARE = 0.35

_STEP = 0.04  # s between points
_TRIES = 4
_SLOWEST = 0.05  # of the first try's speed; a slower motion could have millions of points


def stopping_length(slope: Array, velocity: Array, limits: Limits, horizon: float) -> float:
    """Return how much of a path a joined motion needs, to keep its speed for `horizon` and stop.

    `slope` is dq/ds of the path, and `velocity` is that of the joints now.
    """
    s_limits = _parameter_limits(np.abs(slope), limits)
    acceleration = s_limits.acceleration[0]
    jerk = s_limits.jerk[0]
    ds = max(s_limits.velocity[0], (velocity @ slope) / (slope @ slope))
    return float(ds * (horizon + 0.65 * (ds / acceleration + acceleration / jerk)))


def joined(start: Array, path: Trajectory, end: float, limits: Limits) -> Trajectory:
    """Go from the state `start` to rest at the path's time `end`, no faster than the path itself.

    It is slower if the path's curvature would pass the acceleration or the jerk limit. Where
    slowing down does not help, as on a path that is too short to stop on, the result passes it.
    """
    s_limits = _parameter_limits(np.abs(path.states[:, 1]).max(axis=0), limits)
    slowest = _SLOWEST * s_limits.velocity[0]
    for _ in range(_TRIES):
        motion = _joined_within(s_limits, start, path, end, limits)
        too_fast = max(
            np.cbrt((peak_jerks(motion) / limits.jerk).max()),
            np.sqrt((np.abs(motion.states[:, 2]) / limits.acceleration).max()),
        )
        if too_fast <= 1:
            break
        share = 0.95 / too_fast
        # A short, bent path never reaches its speed, so the ramps must be gentler too. An arm that
        # moves already needs them as they are, to stop in time.
        ramps = 1.0 if start[1].any() else share
        s_limits = replace(
            s_limits,
            velocity=share * s_limits.velocity,
            acceleration=ramps**2 * s_limits.acceleration,
            jerk=ramps**3 * s_limits.jerk,
        )
        if s_limits.velocity[0] < slowest:
            break
    return motion


def _joined_within(
    s_limits: Limits, start: Array, path: Trajectory, end: float, limits: Limits
) -> Trajectory:
    _, dq, ddq = path.states[0]
    squared = dq @ dq + 1e-12
    ds = min(max(start[1] @ dq / squared, 0.0), 3.0)
    dds = (start[2] - ddq * ds**2) @ dq / squared
    # The path parameter must not run backwards. What would make it do so is left to the offset.
    max_dds = s_limits.acceleration[0]
    dds = np.clip(dds, -min(max_dds, np.sqrt(ds * s_limits.jerk[0])), max_dds)
    scaling = timing.move(scalar_state(0.0, ds, dds), np.array([end]), s_limits)
    along = path.retimed(scaling, _STEP)
    along.states[-1] = at_rest(along.goal)
    offset = in_step.move(start - along.states[0], np.zeros_like(dq), limits.share(OFF_PATH_SHARE))
    if along.duration >= offset.duration:
        times = with_points(along.times, offset.times)
    else:
        times = with_points(offset.times, along.times)
    return Trajectory(times, along.sample(times) + offset.sample(times))


def _parameter_limits(slope: Array, limits: Limits) -> Limits:
    """Return the limits of the path parameter, for joints with this largest |dq/ds|."""
    along = limits.share(ON_PATH_SHARE).along(slope)
    return replace(
        along,
        velocity=np.minimum(0.97 * along.velocity, 1.0),
        acceleration=np.minimum(along.acceleration, 100.0),
        jerk=np.minimum(along.jerk, 1e4),
    )
