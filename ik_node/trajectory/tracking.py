"""The motion within the limits that comes nearest to positions which are known in advance.

Each joint's jerk is constant between evenly spaced knots, so its positions, velocities and
accelerations are linear in those jerks. That makes a small quadratic program for each joint, which
an interior-point method solves for all joints at once.
"""

from functools import cache

import numpy as np

from ik_node.model.poses import Array
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory

KNOT_INTERVAL = 0.04  # s

_CUTOFF = 40.0  # rad/s; quicker changes of the positions are taken for noise
_OVERSHOOT = 2e-5  # rad or m past the range of the positions, so that the program has an inside
# Times a plan's limits, which is within their headroom. A recording of a plan uses all of those, so
# it could not be caught up with otherwise.
_EXTRA = 1.012
_ITERATIONS = 30
_FEASIBLE = 1e-7  # in units of the jerk limit
_OPTIMAL = 1e-6


def track(start: Array, positions: Array, limits: Limits) -> Trajectory | None:
    """Go from the state `start` near k×n `positions`, which are due at the knots after it.

    It ends in motion, and overshoots their range only as far as a stop from `start` would. Returns
    None if it finds no such motion.
    """
    count = len(positions)
    h = KNOT_INTERVAL
    times = h * np.arange(count + 1, dtype=np.float64)
    q, v, a = start
    t = times[1:, None]
    coasting = np.array([q + v * t + a * t**2 / 2, v + a * t, a + 0 * t])
    to_q, to_v, to_a = _responses(count)

    # In units in which a knot interval and each joint's jerk limit are 1.
    q_unit, v_unit, a_unit = (_EXTRA * limits.jerk * h**order for order in (3, 2, 1))
    reach = np.vstack([positions, timing.stop(start, limits).states[:, 0]])
    lowest = (reach.min(axis=0) - _OVERSHOOT - coasting[0]) / q_unit
    highest = (reach.max(axis=0) + _OVERSHOOT - coasting[0]) / q_unit
    # Between two knots, the velocity stays within the values of v + a·h/2 around them.
    v_ahead = coasting[1] + coasting[2] * h / 2
    ones = np.ones_like(lowest)
    velocity = _EXTRA * limits.velocity
    acceleration = _EXTRA**2 * limits.acceleration
    low = [lowest, (-velocity - v_ahead) / v_unit, (-acceleration - a) / a_unit * ones]
    high = [highest, (velocity - v_ahead) / v_unit, (acceleration - a) / a_unit * ones]
    rows = np.vstack([to_q, to_v + to_a / 2, to_a, np.eye(count)])
    jerks = _minimum(
        H=to_q.T @ to_q + np.eye(count) / (_CUTOFF * h) ** 6,
        g=((positions - coasting[0]) / q_unit).T @ to_q,
        A=np.vstack([rows, -rows]),
        b=np.vstack([*high, ones, *(-bound for bound in low), ones]).T,
    )
    if jerks is None:
        return None
    changes = np.array([to_q @ jerks.T * q_unit, to_v @ jerks.T * v_unit, to_a @ jerks.T * a_unit])
    return Trajectory(times, np.concatenate([start[None], (coasting + changes).swapaxes(0, 1)]))


@cache
def _responses(count: int) -> tuple[Array, Array, Array]:
    """The matrices that take the jerks to the positions, velocities and accelerations."""
    since = np.subtract.outer(np.arange(count), np.arange(count))  # intervals since a jerk ended
    to_a = (since >= 0).astype(float)
    return to_a * (since**2 / 2 + since / 2 + 1 / 6), to_a * (since + 1 / 2), to_a


def _minimum(H: Array, g: Array, A: Array, b: Array) -> Array | None:
    """For each row of g and of b, find the x that minimises ½·xᵀHx − g·x with A·x ≤ b."""
    x = np.linalg.solve(H, g.T).T
    slack = b - x @ A.T
    if slack.min() >= 0:
        return np.asarray(x)
    slack = np.maximum(slack, 1.0)
    dual = np.ones_like(slack)
    share = np.zeros((len(x), 1))  # of the last Newton step that could be taken
    for _ in range(_ITERATIONS):
        excess = x @ A.T + slack - b
        gap = (slack * dual).mean(axis=1, keepdims=True)
        if np.abs(excess).max() < _FEASIBLE and gap.max() < _OPTIMAL:
            return np.asarray(x)
        # Newton's step for the optimality conditions, with slack·dual aimed at a smaller gap.
        aim = np.maximum(np.clip((1 - share) ** 2, 0.02, 0.3) * gap, _OPTIMAL / 10)
        weights = dual / slack
        pull = aim / slack + weights * excess
        system = H + (A.T * weights[:, None]) @ A
        try:
            dx = np.linalg.solve(system, (g - x @ H - pull @ A)[..., None])[..., 0]
        except np.linalg.LinAlgError:  # the weights grow without bound if no x is feasible
            return None
        d_slack = -excess - dx @ A.T
        d_dual = aim / slack - dual - weights * d_slack
        shrinking = np.maximum(-d_slack / slack, -d_dual / dual).max(axis=1, keepdims=True)
        share = 1 / np.maximum(shrinking / 0.99, 1.0)
        x = x + share * dx
        slack += share * d_slack
        dual += share * d_dual
    return None
