"""The optimiser of a path's timing: a primal-dual interior-point method.

The unknowns c are the control values of the spline x = ṡ², with a zero at each end. At a point of
an interval, x = b·c for the three nearest of them. The problem is

    minimise Σ w/√x,  such that at each point  x ≤ cap²,  |g·c| ≤ 1,  and  |g·c| ≤ 1/√x,

with a row g of the first kind for each joint's acceleration, and of the second for its jerk. Only
the last is not convex. Each step replaces 1/√x by its tangent, which lies below it, so every
iterate keeps all limits. Newton's system has five diagonals, and so takes linear time.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import checkpoint
from ik_node.simd.compiled import FLOAT, entry, inlined, packed

Row = tuple[float, float, float]

# The barrier parameter μ is about the share of the time that the distance to the limits costs.
_FIRST_MU = 0.02
_LAST_MU = 2e-5
_MU_FACTOR = 0.2  # after a whole step
# The shares by which a step changes any control value: for μ to fall, and for the method to end.
_CENTRED = 0.3
_CONVERGED = 3e-3
_MAX_STEPS = 150
_TO_BOUNDARY = 0.95  # the share of the way to the nearest limit that a step may go
_MAX_FALL = 0.8  # the share of a control value or a multiplier that a step may take away
_DAMPING = 1e-14  # of the diagonal, so that rounding leaves the system positive definite


class TimingProblem(NamedTuple):
    """The problem on N intervals of P points each, for n joints."""

    b: Array  # N×P×3
    g: Array  # N×P×2n×3: the accelerations, and then the jerks
    caps: Array  # N×P, on ṡ
    w: Array  # N×P


def minimise_time(problem: TimingProblem, guess: Array) -> Array:
    """Return the N control values. Those of `guess` must be positive, except at its ends."""
    b, g, caps, w = problem
    padded = np.pad(guess, 1)  # so that interval i has the values i to i + 2
    nearest = np.lib.stride_tricks.sliding_window_view(padded, 3)
    x = np.einsum("ipk,ik->ip", b, nearest)
    durations = (w / np.sqrt(x)).mean(axis=1)  # the weights of the intervals in the barrier
    accelerations, jerks = np.split(np.abs(np.einsum("iprk,ik->ipr", g, nearest)), 2, axis=2)
    jerk = (jerks * np.sqrt(x)[..., None]).max()
    # Begin well inside all limits.
    padded *= 0.5 / max((x / caps**2).max(), accelerations.max(), jerk ** (2 / 3))

    mu = _FIRST_MU
    multipliers = np.empty((*caps.shape, 2 * g.shape[2] + 1))
    multipliers[:] = mu * durations[:, None, None]
    system = np.empty((4, len(padded)))
    step = np.zeros(len(padded))
    free = slice(2, -2)
    for _ in range(_MAX_STEPS):
        checkpoint()
        system[:] = 0.0
        load_newton_system()(b, g, caps, w, durations, mu, padded, multipliers, system)
        system[0] *= 1 + _DAMPING
        _, step[free], failed = dpbsv(system[:3, free], system[3, free], lower=True)
        if failed:  # by rounding; the values so far keep the limits too
            break
        changes = step[free] / padded[free]
        reach = load_follow_step()(b, g, caps, durations, mu, padded, step, multipliers)
        length = 1 / max(1.0, reach / _TO_BOUNDARY, -changes.min() / _MAX_FALL)
        padded += length * step
        if mu == _LAST_MU and np.abs(changes).max() < _CONVERGED:
            break
        if changes.max() < _CENTRED:
            mu = max(mu * _MU_FACTOR ** (length**2), _LAST_MU)
    return padded[1:-1]


@inlined
def _dot(row: Row, values: Array, i: int) -> float:
    return float(row[0] * values[i] + row[1] * values[i + 1] + row[2] * values[i + 2])


@inlined
def _constraint(
    b: Row, g: Array, cap: float, x: float, root: float, k: int, c: Array, i: int
) -> tuple[Row, float]:
    """The gradient and the slack of a point's constraint k: two for each row of g, then the cap."""
    r = k // 2
    if r == len(g):
        return (b[0] / cap**2, b[1] / cap**2, b[2] / cap**2), 1 - x / cap**2
    is_jerk = 2 * r >= len(g)
    scale = (1 - 2 * (k % 2)) * (root if is_jerk else 1.0)
    row = (scale * g[r, 0], scale * g[r, 1], scale * g[r, 2])
    tangent = 0.5 / x if is_jerk else 0.0
    gradient = (row[0] + tangent * b[0], row[1] + tangent * b[1], row[2] + tangent * b[2])
    return gradient, max(1 - _dot(row, c, i), 1e-12)


@inlined
def _add(system: Array, i: int, row: Row, curvature: float, force: float) -> None:
    """Add curvature·row·rowᵀ to the lower bands, and force·row to the right side in row 3."""
    system[0, i] += curvature * row[0] * row[0]
    system[1, i] += curvature * row[0] * row[1]
    system[2, i] += curvature * row[0] * row[2]
    system[0, i + 1] += curvature * row[1] * row[1]
    system[1, i + 1] += curvature * row[1] * row[2]
    system[0, i + 2] += curvature * row[2] * row[2]
    system[3, i] += force * row[0]
    system[3, i + 1] += force * row[1]
    system[3, i + 2] += force * row[2]


@entry(
    packed(3), packed(4), packed(2), packed(2), packed(1), FLOAT, packed(1), packed(3), packed(2)
)
def load_newton_system(
    b: Array,
    g: Array,
    caps: Array,
    w: Array,
    durations: Array,
    mu: float,
    c: Array,
    multipliers: Array,
    system: Array,
) -> None:
    """Add up Newton's system for the step of c."""
    for i in range(len(b)):
        for p in range(b.shape[1]):
            row = (b[i, p, 0], b[i, p, 1], b[i, p, 2])
            x = _dot(row, c, i)
            root = math.sqrt(x)
            _add(system, i, row, 0.75 * w[i, p] / (x * x * root), 0.5 * w[i, p] / (x * root))
            for k in range(multipliers.shape[2]):
                gradient, slack = _constraint(row, g[i, p], caps[i, p], x, root, k, c, i)
                _add(system, i, gradient, multipliers[i, p, k] / slack, -mu * durations[i] / slack)


@entry(packed(3), packed(4), packed(2), packed(1), FLOAT, packed(1), packed(1), packed(3))
def load_follow_step(
    b: Array,
    g: Array,
    caps: Array,
    durations: Array,
    mu: float,
    c: Array,
    step: Array,
    multipliers: Array,
) -> float:
    """Update the multipliers for this step of c. Returns the most that it uses of any slack."""
    most = 0.0
    for i in range(len(b)):
        for p in range(b.shape[1]):
            row = (b[i, p, 0], b[i, p, 1], b[i, p, 2])
            x = _dot(row, c, i)
            root = math.sqrt(x)
            for k in range(multipliers.shape[2]):
                gradient, slack = _constraint(row, g[i, p], caps[i, p], x, root, k, c, i)
                used = _dot(gradient, step, i) / slack
                most = max(most, used)
                old = multipliers[i, p, k]
                new = mu * durations[i] / slack + old * min(used, 1.0)
                multipliers[i, p, k] = max(new, (1 - _MAX_FALL) * old)
    return most
