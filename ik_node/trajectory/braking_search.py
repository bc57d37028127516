"""The search for the quickest time scaling that brings a trajectory to rest.

The scaling τ(t) has the rate r = τ̇, which falls from 1 to 0. With d = ṙ and u = r̈, and with the
trajectory's own v, a and j at the time τ, a joint has

    the acceleration  a·r² + v·d
    the jerk          j·r³ + 3a·r·d + v·u

To brake hard at once may leave no u that keeps the limits in a later bend. So the search goes along
the trajectory in stages, and keeps a spread of the states (r, d) that can be reached. u is constant
within a stage. From each state it also tries to *finish*, with the one constant u that brings r and
d to zero together.
"""

import math
from typing import NamedTuple

import numpy as np

from ik_node.model.poses import Array
from ik_node.simd.compiled import entry, inlined, kernel, packed, reads
from ik_node.simd.memory import NUMBER, Pointer, layout, stack, view
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.spacing import SHORTEST_SEGMENT
from ik_node.trajectory.trajectory import Trajectory

_STAGES_PER_STOP = 25  # within the time of a stop that need not keep to the path
# The search looks ahead for this many such stops plus these seconds, and at most so many stages.
_HORIZON_STOPS = 4
_HORIZON_SECONDS = 0.5
_MOST_STAGES = 1000
_POINTS = 5  # of a stage, evenly spaced, at which the limits hold
# The states of a stage are sorted into a square of cells, and each cell keeps one.
_SIDE = 12
_CELLS = _SIDE * _SIDE
_CHOICES = 4  # values of u that are tried from each state
_AIM = 0.995  # of the limits, in estimating the range of u
# If a choice passes a limit after all, it goes this share of the way to the middle of that range.
_RETREAT = 0.15
_TRIES = 3
_DIFFERENCE = 1e-3  # of a stage, for the jerk
_TINY = 1e-12  # which keeps a division finite


class _State(NamedTuple):
    t: float
    r: float
    d: float
    parent: float  # the index of the state before it


_STATE = layout(_State)
_STATE_SIZE = len(_State._fields)


def quickest_scaling(running: Trajectory, limits: Limits) -> Trajectory | None:
    """Return the time scaling, or None if none was found that rests before the trajectory's end.

    The limits hold only at some points of each stage, so the caller must check the result.
    """
    times = _stage_times(running, limits)
    states = np.empty((len(times) * (_CELLS + 1), _STATE_SIZE))
    points = np.empty((len(times) + 1, 4))
    count = load_braking_search()(
        times, _stages(running, times), limits.acceleration, limits.jerk, states, points
    )
    if not count:
        return None
    return Trajectory(points[:count, 0].copy(), points[:count, 1:, None].copy())


def _stage_times(running: Trajectory, limits: Limits) -> Array:
    """Split the trajectory's segments evenly. Its jerk jumps at its points, so stages end there."""
    _, v, a = np.abs(running.states[0])
    stop = np.maximum(v / limits.acceleration, 2 * np.sqrt(v / limits.jerk)) + a / limits.jerk
    longest = max(stop.max() / _STAGES_PER_STOP, 4 * SHORTEST_SEGMENT)
    numbers = np.append(0.0, np.ceil(running.durations / longest).cumsum())
    horizon = _HORIZON_STOPS * stop.max() + _HORIZON_SECONDS
    count = min(math.ceil(np.interp(horizon, running.times, numbers)), _MOST_STAGES)
    return np.interp(np.arange(count + 1), numbers, running.times)


def _stages(running: Trajectory, times: Array) -> Array:
    """Return v, a and j at each point of each stage, as rows of 3×n."""
    shares = np.linspace(0, 1 - 2 * _DIFFERENCE, _POINTS)  # the jerk may jump at the very end
    lengths = np.diff(times)
    points = (times[:-1, None] + lengths[:, None] * shares).ravel()
    steps = _DIFFERENCE * lengths.repeat(_POINTS)
    _, v, a = running.sample(points).swapaxes(0, 1)
    j = (running.sample(points + steps)[:, 2] - a) / steps[:, None]
    return np.stack([v, a, j], axis=1)


