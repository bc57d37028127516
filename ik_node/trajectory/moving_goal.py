"""Completing the command for an arm that catches up with a moving goal.

Nearly every command of a steady stream is of this kind. The arm ends up with the goal's velocity
and no acceleration, so its stop is straight in joint space, and has a closed form. That spares a
second call of Ruckig, and a third of the points that have to be checked and sent.
"""

import math

import numpy as np

from ik_node.model.poses import Array
from ik_node.simd.compiled import entry, inlined, packed, reads
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.spacing import POINT_INTERVAL, SHORTEST_SEGMENT
from ik_node.trajectory.trajectory import Trajectory

_PHASES = 3  # of a stop, each with a constant jerk
_MOST_PIECES = 10  # of a phase, between its points


def joined_then_stopped(approach: Trajectory, q: Array, v: Array, limits: Limits) -> Trajectory:
    """Add the motion of a goal that is now at q and moves at v, and then the quickest stop.

    `approach` is in the goal's own frame, where it ends at rest.
    """
    room = len(approach.times) + _PHASES * _MOST_PIECES
    times = np.empty(room)
    states = np.empty((room, 3, len(q)))
    count = load_moving_goal()(
        approach.times, approach.states, q, v, limits.acceleration, limits.jerk, times, states
    )
    return Trajectory(times[:count], states[:count])


@entry(reads(1), reads(3), reads(1), reads(1), reads(1), reads(1), packed(1), packed(3))
def load_moving_goal(
    approach_times: Array,
    approach_states: Array,
    q: Array,
    v: Array,
    max_acceleration: Array,
    max_jerk: Array,
    times: Array,
    states: Array,
) -> int:
    """The kernel of `joined_then_stopped`. It returns the number of points."""
    count = len(approach_times)
    for i in range(count):
        times[i] = approach_times[i]
        for joint in range(len(q)):
            states[i, 0, joint] = approach_states[i, 0, joint] + (q[joint] + times[i] * v[joint])
            states[i, 1, joint] = approach_states[i, 1, joint] + v[joint]
            states[i, 2, joint] = approach_states[i, 2, joint]

    # The deceleration is a trapezoid. Its top is v / `span`, and each side lasts for `ramp`.
    span = SHORTEST_SEGMENT
    span_times_ramp = 0.0
    for joint in range(len(q)):
        span = max(span, abs(v[joint]) / max_acceleration[joint])
        span_times_ramp = max(span_times_ramp, abs(v[joint]) / max_jerk[joint])
    span = max(span, math.sqrt(span_times_ramp))
    ramp = max(span_times_ramp / span, SHORTEST_SEGMENT)
    if span - ramp < SHORTEST_SEGMENT:
        ramp = span

    jerk = 1 / (span * ramp)
    count = _add_phase(times, states, count, v, -jerk, ramp)
    count = _add_phase(times, states, count, v, 0.0, span - ramp)
    count = _add_phase(times, states, count, v, jerk, ramp)
    for joint in range(len(q)):  # without the rounding
        states[count - 1, 1, joint] = 0.0
        states[count - 1, 2, joint] = 0.0
    return count


@inlined
def _add_phase(
    times: Array, states: Array, count: int, v: Array, jerk: float, duration: float
) -> int:
    """Go on from the last of `count` points with the jerk `jerk`·v. Returns the new count."""
    pieces = min(math.ceil(duration / POINT_INTERVAL), _MOST_PIECES)
    for i in range(count, count + pieces):
        h = duration / pieces
        times[i] = times[i - 1] + h
        for joint in range(len(v)):
            position = states[i - 1, 0, joint]
            velocity = states[i - 1, 1, joint]
            acceleration = states[i - 1, 2, joint]
            j = jerk * v[joint]
            states[i, 0, joint] = position + h * (velocity + h * (acceleration / 2 + h * j / 6))
            states[i, 1, joint] = velocity + h * (acceleration + h * j / 2)
            states[i, 2, joint] = acceleration + h * j
    return count + pieces
