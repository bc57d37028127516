"""Compiled arithmetic on quintic segments. A stream evaluates and bounds 10,000 of them a second.

A segment goes from one 3×n state to the next in h seconds. In the unit time u = t / h, a joint has
moved by c₁u + c₂u² + c₃u³ + c₄u⁴ + c₅u⁵. Leaving out the start keeps the digits of a joint that has
made many turns. Each kernel writes its results into its last arguments.
"""

import math

import numpy as np

from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, entry, inlined, kernel, packed, reads

Polynomial = tuple[float, float, float, float, float, float]  # the coefficients of u⁰ to u⁵

_PIECES = 6  # of a segment, whose Bézier control points bound it to a fraction of a percent


def _to_bezier(start: float, width: float) -> Array:
    """The matrix from a polynomial's coefficients to its Bézier control points on an interval."""
    shift = [
        [math.comb(j, i) * start ** max(j - i, 0) * width**i for j in range(6)] for i in range(6)
    ]
    points = [[math.comb(i, j) / math.comb(5, j) for j in range(6)] for i in range(6)]
    return np.asarray(np.array(points) @ np.array(shift))


_WHOLE = _to_bezier(0.0, 1.0)
_IN_PIECES = np.vstack([_to_bezier(i / _PIECES, 1 / _PIECES) for i in range(_PIECES)])


@inlined
def quintic(dp: float, v0: float, v1: float, a0: float, a1: float) -> Polynomial:
    """The motion by dp, with these velocities and accelerations at its ends, in the unit time."""
    c3 = 10 * dp - 6 * v0 - 4 * v1 - 1.5 * a0 + 0.5 * a1
    c4 = -15 * dp + 8 * v0 + 7 * v1 + 1.5 * a0 - a1
    c5 = 6 * dp - 3 * v0 - 3 * v1 - 0.5 * a0 + 0.5 * a1
    return 0.0, v0, 0.5 * a0, c3, c4, c5


@inlined
def _between(starts: Array, ends: Array, i: int, joint: int, h: float) -> Polynomial:
    """One joint's motion from `starts[i]` to `ends[i]`."""
    return quintic(
        ends[i, 0, joint] - starts[i, 0, joint],
        h * starts[i, 1, joint],
        h * ends[i, 1, joint],
        h * h * starts[i, 2, joint],
        h * h * ends[i, 2, joint],
    )


@inlined
def _derivative(c: Polynomial) -> Polynomial:
    return c[1], 2 * c[2], 3 * c[3], 4 * c[4], 5 * c[5], 0.0


@inlined
def _value(c: Polynomial, u: float) -> float:
    return c[0] + u * (c[1] + u * (c[2] + u * (c[3] + u * (c[4] + u * c[5]))))


@inlined
def state_at(c: Polynomial, u: float, h: float) -> tuple[float, float, float]:
    """The position, the velocity and the acceleration at the unit time u."""
    velocity = _derivative(c)
    return _value(c, u), _value(velocity, u) / h, _value(_derivative(velocity), u) / (h * h)


@inlined
def _control_point(matrix: Array, row: int, c: Polynomial) -> float:
    point = 0.0
    for power in range(6):
        point += matrix[row, power] * c[power]
    return point


@kernel
def _range(c: Polynomial) -> tuple[float, float]:
    """Certain bounds on a polynomial for 0 ≤ u ≤ 1. They are NaN unless it is finite."""
    if not math.isfinite(_value(c, 1.0)):
        return math.nan, math.nan
    rises = falls = True
    last = c[0]
    for row in range(1, 6):
        point = _control_point(_WHOLE, row, c)
        rises &= point >= last
        falls &= point <= last
        last = point
    low = min(c[0], last)
    high = max(c[0], last)
    if not (rises or falls):  # a monotonic polynomial has its extremes at its ends
        for row in range(6 * _PIECES):
            point = _control_point(_IN_PIECES, row, c)
            low = min(low, point)
            high = max(high, point)
    return low, high


@kernel
def first_from(values: Array, value: float) -> int:
    """The index of the first of the rising values that is at least `value`, or their count."""
    low = 0
    high = len(values)
    while low < high:
        middle = (low + high) // 2
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


