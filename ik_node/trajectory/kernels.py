"""Compiled arithmetic on quintic segments. A stream evaluates and bounds 10,000 of them a second.

A segment goes from one 3×n state to the next in h seconds. In the unit time u = t / h, a joint has
moved by c₁u + c₂u² + c₃u³ + c₄u⁴ + c₅u⁵. Leaving out the start keeps the digits of a joint that has
made many turns. Each kernel writes its results into its last arguments.
"""

import math

import numpy as np

from ik_node.model.poses import Array
from ik_node.simd.compiled import entry, inlined, kernel, packed, reads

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
def _quintic(starts: Array, ends: Array, i: int, joint: int, h: float) -> Polynomial:
    """One joint's motion from `starts[i]` to `ends[i]`."""
    dp = ends[i, 0, joint] - starts[i, 0, joint]
    v0 = h * starts[i, 1, joint]
    v1 = h * ends[i, 1, joint]
    a0 = h * h * starts[i, 2, joint]
    a1 = h * h * ends[i, 2, joint]
    c3 = 10 * dp - 6 * v0 - 4 * v1 - 1.5 * a0 + 0.5 * a1
    c4 = -15 * dp + 8 * v0 + 7 * v1 + 1.5 * a0 - a1
    c5 = 6 * dp - 3 * v0 - 3 * v1 - 0.5 * a0 + 0.5 * a1
    return 0.0, v0, 0.5 * a0, c3, c4, c5


@inlined
def _derivative(c: Polynomial) -> Polynomial:
    return c[1], 2 * c[2], 3 * c[3], 4 * c[4], 5 * c[5], 0.0


@inlined
def _value(c: Polynomial, u: float) -> float:
    return c[0] + u * (c[1] + u * (c[2] + u * (c[3] + u * (c[4] + u * c[5]))))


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


@entry(reads(1), reads(3), reads(1), packed(3))
def load_sample(times: Array, states: Array, wanted: Array, samples: Array) -> None:
    """The states at the `wanted` times. Outside the trajectory, the state at its nearer end."""
    last = len(times) - 1
    ends = states[1:]
    for k in range(len(wanted)):
        t = 0.0 if wanted[k] < 0.0 else wanted[k]
        i = 0
        after = last
        while after - i > 1:
            middle = (i + after) // 2
            if times[middle] <= t:
                i = middle
            else:
                after = middle
        h = times[after] - times[i]
        u = (t - times[i]) / h
        for joint in range(states.shape[2]):
            if t >= times[last] or last == 0:
                for order in range(3):
                    samples[k, order, joint] = states[last, order, joint]
            else:
                position = _quintic(states, ends, i, joint, h)
                velocity = _derivative(position)
                samples[k, 0, joint] = states[i, 0, joint] + _value(position, u)
                samples[k, 1, joint] = _value(velocity, u) / h
                samples[k, 2, joint] = _value(_derivative(velocity), u) / (h * h)


@entry(reads(3), reads(3), reads(1), packed(3), packed(3))
def load_extremes(starts: Array, ends: Array, durations: Array, low: Array, high: Array) -> None:
    """Bounds on the position, velocity and acceleration in each segment."""
    for i in range(len(durations)):
        h = durations[i]
        for joint in range(starts.shape[2]):
            c = _quintic(starts, ends, i, joint, h)
            offset = starts[i, 0, joint]
            scale = 1.0
            for order in range(3):
                least, most = _range(c)
                low[i, order, joint] = offset + least / scale
                high[i, order, joint] = offset + most / scale
                c = _derivative(c)
                offset = 0.0
                scale *= h


@entry(reads(3), reads(3), reads(1), packed(2))
def load_jerk_bounds(starts: Array, ends: Array, durations: Array, bounds: Array) -> None:
    """A bound on the magnitude of the jerk in each segment."""
    for i in range(len(durations)):
        h = durations[i]
        for joint in range(starts.shape[2]):
            c = _quintic(starts, ends, i, joint, h)
            least, most = _range(_derivative(_derivative(_derivative(c))))
            bounds[i, joint] = max(abs(least), abs(most)) / (h * h * h)


@entry(reads(2), reads(1), reads(2), packed(3))
def load_integrate(start: Array, times: Array, accelerations: Array, states: Array) -> None:
    """The states from `start` on, if the acceleration is linear between its values at `times`."""
    for joint in range(start.shape[1]):
        q = start[0, joint]
        v = start[1, joint]
        for i in range(len(times)):
            after = accelerations[i, joint]
            if i > 0:
                h = times[i] - times[i - 1]
                before = accelerations[i - 1, joint]
                q += h * v + h * h * (2 * before + after) / 6
                v += h * (before + after) / 2
            states[i, 0, joint] = q
            states[i, 1, joint] = v
            states[i, 2, joint] = after


TRAJECTORY_KERNELS = (load_sample, load_extremes, load_jerk_bounds, load_integrate)
