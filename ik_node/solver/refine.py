"""Slide solutions along the arm's self-motion to the least cost, eight at a time.

Each slide goes down the cost's gradient, projected onto the motions that keep the goal, and then
returns to the goal. Its length comes from the last slide's change of slope (Barzilai and Borwein).
An arm without self-motion has no slope, so its solutions are only made exact.
"""

import math

from ik_node.model.algebra import dot
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import (
    LANES,
    Lanes,
    Mask,
    bits,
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
from ik_node.solver.found import TAIL, distance_squared, record
from ik_node.solver.problem import DISTANCE, MANIPULABILITY, ORIENTATION
from ik_node.solver.state import State
from ik_node.solver.step import DAMPING, LEAST_DAMPING, multipliers, step

_LONGEST, _SHORTEST = 0.5, 1e-4  # of a slide, in joint space
_EXACT = 1e-18  # an E too small to blur the cost
_PROBE = 1e-4  # the length of the motion that is projected
_NUDGE = 1e-6  # for finite differences
_PREFER_NEAR = 1e-4  # mirrored branches tie on most costs


@kernel
def _cost(state: State, error: Error) -> Lanes:
    goal = state.settings[0]
    if goal.objective == MANIPULABILITY:
        damping = lanes(1e-5)
        return sqrt(sqrt(multipliers(state, error.position, error.position, damping, False)[2]))
    if goal.objective == ORIENTATION:
        excess = maximum(abs(error.rotation) - goal.orientation_slack, 0.0)
        return 0.5 * dot(excess, excess)
    total = lanes(0.0)
    for j in range(state.n):
        offset, stiffness = _spring(state, j)
        total += 0.5 * stiffness * offset * offset
    return total


@inlined
def _spring(state: State, j: int) -> tuple[Lanes, float]:
    """How far variable j is from where the objective wants it, and how much that matters."""
    variable, q = state.variables[j], state.q[j]
    if state.settings[0].objective == DISTANCE:
        return q - state.seed[j], 1.0
    return q - minimum(maximum(q, variable.rest_lower), variable.rest_upper), variable.stiffness


@inlined
def _slope(state: State, cost: Lanes, slope: Pointer) -> None:
    """The cost's gradient at `state.q`, less what would leave the goal or pass a limit."""
    squared = lanes(1e-200)
    for j in range(state.n):
        if state.settings[0].objective >= MANIPULABILITY:
            value, state.side[j] = state.q[j], lanes(0.0)
            state.q[j] = value + _NUDGE
            slope[j] = (_cost(state, evaluate(state)) - cost) * (1 / _NUDGE)
            state.q[j] = value
        else:
            offset, stiffness = _spring(state, j)
            slope[j] = offset * stiffness
        slope[j] *= state.variables[j].unlocked
        squared += slope[j] * slope[j]
    scale = -_PROBE / sqrt(squared)
    for j in range(state.n):
        state.bias[j] = slope[j] * scale
    evaluate(state)
    zero = lanes(triple(0.0, 0.0, 0.0))
    step(state, zero, zero, lanes(LEAST_DAMPING), no_lane(), 4, False)
    for j in range(state.n):
        slope[j], state.bias[j] = (state.proposed[j] - state.q[j]) / scale, lanes(0.0)


@inlined
def _pin_if_at_limit(state: State, j: int) -> None:
    q = state.q[j]
    state.side[j] = where(q == state.upper[j], 1.0, where(q == state.lower[j], -1.0, 0.0))


@inlined
def _return_to_goal(state: State, moving: Mask) -> tuple[Error, int]:
    """Newton steps back to the goal, leaving joints that are at a limit there."""
    steps = 0
    while True:
        error = evaluate(state)
        rough = moving & (~error.solved | (error.E > _EXACT))
        if steps == 5 or not bits(rough):
            break
        damping = DAMPING * error.E + LEAST_DAMPING
        step(state, error.position, error.orientation, damping, no_lane(), 1, False)
        steps += 1
        for j in range(state.n):
            state.q[j] = where(rough, state.proposed[j], state.q[j])
            _pin_if_at_limit(state, j)
    for j in range(state.n):
        state.side[j] = lanes(0.0)
    return error, steps


@kernel
def refine(state: State, found: Pointer, first: int, count: int) -> int:
    """Improve and rank up to eight rows of `found` from `first` on. Returns the steps taken."""
    n, q, slides = state.n, state.q, int(state.settings[0].slides)
    best, moved = stack(n, LANES), stack(n, LANES)
    slope, old_slope = stack(n, LANES), stack(n, LANES)
    for j in range(n):
        q[j] = slope[j] = state.side[j] = lanes(0.0)
        for i in range(count):
            q[j] = where(lane_numbers() >= i, found[(first + i) * (n + TAIL) + j], q[j])
        best[j] = q[j]
    moving, least, rate = ~no_lane(), lanes(math.inf), lanes(1.0)
    steps = 0
    for slide in range(slides + 1):
        error, taken = _return_to_goal(state, moving)
        steps += taken + 1
        cost = _cost(state, error)
        better = moving & error.solved & (cost < least)
        least = where(better, cost, least)
        for j in range(n):
            moved[j], old_slope[j] = q[j] - best[j], slope[j]
            best[j] = q[j] = where(better, q[j], best[j])
        if slide == slides:
            break

        _slope(state, least, slope)
        length = bend = steepness = lanes(1e-200)
        for j in range(n):
            length += moved[j] * moved[j]
            bend += moved[j] * (slope[j] - old_slope[j])
            steepness += slope[j] * slope[j]
        steepness = sqrt(steepness)
        if slide:
            rate = where(better, where(bend > 0.0, length / bend, 4.0 * rate), 0.3 * rate)
        rate = minimum(rate, _LONGEST / steepness)
        moving &= (least < math.inf) & (rate * steepness > _SHORTEST)
        if not bits(moving):
            break
        for j in range(n):
            q[j] = minimum(maximum(q[j] - rate * slope[j], state.lower[j]), state.upper[j])
            _pin_if_at_limit(state, j)

    for j in range(n):
        q[j], state.side[j] = best[j], lanes(0.0)
    error, distance = evaluate(state), distance_squared(state)
    rank = _cost(state, error) * (1.0 + _PREFER_NEAR * distance) + 1e-9 * distance
    for i in range(count):
        record(state, error, rank, i, found, first + i)
    return steps