@entry(reads(1), reads(3), reads(1), reads(1), packed(2), packed(2))
def load_braking_search(
    times: Array, stages: Array, A: Array, J: Array, room: Array, points: Array
) -> int:
    """Write t, τ, r and d of the scaling's points, and return their number, or 0.

    A and J are the limits of the acceleration and the jerk.
    """
    states = view(room, 0, _STATE)  # stage after stage
    children = stack((_CELLS + 1) * _CHOICES, _STATE)
    states[0] = _State(0.0, 1.0, 0.0, -1.0)
    first = 0
    end = 1
    best = -1
    best_stage = 0
    best_time = math.inf
    for i in range(len(times) - 1):
        h = times[i + 1] - times[i]
        count = 0
        for k in range(first, end):
            state = states[k]
            rests_at = state.t + _finishing_time(state)
            if rests_at < best_time and _can_finish(times, stages, A, J, i, state):
                best = k
                best_stage = i
                best_time = rests_at
            if state.t + h / state.r < best_time:
                count = _add_children(stages, A, J, i, h, states, k, children, count)
        # A trajectory that is at a limit may not be slowed just now. So each stage's first state
        # is that of a brake which has not begun.
        states[end] = _State(times[i + 1], 1.0, 0.0, float(first))
        first = end
        end = _add_spread(children, count, states, end + 1)
        if times[i + 1] >= best_time:
            break
    return 0 if best < 0 else _write_points(times, states, best, best_stage, points)


@inlined
def _add_children(
    stages: Array,
    A: Array,
    J: Array,
    i: int,
    h: float,
    states: Pointer,
    k: int,
    children: Pointer,
    count: int,
) -> int:
    """Add the states in which stage i, of length h, may end after state k. Returns the count."""
    t, r, d, _ = states[k]
    T = _duration(h, r, d, 0.0)
    if math.inf == T:
        return count
    low, high = _choices(stages, A, J, i, r, d, T)
    if low > high:
        return count
    middle = (low + high) / 2
    last_row = _POINTS * (i + 1) - 1
    for choice in range(_CHOICES):
        u = low + (high - low) * choice / (_CHOICES - 1)
        for _ in range(_TRIES):
            T = _duration(h, r, d, u)
            child = _State(t + T, r + T * (d + T * u / 2), d + T * u, float(k))
            if 0 < child.r <= 1 and _keeps_limits(stages, A, J, last_row, child.r, child.d, u):
                children[count] = child
                count += 1
                break
            u += _RETREAT * (middle - u)
    return count


@inlined
def _choices(
    stages: Array, A: Array, J: Array, i: int, r: float, d: float, T: float
) -> tuple[float, float]:
    """Estimate the range of u that keeps the limits in stage i, which takes T if u is 0."""
    high = r / T**2  # more would stop it within the stage
    low = -high
    for point in range(_POINTS):
        t = T * point / (_POINTS - 1)
        rate = r + d * t
        for joint in range(len(A)):
            v, a, j = _rates(stages, _POINTS * i + point, joint)
            # By then u has changed r and d too. The slopes are the terms of the first order in u.
            slope = v + 3 * a * rate * t + 1.5 * (j * rate**2 + a * d) * t**2
            low, high = _narrowed(low, high, j * rate**3 + 3 * a * rate * d, slope, J[joint])
            if point == _POINTS - 1:
                slope = (v + a * rate * t) * t
                low, high = _narrowed(low, high, a * rate**2 + v * d, slope, A[joint])
    return low, high


@inlined
def _narrowed(
    low: float, high: float, offset: float, slope: float, limit: float
) -> tuple[float, float]:
    """Narrow a range of u to where |offset + slope·u| is within the limit."""
    inverse = 1 / (slope + _TINY)
    width = abs(_AIM * limit * inverse)
    return max(low, -offset * inverse - width), min(high, -offset * inverse + width)


