"""Null-space optimisation: moves each solution along its self-motion to the least cost.

Each lane holds one solution. A step follows the cost's gradient, projected onto the null space of
J, with Barzilai and Borwein's step length. Newton steps then restore the pose. An arm without
redundancy has no null space, so its solutions are only made more exact.
"""

import math

from ik_node.model.algebra import dot
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import (
    LANES,
    WIDTH,
    Lanes,
    Mask,
    bits,
    lane,
    lane_numbers,
    lanes,
    maximum,
    minimum,
    no_lane,
    sqrt,
    triple,
    where,
)
from ik_node.simd.memory import Pointer, stack
from ik_node.solver.branches import SINGULAR_RANK
from ik_node.solver.error import PoseError, evaluate
from ik_node.solver.found import TAIL, distance_squared, record, sort_rows
from ik_node.solver.problem import DISTANCE, MANIPULABILITY, ORIENTATION
from ik_node.solver.state import ChainState
from ik_node.solver.step import DAMPING, MIN_DAMPING, multipliers, step

# Lengths in joint space, in rad or m.
_MAX_STEP = 0.5
_MIN_STEP = 1e-4
_MIN_ROUGH_STEP = 0.05  # for a pass that only compares solutions
_MAX_REMAINING = 3.0  # how much further a solution is assumed to move, at its present slope
_PROBE = 1e-4  # the length of the motion that is projected
_DIFFERENCE_STEP = 1e-6  # for finite differences

_EXACT = 1e-18  # an E that is too small to affect the cost
_SINGULAR_DET = 1e-9  # with a smaller det(JJᵀ), a solution may be one of a continuum
_MAX_RESTORING_STEPS = 5
_PREFER_NEAR = 1e-4  # the weight of the distance from the seed, since mirrored branches often tie


@kernel
def refine(state: ChainState, found: Pointer, count: int, only_best: bool) -> tuple[int, int]:
    """Improve and rank the rows of `found`. Returns how many are left, and the steps taken.

    Most steps are spent on last digits, and on solutions that lose anyway. So if `only_best` is
    wanted, a rough pass first selects a few candidates.
    """
    steps = 0
    if only_best and count > 2 * WIDTH:
        sort_rows(state, found, count)  # a low cost found early stops the other descents sooner
        to_beat = math.inf
        for first in range(0, count, WIDTH):
            rows = min(WIDTH, count - first)
            more_steps, to_beat = _descend(state, found, first, rows, True, to_beat)
            steps += more_steps
        sort_rows(state, found, count)
        count = WIDTH
    for first in range(0, count, WIDTH):
        steps += _descend(state, found, first, min(WIDTH, count - first), False, math.inf)[0]
    return count, steps


@kernel
def _descend(
    state: ChainState, found: Pointer, first: int, count: int, rough: bool, to_beat: float
) -> tuple[int, float]:
    """Improve `count` rows from `first` on, as long as they may still cost less than `to_beat`.

    Returns the steps taken, and the least cost so far.
    """
    min_step = _MIN_ROUGH_STEP if rough else _MIN_STEP
    exact = math.inf if rough else _EXACT
    n = state.n
    q = state.q
    max_steps = int(state.settings[0].null_space_steps)
    best = stack(n, LANES)
    moved = stack(n, LANES)
    gradient = stack(n, LANES)
    old_gradient = stack(n, LANES)
    for j in range(n):
        q[j] = gradient[j] = state.side[j] = lanes(0.0)
        for i in range(count):  # spare lanes repeat the last row
            q[j] = where(lane_numbers() >= i, found[(first + i) * (n + TAIL) + j], q[j])
        best[j] = q[j]
    moving = ~no_lane()
    best_cost = lanes(math.inf)
    rate = lanes(1.0)
    steps = 0
    for iteration in range(max_steps + 1):
        error, restoring_steps = _restore_pose(state, moving, exact)
        steps += restoring_steps + 1
        cost = _cost(state, error)
        better = moving & error.solved & (cost < best_cost)
        best_cost = where(better, cost, best_cost)
        for j in range(n):
            moved[j] = q[j] - best[j]
            old_gradient[j] = gradient[j]
            best[j] = q[j] = where(better, q[j], best[j])
        if iteration == max_steps:
            break

        _projected_gradient(state, best_cost, gradient)
        length = curvature = gradient_norm = lanes(1e-200)
        for j in range(n):
            length += moved[j] * moved[j]
            curvature += moved[j] * (gradient[j] - old_gradient[j])
            gradient_norm += gradient[j] * gradient[j]
        gradient_norm = sqrt(gradient_norm)
        if iteration:
            rate = where(better, where(curvature > 0.0, length / curvature, 4.0 * rate), 0.3 * rate)
        rate = minimum(rate, _MAX_STEP / gradient_norm)
        moving &= (best_cost < math.inf) & (rate * gradient_norm > min_step)
        moving &= best_cost - _MAX_REMAINING * gradient_norm < to_beat
        if not bits(moving):
            break
        for j in range(n):
            q[j] = minimum(maximum(q[j] - rate * gradient[j], state.lower[j]), state.upper[j])
            _pin_if_at_limit(state, j)

    for j in range(n):
        q[j] = best[j]
        state.side[j] = lanes(0.0)
    error = evaluate(state)
    distance = distance_squared(state)
    rank = _cost(state, error) * (1.0 + _PREFER_NEAR * distance) + 1e-9 * distance
    if state.settings[0].all_branches:
        rank = where(_inverse_det(state, MIN_DAMPING) > 1 / _SINGULAR_DET, SINGULAR_RANK, rank)
    for i in range(count):
        record(state, error, rank, i, found, first + i)
        to_beat = min(to_beat, lane(best_cost, i))
    return steps, to_beat