def _sample_at(times: Array, states: Array, t: float, state: Array) -> None:
    """The state at time t. Outside the trajectory, the state at its nearer end."""
    after = min(first_from(times, t), len(times) - 1)
    for joint in range(states.shape[2]):
        if t >= times[after] or after == 0:
            for order in range(3):
                state[order, joint] = states[after, order, joint]
        else:
            i = after - 1
            h = times[after] - times[i]
            q, v, a = state_at(_between(states, states[1:], i, joint, h), (t - times[i]) / h, h)
            state[0, joint] = states[i, 0, joint] + q
            state[1, joint] = v
            state[2, joint] = a


sample_at = kernel(_sample_at)
load_sample_at = entry(reads(1), reads(3), FLOAT, packed(2))(_sample_at)


@entry(reads(1), reads(3), reads(1), packed(3))
def load_sample(times: Array, states: Array, wanted: Array, samples: Array) -> None:
    """The states at the `wanted` times."""
    for k in range(len(wanted)):
        sample_at(times, states, wanted[k], samples[k])


@entry(reads(1), reads(3), reads(1), FLOAT, FLOAT, packed(2), nogil=True)
def load_positions(
    times: Array, states: Array, measure: Array, start: float, end: float, positions: Array
) -> None:
    """The positions at equal steps of `measure`, which is linear in time between the points."""
    for k in range(len(positions)):
        mark = end - (end - start) * (1 - k / (len(positions) - 1))
        i = min(max(first_from(measure, mark) - 1, 0), len(times) - 2)
        u = max((mark - measure[i]) / (measure[i + 1] - measure[i]), 0.0)
        for joint in range(states.shape[2]):
            c = _between(states, states[1:], i, joint, times[i + 1] - times[i])
            moved = states[i, 0, joint] + _value(c, u)
            positions[k, joint] = moved if u < 1 else states[i + 1, 0, joint]


@entry(reads(1), reads(3), FLOAT, FLOAT, packed(1))
def load_count_chords(
    times: Array, states: Array, step: float, bend: float, chords: Array
) -> float:
    """How many chords a polyline needs up to each point. Returns that for the last point.

    A chord is at most `step` long, and at most `bend` off the curve. There are at least four.
    """
    chords[0] = 0.0
    for i in range(1, len(times)):
        h = times[i] - times[i - 1]
        needed = 0.0
        for joint in range(states.shape[2]):
            travel = abs(states[i, 0, joint] - states[i - 1, 0, joint])
            acceleration = max(abs(states[i, 2, joint]), abs(states[i - 1, 2, joint]))
            # A chord of t seconds is a·t²/8 off the curve.
            needed = max(needed, travel / step, h * math.sqrt(acceleration / (8 * bend)))
        chords[i] = chords[i - 1] + needed + 4 * h / times[-1]
    return float(chords[-1])


@kernel
def segment_range(
    starts: Array, ends: Array, i: int, joint: int, h: float, order: int
) -> tuple[float, float]:
    """Bounds on one joint's position (order 0), velocity, acceleration or jerk (3) in a segment."""
    c = _between(starts, ends, i, joint, h)
    scale = 1.0
    for _ in range(order):
        c = _derivative(c)
        scale *= h
    least, most = _range(c)
    offset = 0.0 if order else starts[i, 0, joint]
    return offset + least / scale, offset + most / scale


@inlined
def segment_within(
    times: Array, states: Array, i: int, joint: int, order: int, low: float, high: float
) -> bool:
    """Whether `segment_range` of a trajectory's segment i lies between two bounds.

    Most segments are far from their bounds, which the sum of the coefficients' sizes shows sooner.
    """
    h = times[i + 1] - times[i]
    c = _between(states, states[1:], i, joint, h)
    scale = 1.0
    for _ in range(order):
        c = _derivative(c)
        scale *= h
    first = c[0] / scale if order else states[i, 0, joint]
    change = (abs(c[1]) + abs(c[2]) + abs(c[3]) + abs(c[4]) + abs(c[5])) / scale
    if change < math.inf and low <= first - change and first + change <= high:
        return True
    least, most = segment_range(states, states[1:], i, joint, h, order)
    return bool(low <= least and most <= high)


@entry(reads(3), reads(3), reads(1), INTEGER, packed(3), packed(3))
def load_extremes(
    starts: Array, ends: Array, durations: Array, first_order: int, low: Array, high: Array
) -> None:
    """Bounds in each segment, on as many derivatives from `first_order` on as `low` has rows."""
    for i in range(len(durations)):
        for row in range(low.shape[1]):
            for joint in range(starts.shape[2]):
                bounds = segment_range(starts, ends, i, joint, durations[i], first_order + row)
                low[i, row, joint], high[i, row, joint] = bounds
