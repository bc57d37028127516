"""One round of the search: eight descents side by side, each replaced when it ends.

Lane 0 leads. In the first round it starts at the seed, and later at the closest pose found so far.
The other starts come from a fixed sequence, so a round always gives the same result.
"""

import math

from ik_node.model.compiled import inlined, kernel
from ik_node.model.lanes import (
    LANES,
    WIDTH,
    Lanes,
    bits,
    lane,
    lane_numbers,
    lanes,
    maximum,
    minimum,
    rint,
    where,
)
from ik_node.model.memory import Pointer, stack
from ik_node.solver.error import evaluate
from ik_node.solver.found import RANK, TAIL, distance_squared, record
from ik_node.solver.problem import DISTANCE
from ik_node.solver.state import State
from ik_node.solver.step import LEAST_DAMPING, step

_DAMPING = 0.1
_NEAR = 0.2
_GAIN = 0.8
_PATIENCE = 3.0
_PASSES = 1
_LATER_PASSES = 2
_LATER_PATIENCE = 8.0
_CAP = 30.0
_STEPS = 40
_STARTS_PER_ROUND = 1024


@inlined
def start_value(state: State, j: int, number: Lanes) -> Lanes:
    """Variable j of the start with this number."""
    variable = state.variables[j]
    fraction = number * variable.stride
    value = state.centre[j] + 2.0 * variable.radius * (fraction - rint(fraction))
    return minimum(maximum(value, state.lower[j]), state.upper[j])


@kernel
def explore(state: State, number: int, found: Pointer, capacity: int) -> tuple[int, int]:
    """Run round `number`, with lane 0 starting from `state.q`.

    Returns how many rows of `found` now hold solutions, and the steps taken. With no solution, the
    first row holds the closest pose.
    """
    n, q, goal = state.n, state.q, state.settings[0]
    leader, resumed = lane_numbers() == 0.0, lane_numbers() == (0.0 if number else -1.0)
    start = lane_numbers() + number * _STARTS_PER_ROUND
    closest = stack(n, LANES)
    for j in range(n):
        closest[j] = q[j] = where(leader, q[j], start_value(state, j, start))
    patience = where(resumed, 20.0, _LATER_PATIENCE if number else _PATIENCE)
    progress = where(resumed, 1 - 1e-6, _GAIN)
    least = mark = lanes(math.inf)
    stalls, caution = lanes(0.0), lanes(_DAMPING)
    running, awaited = leader | ~leader, leader & ~leader
    count = steps = 0
    while True:
        error = evaluate(state)
        if steps == 0:
            # A seed this near has a branch of its own: let no other lane overtake it.
            awaited = leader & (error.E < _NEAR)
            patience = where(awaited, maximum(patience, 6.0), patience)
        solved = error.solved & running
        if bits(solved):
            rank = distance_squared(state)
            for i in range(WIDTH):
                if bits(solved) >> i & 1:
                    row = min(count, capacity - 1)
                    if row == count or lane(rank, i) < found[row * (n + TAIL) + n + RANK]:
                        record(state, error, rank, i, found, row)
                    count = row + 1
            if found[n + RANK] == 0.0 and goal.objective == DISTANCE and goal.slides:
                return 1, steps  # nothing is nearer than the seed itself

        gained = progress * mark > error.E
        mark, stalls = where(gained, error.E, mark), where(gained, 0.0, stalls + 1.0)
        ended = solved | (stalls >= patience)
        awaited &= ~ended
        if steps >= _STEPS:
            running &= ~ended
        if (count == capacity and not bits(awaited)) or not bits(running) or steps == 3 * _STEPS:
            break

        # The resumed descent must settle where no solution exists, so it takes back a bad step.
        retreat, closer = resumed & (least < error.E), least > error.E
        caution *= where(resumed, where(retreat, 8.0, where(closer, 0.6, 1.0)), 1.0)
        least = minimum(error.E, least)
        damping = caution * minimum(error.E, _CAP) + LEAST_DAMPING
        step(
            state,
            error.position,
            error.orientation,
            damping,
            ~awaited,
            _LATER_PASSES if number else _PASSES,
            True,
        )
        steps += 1
        start += where(ended, WIDTH, 0.0)
        for j in range(n):
            closest[j] = where(closer, q[j], closest[j])
            q[j] = where(retreat, closest[j], state.proposed[j])
            q[j] = where(ended, start_value(state, j, start), q[j])
            state.side[j] = where(ended | retreat, 0.0, state.side[j])
        mark, caution = where(ended, math.inf, mark), where(ended, _DAMPING, caution)
        patience = where(ended, _LATER_PATIENCE if number else _PATIENCE, patience)
        progress = where(ended, _GAIN, progress)
        resumed &= ~ended

    if count == 0:
        for j in range(n):
            q[j] = closest[j]
        error, best = evaluate(state), 0
        for i in range(WIDTH):
            if lane(error.E, i) < lane(error.E, best) * (1 - 1e-4):
                best = i
        record(state, error, error.E, best, found, 0)
    return count, steps