@kernel
def _cost(state: ChainState, error: PoseError) -> Lanes:
    """The objective's cost at `state.q`, where `error` must have been evaluated."""
    settings = state.settings[0]
    if settings.objective == MANIPULABILITY:
        return sqrt(sqrt(_inverse_det(state, 1e-5)))
    if settings.objective == ORIENTATION:
        excess = maximum(abs(error.rotation) - settings.orientation_slack, 0.0)
        return 0.5 * dot(excess, excess)
    total = lanes(0.0)
    for j in range(state.n):
        offset, weight = _cost_term(state, j)
        total += 0.5 * weight * offset * offset
    return total


@kernel
def _inverse_det(state: ChainState, damping: float) -> Lanes:
    """1 / det(JJᵀ + λI), for the J of the last evaluation."""
    zero = lanes(triple(0.0, 0.0, 0.0))
    return multipliers(state, zero, zero, lanes(damping), False)[2]


@inlined
def _cost_term(state: ChainState, j: int) -> tuple[Lanes, float]:
    """Variable j's offset from its preferred value, and the weight of that offset in the cost."""
    variable = state.variables[j]
    q = state.q[j]
    if state.settings[0].objective == DISTANCE:
        return q - state.seed[j], 1.0
    return q - minimum(maximum(q, variable.rest_lower), variable.rest_upper), variable.cost_weight


@inlined
def _projected_gradient(state: ChainState, cost: Lanes, gradient: Pointer) -> None:
    """Write the cost's gradient at `state.q`, projected so that it keeps the pose and limits."""
    squared = lanes(1e-200)
    for j in range(state.n):
        if state.settings[0].objective >= MANIPULABILITY:  # these need finite differences
            value = state.q[j]
            state.side[j] = lanes(0.0)
            state.q[j] = value + _DIFFERENCE_STEP
            gradient[j] = (_cost(state, evaluate(state)) - cost) * (1 / _DIFFERENCE_STEP)
            state.q[j] = value
        else:
            offset, weight = _cost_term(state, j)
            gradient[j] = offset * weight
        gradient[j] *= state.variables[j].unlocked
        squared += gradient[j] * gradient[j]

    # A step with zero pose error keeps only the part of the bias that lies in the null space.
    scale = -_PROBE / sqrt(squared)
    for j in range(state.n):
        state.bias[j] = gradient[j] * scale
    evaluate(state)
    zero = lanes(triple(0.0, 0.0, 0.0))
    step(state, zero, zero, lanes(MIN_DAMPING), no_lane(), 4, False)
    for j in range(state.n):
        gradient[j] = (state.proposed[j] - state.q[j]) / scale
        state.bias[j] = lanes(0.0)


@inlined
def _restore_pose(state: ChainState, moving: Mask, exact: float) -> tuple[PoseError, int]:
    """Take Newton steps back to the target until E ≤ `exact`. A joint at a limit stays there."""
    steps = 0
    while True:
        error = evaluate(state)
        unconverged = moving & (~error.solved | (exact < error.E))
        if steps == _MAX_RESTORING_STEPS or not bits(unconverged):
            break
        damping = DAMPING * error.E + MIN_DAMPING
        step(state, error.position, error.orientation, damping, no_lane(), 1, False)
        steps += 1
        for j in range(state.n):
            state.q[j] = where(unconverged, state.proposed[j], state.q[j])
            _pin_if_at_limit(state, j)
    for j in range(state.n):
        state.side[j] = lanes(0.0)
    return error, steps


@inlined
def _pin_if_at_limit(state: ChainState, j: int) -> None:
    q = state.q[j]
    state.side[j] = where(q == state.upper[j], 1.0, where(q == state.lower[j], -1.0, 0.0))
