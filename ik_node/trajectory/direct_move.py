"""The quickest direct move in joint space that keeps the tools within `max_tool_speed`.

Ruckig knows only the joints' limits. From rest the path is straight, so the cap becomes a lower
velocity limit. A move that takes over in motion is curved, and is given more time instead. Neither
lets a higher limit make the move slower.
"""

import math
from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory, at_rest
from ik_node.trajectory.validator import TrajectoryValidator

_LEAST_SAMPLES = 50  # of the tool's speed on a straight move
_MOST_SAMPLES = 1000
_SAMPLE_STEP = 0.1  # rad or m, of all joints together
_STRAIGHT_SHARE = 0.99  # of the cap; the rest is for the speed between those samples
_CURVED_SHARE = 1.01  # of the cap, since the move may begin right at it
_PRECISION = 1.004  # the ratio to which the least duration is found


def direct_move(
    start: Array, goal: Array, limits: Limits, validator: TrajectoryValidator
) -> Trajectory:
    """Plan from the state `start` to rest at `goal`.

    From a moving start the result passes the cap if the arm would do better to brake first.
    """
    if not start[1:].any():
        return _from_rest(start[0], goal, limits, validator)
    quickest = timing.move(start, goal, limits)
    if validator.tool_speed_ratio(quickest) <= _CURVED_SHARE:
        return quickest

    # Bisect the duration. It is of no use beyond that of a stop and a straight move.
    stop = timing.stop(start, limits)
    short = quickest.duration
    long = stop.duration + _from_rest(stop.goal, goal, limits, validator).duration
    best = timing.move(start, goal, limits, least_duration=long)
    if validator.tool_speed_ratio(best) > _CURVED_SHARE:
        return best
    while long > _PRECISION * short:
        middle = math.sqrt(short * long)
        move = timing.move(start, goal, limits, least_duration=middle)
        if validator.tool_speed_ratio(move) <= _CURVED_SHARE:
            best = move
            long = middle
        else:
            short = middle
    return best


def _from_rest(q: Array, goal: Array, limits: Limits, validator: TrajectoryValidator) -> Trajectory:
    travel = np.abs(goal - q)
    if validator.max_tool_speed and travel.any():
        count = int(np.clip(travel.sum() / _SAMPLE_STEP, _LEAST_SAMPLES, _MOST_SAMPLES))
        states = np.zeros((count, 3, len(q)))
        states[:, 0] = np.linspace(q, goal, count)
        states[:, 1] = goal - q
        tool_travel = validator.top_tool_speed(states) + 1e-12  # were it that fast all the way
        rate = _STRAIGHT_SHARE * validator.max_tool_speed / tool_travel
        # Ruckig needs a limit above zero for a joint that stays.
        speed = rate * np.maximum(travel, 0.05 * travel.max())
        limits = replace(limits, velocity=np.minimum(limits.velocity, speed))
    return timing.move(at_rest(q), goal, limits)