@inlined
def _rates(stages: Array, row: int, joint: int) -> tuple[float, float, float]:
    return stages[row, 0, joint], stages[row, 1, joint], stages[row, 2, joint]


@kernel
def _duration(h: float, r: float, d: float, u: float) -> float:
    """Solve r·T + d·T²/2 + u·T³/6 = h by Newton's method. It is inf if r reaches 0 before."""
    T = h / r
    for _ in range(12):
        rate = r + T * (d + T * u / 2)
        if rate <= 0:
            break
        error = T * (r + T * (d / 2 + T * u / 6)) - h
        T -= error / rate
        if abs(error) < 1e-7 * h:
            return T
    return math.inf


@inlined
def _add_spread(children: Pointer, count: int, states: Pointer, end: int) -> int:
    """Of the children in each cell, add the slowest to the `states`. Returns their new end."""
    r_low = d_low = math.inf
    r_high = d_high = -math.inf
    for k in range(count):
        r_low = min(r_low, children[k].r)
        r_high = max(r_high, children[k].r + 1e-9)
        d_low = min(d_low, children[k].d)
        d_high = max(d_high, children[k].d + 1e-9)
    places = stack(_CELLS, NUMBER)  # in `states`, or 0
    for cell in range(_CELLS):
        places[cell] = 0.0
    for k in range(count):
        child = children[k]
        row = min(int(_SIDE * (child.r - r_low) / (r_high - r_low)), _SIDE - 1)
        column = min(int(_SIDE * (child.d - d_low) / (d_high - d_low)), _SIDE - 1)
        place = int(places[row * _SIDE + column])
        if not place:
            places[row * _SIDE + column] = float(end)
            states[end] = child
            end += 1
        elif child.r < states[place].r:
            states[place] = child
    return end


@inlined
def _finishing_time(state: _State) -> float:
    return -2 * state.r / state.d if state.d < 0 else math.inf


@inlined
def _can_finish(times: Array, stages: Array, A: Array, J: Array, i: int, state: _State) -> bool:
    """Whether a finish from the start of stage i keeps the limits."""
    T = _finishing_time(state)
    length = state.r * T / 3
    rest = times[i] + length
    if T < SHORTEST_SEGMENT or rest > times[-1]:
        return False
    for row in range(_POINTS * i, len(stages)):
        stage, point = divmod(row, _POINTS)
        passed = times[stage] + (times[stage + 1] - times[stage]) * point / (_POINTS - 1)
        left = max((rest - passed) / length, 0.0) ** (1 / 3)  # a share of T
        if not _keeps_limits(stages, A, J, row, state.r * left**2, state.d * left, -state.d / T):
            return False
        if left == 0:
            break
    return True


@kernel
def _keeps_limits(
    stages: Array, A: Array, J: Array, row: int, r: float, d: float, u: float
) -> bool:
    for joint in range(len(A)):
        v, a, j = _rates(stages, row, joint)
        if abs(a * r**2 + v * d) > A[joint] or abs(j * r**3 + 3 * a * r * d + v * u) > J[joint]:
            return False
    return True


@inlined
def _write_points(times: Array, states: Pointer, k: int, stage: int, points: Array) -> int:
    """Write the way to state k, which is at the start of this stage, and its finish."""
    T = _finishing_time(states[k])
    points[stage + 1, 0] = states[k].t + T
    points[stage + 1, 1] = times[stage] + states[k].r * T / 3
    points[stage + 1, 2] = 0.0
    points[stage + 1, 3] = 0.0
    for i in range(stage, -1, -1):
        points[i, 0] = states[k].t
        points[i, 1] = times[i]
        points[i, 2] = states[k].r
        points[i, 3] = states[k].d
        k = int(states[k].parent)
    return stage + 2
