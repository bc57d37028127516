"""The solution nearest a near seed, without a search of the other branches.

Let q* be the nearest solution on the seed's own branch, at the distance d. A nearer one would lie
within 2d of q*, and two solutions that close need a fold of the kinematics between them. There J is
singular. So while J's least singular value is large beside d, there is none; and otherwise it lies
along J's weakest direction, where the lanes then look for it.
"""

import math

from ik_node.model.algebra import dot
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import (
    LANES,
    WIDTH,
    Mask,
    bits,
    lane,
    lane_numbers,
    lanes,
    maximum,
    minimum,
    no_lane,
    triple,
    where,
)
from ik_node.simd.memory import Pointer, stack
from ik_node.solver.error import Error, evaluate
from ik_node.solver.found import RANK, distance_squared, record
from ik_node.solver.state import State
from ik_node.solver.step import DAMPING, LEAST_DAMPING, multipliers, step

_LARGEST_ERROR = 0.2  # E at the seed; with more, d is seldom small enough
_FARTHEST = 0.4  # rad or m; with d above this, whole other branches compete
_SURE = 1.0  # the largest d·‖J⁺‖ that leaves no room for a fold
_SETTLED = 3e-4  # rad or m; after a shorter step, the error is about its square
_MOST_STEPS = 24
_RANK_DAMPING = 1e-9  # hides the directions in which the tool can never move


@kernel
def nearest(state: State, found: Pointer) -> tuple[int, int]:
    """1 if the first row of `found` now holds the answer, else 0; and the steps taken."""
    error = evaluate(state)
    if not bits(error.E < _LARGEST_ERROR):
        return 0, 0
    if bits(error.solved):
        record(state, error, lanes(0.0), 0, found, 0)
        return 1, 0
    error, settled, steps = _descend(state, error)
    rank = distance_squared(state)
    d = math.sqrt(lane(rank, 0))
    if not bits(settled) or d > _FARTHEST:
        return 0, steps
    record(state, error, rank, 0, found, 0)
    weakest = stack(state.n, LANES)
    if d * _inverse_norm(state, weakest) < _SURE:
        return 1, steps

    along = d * (lane_numbers() - (WIDTH - 1) / 2) * (4.0 / (WIDTH - 1))  # from −2d to 2d
    for j in range(state.n):
        q = state.q[j] + along * weakest[j]
        state.q[j] = minimum(maximum(q, state.lower[j]), state.upper[j])
        state.side[j] = lanes(0.0)
    error, settled, more = _descend(state, evaluate(state))
    rank = where(settled, distance_squared(state), math.inf)
    for i in range(WIDTH):
        if lane(rank, i) < found[state.n + RANK]:
            record(state, error, rank, i, found, 0)
    return 1, steps + more


@kernel
def _descend(state: State, error: Error) -> tuple[Error, Mask, int]:
    """Gauss-Newton for the least ‖q − seed‖ with e(q) = 0: q ← seed + J⁺(e − J(seed − q))."""
    n, q, settled, steps = state.n, state.q, no_lane(), 0
    while bits(~settled) and steps < _MOST_STEPS:
        for j in range(n):
            state.bias[j] = (state.seed[j] - q[j]) * state.variables[j].unlocked
        damping = DAMPING * error.E + LEAST_DAMPING
        step(state, error.position, error.orientation, damping, no_lane(), 2, False)
        moved = lanes(0.0)
        for j in range(n):
            moved += (state.proposed[j] - q[j]) * (state.proposed[j] - q[j])
            q[j], state.bias[j] = state.proposed[j], lanes(0.0)
        error, steps = evaluate(state), steps + 1
        settled = error.solved & (moved < _SETTLED * _SETTLED)
    return error, settled, steps


@inlined
def _inverse_norm(state: State, weakest: Pointer) -> float:
    """J⁺'s Frobenius norm, from a column in each lane. `weakest` gets its longest, normalised."""
    total, longest = 0.0, 0.0
    for j in range(state.n):
        weakest[j] = lanes(0.0)
    for first in range(0, 6, WIDTH):
        axis = lane_numbers() + first
        e_v = where(triple(axis == 0.0, axis == 1.0, axis == 2.0), 1.0, lanes(0.0))
        e_w = where(triple(axis == 3.0, axis == 4.0, axis == 5.0), 1.0, lanes(0.0))
        y_v, y_w = multipliers(state, e_v, e_w, lanes(_RANK_DAMPING), False)[:2]
        squared = lanes(0.0)
        for j in range(state.n):
            column = (dot(state.v[j], y_v) + dot(state.w[j], y_w)) * state.variables[j].unlocked
            state.proposed[j] = where(state.side[j] == 0.0, column, 0.0)
            squared += state.proposed[j] * state.proposed[j]
        for i in range(WIDTH):
            total += lane(squared, i)
            if lane(squared, i) > longest:
                longest = lane(squared, i)
                for j in range(state.n):
                    weakest[j] = lanes(lane(state.proposed[j], i) / math.sqrt(longest))
    return math.sqrt(total)
