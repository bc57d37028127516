"""Null-space optimisation: move solutions along the self-motion to the least cost, one to a lane.

Each step follows the cost's gradient, projected onto the null space of J, and Newton steps then
restore the pose. The step length is Barzilai and Borwein's. An arm without redundancy has no null
space, so its solutions are only made exact.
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
from ik_node.solver.error import Error, evaluate
from ik_node.solver.found import TAIL, distance_squared, record, sort_rows
from ik_node.solver.problem import DISTANCE, MANIPULABILITY, ORIENTATION
from ik_node.solver.state import State
from ik_node.solver.step import DAMPING, LEAST_DAMPING, multipliers, step

_LONGEST_STEP, _SHORTEST_STEP = 0.5, 1e-4  # rad or m, in joint space
_EXACT = 1e-18  # an E too small to affect the cost
_ROUGH_STEP = 0.05  # the shortest, where solutions are only compared
_MOST_AHEAD = 3.0  # rad or m; the way that a solution is taken to have left, at its present slope
_PROBE = 1e-4  # the length of the motion that is projected
_DIFFERENCE_STEP = 1e-6  # rad or m, for finite differences
_PREFER_NEAR = 1e-4  # the weight of the distance from the seed: mirrored branches tie on most costs


@kernel
def _cost(state: State, error: Error) -> Lanes:
    settings = state.settings[0]
    if settings.objective == MANIPULABILITY:
        damping = lanes(1e-5)
        return sqrt(sqrt(multipliers(state, error.position, error.position, damping, False)[2]))
    if settings.objective == ORIENTATION:
        excess = maximum(abs(error.rotation) - settings.orientation_slack, 0.0)
        return 0.5 * dot(excess, excess)
    total = lanes(0.0)
    for j in range(state.n):
        offset, weight = _cost_term(state, j)
        total += 0.5 * weight * offset * offset
    return total


@inlined
def _cost_term(state: State, j: int) -> tuple[Lanes, float]:
    """Variable j's offset from its preferred value, and the weight of that offset in the cost."""
    variable, q = state.variables[j], state.q[j]
    if state.settings[0].objective == DISTANCE:
        return q - state.seed[j], 1.0
    return q - minimum(maximum(q, variable.rest_lower), variable.rest_upper), variable.cost_weight


@inlined
def _projected_gradient(state: State, cost: Lanes, gradient: Pointer) -> None:
    """The cost's gradient at `state.q`, projected so as to keep the pose and the limits."""
    squared = lanes(1e-200)
    for j in range(state.n):
        if state.settings[0].objective >= MANIPULABILITY:
            value, state.side[j] = state.q[j], lanes(0.0)
            state.q[j] = value + _DIFFERENCE_STEP
            gradient[j] = (_cost(state, evaluate(state)) - cost) * (1 / _DIFFERENCE_STEP)
            state.q[j] = value
        else:
            offset, weight = _cost_term(state, j)
            gradient[j] = offset * weight
        gradient[j] *= state.variables[j].unlocked
        squared += gradient[j] * gradient[j]
    scale = -_PROBE / sqrt(squared)
    for j in range(state.n):
        state.bias[j] = gradient[j] * scale
    evaluate(state)
    zero = lanes(triple(0.0, 0.0, 0.0))
    step(state, zero, zero, lanes(LEAST_DAMPING), no_lane(), 4, False)
    for j in range(state.n):
        gradient[j], state.bias[j] = (state.proposed[j] - state.q[j]) / scale, lanes(0.0)


@inlined
def _pin_if_at_limit(state: State, j: int) -> None:
    q = state.q[j]
    state.side[j] = where(q == state.upper[j], 1.0, where(q == state.lower[j], -1.0, 0.0))


@inlined
def _return_to_target(state: State, moving: Mask, exact: float) -> tuple[Error, int]:
    """Newton steps back to the target pose, leaving joints that are at a limit there."""
    steps = 0
    while True:
        error = evaluate(state)
        unconverged = moving & (~error.solved | (exact < error.E))
        if steps == 5 or not bits(unconverged):
            break
        damping = DAMPING * error.E + LEAST_DAMPING
        step(state, error.position, error.orientation, damping, no_lane(), 1, False)
        steps += 1
        for j in range(state.n):
            state.q[j] = where(unconverged, state.proposed[j], state.q[j])
            _pin_if_at_limit(state, j)
    for j in range(state.n):
        state.side[j] = lanes(0.0)
    return error, steps


@kernel
def refine(state: State, found: Pointer, count: int, only_best: bool) -> tuple[int, int]:
    """Improve and rank the rows of `found`. Returns how many are left, and the steps taken.

    Most steps go into last digits, and into solutions that lose. So if `only_best` is wanted, a
    rough pass first chooses a few.
    """
    steps, rival = 0, math.inf
    if only_best and count > 2 * WIDTH:
        sort_rows(state, found, count)  # an early rival ends the others sooner
        for first in range(0, count, WIDTH):
            more, rival = _descend(state, found, first, min(WIDTH, count - first), True, rival)
            steps += more
        sort_rows(state, found, count)
        count = WIDTH
    for first in range(0, count, WIDTH):
        steps += _descend(state, found, first, min(WIDTH, count - first), False, math.inf)[0]
    return count, steps


@kernel
def _descend(
    state: State, found: Pointer, first: int, count: int, rough: bool, rival: float
) -> tuple[int, float]:
    """Improve a row in each lane, from `first` on, while it may yet cost less than `rival`.

    Returns the steps taken, and the least cost so far.
    """
    shortest, exact = (_ROUGH_STEP, math.inf) if rough else (_SHORTEST_STEP, _EXACT)
    n, q, max_steps = state.n, state.q, int(state.settings[0].null_space_steps)
    best, moved = stack(n, LANES), stack(n, LANES)
    gradient, old_gradient = stack(n, LANES), stack(n, LANES)
    for j in range(n):
        q[j] = gradient[j] = state.side[j] = lanes(0.0)
        for i in range(count):
            q[j] = where(lane_numbers() >= i, found[(first + i) * (n + TAIL) + j], q[j])
        best[j] = q[j]
    moving, best_cost, rate = ~no_lane(), lanes(math.inf), lanes(1.0)
    steps = 0
    for iteration in range(max_steps + 1):
        error, taken = _return_to_target(state, moving, exact)
        steps += taken + 1
        cost = _cost(state, error)
        better = moving & error.solved & (cost < best_cost)
        best_cost = where(better, cost, best_cost)
        for j in range(n):
            moved[j], old_gradient[j] = q[j] - best[j], gradient[j]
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
        rate = minimum(rate, _LONGEST_STEP / gradient_norm)
        moving &= (best_cost < math.inf) & (rate * gradient_norm > shortest)
        moving &= best_cost - _MOST_AHEAD * gradient_norm < rival
        if not bits(moving):
            break
        for j in range(n):
            q[j] = minimum(maximum(q[j] - rate * gradient[j], state.lower[j]), state.upper[j])
            _pin_if_at_limit(state, j)

    for j in range(n):
        q[j], state.side[j] = best[j], lanes(0.0)
    error, distance = evaluate(state), distance_squared(state)
    rank = _cost(state, error) * (1.0 + _PREFER_NEAR * distance) + 1e-9 * distance
    for i in range(count):
        record(state, error, rank, i, found, first + i)
        rival = min(rival, lane(best_cost, i))
    return steps, rival
