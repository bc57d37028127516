"""Finds the solution nearest a near seed, without searching the other branches.

Let q* be the nearest solution on the seed's own branch, at distance d. A nearer solution would lie
within 2d of q*, and two solutions that close together have a singularity between them. So if J's
least singular value is large compared to d, there is no nearer solution. Otherwise it would lie
along J's weakest direction, and the lanes look for it there.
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
from ik_node.solver.error import PoseError, evaluate
from ik_node.solver.found import RANK, distance_squared, record
from ik_node.solver.state import ChainState
from ik_node.solver.step import DAMPING, MIN_DAMPING, multipliers, step

_MAX_SEED_ERROR = 0.2  # E at the seed; above this, d is seldom small enough
_MAX_DISTANCE = 0.4  # rad or m; with a larger d, distant branches may be nearer too
_NO_SINGULARITY_BELOW = 1.0  # if d·‖J⁺‖ is less than this, no singularity is near enough
_SETTLED = 3e-4  # rad or m; after a shorter step, the error is about the step's square
_MAX_STEPS = 24
_RANK_DAMPING = 1e-9  # hides the directions in which the tool can never move


@kernel
def nearest(state: ChainState, found: Pointer) -> tuple[int, int]:
    """Returns 1 if the first row of `found` now holds the answer, else 0; and the steps taken."""
    error = evaluate(state)
    if not bits(error.E < _MAX_SEED_ERROR):
        return 0, 0
    if bits(error.solved):
        record(state, error, lanes(0.0), 0, found, 0)
        return 1, 0
    error, settled, steps = _descend(state, error)
    rank = distance_squared(state)
    d = math.sqrt(lane(rank, 0))
    if not bits(settled) or d > _MAX_DISTANCE:
        return 0, steps
    record(state, error, rank, 0, found, 0)
    weakest = stack(state.n, LANES)
    if d * _inverse_norm(state, weakest) < _NO_SINGULARITY_BELOW:
        return 1, steps

    along = d * (lane_numbers() - (WIDTH - 1) / 2) * (4.0 / (WIDTH - 1))  # from −2d to 2d
    for j in range(state.n):
        q = state.q[j] + along * weakest[j]
        state.q[j] = minimum(maximum(q, state.lower[j]), state.upper[j])
        state.side[j] = lanes(0.0)
    error, settled, more_steps = _descend(state, evaluate(state))
    rank = where(settled, distance_squared(state), math.inf)
    for i in range(WIDTH):
        if lane(rank, i) < found[state.n + RANK]:
            record(state, error, rank, i, found, 0)
    return 1, steps + more_steps


@kernel
def _descend(state: ChainState, error: PoseError) -> tuple[PoseError, Mask, int]:
    """Minimise ‖q − seed‖ subject to e(q) = 0, by Gauss-Newton: q ← seed + J⁺(e − J(seed − q)).

    Returns the last error, the lanes that have converged, and the steps taken.
    """
    n = state.n
    q = state.q
    settled = no_lane()
    steps = 0
    while bits(~settled) and steps < _MAX_STEPS:
        for j in range(n):
            state.bias[j] = (state.seed[j] - q[j]) * state.variables[j].unlocked
        damping = DAMPING * error.E + MIN_DAMPING
        step(state, error.position, error.orientation, damping, no_lane(), 2, False)
        step_squared = lanes(0.0)
        for j in range(n):
            dq = state.proposed[j] - q[j]
            step_squared += dq * dq
            q[j] = state.proposed[j]
            state.bias[j] = lanes(0.0)
        error = evaluate(state)
        steps += 1
        settled = error.solved & (step_squared < _SETTLED * _SETTLED)
    return error, settled, steps


@inlined
def _inverse_norm(state: ChainState, weakest: Pointer) -> float:
    """The Frobenius norm of J⁺. `weakest` gets the longest column of J⁺, normalised.

    Each lane computes one column.
    """
    total = 0.0
    longest = 0.0
    for j in range(state.n):
        weakest[j] = lanes(0.0)
    for first in range(0, 6, WIDTH):
        axis = lane_numbers() + first
        e_v = where(triple(axis == 0.0, axis == 1.0, axis == 2.0), 1.0, lanes(0.0))
        e_w = where(triple(axis == 3.0, axis == 4.0, axis == 5.0), 1.0, lanes(0.0))
        y_v, y_w, _inverse_det = multipliers(state, e_v, e_w, lanes(_RANK_DAMPING), False)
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
