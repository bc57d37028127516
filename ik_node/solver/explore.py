"""One round of the search: eight LM descents in parallel, each restarted when it ends.

Lane 0 starts at the seed in the first round, and later at the closest pose found so far.
The other starts come from a fixed sequence, so a round always gives the same result.
"""

import math

from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import (
    LANES,
    WIDTH,
    Lanes,
    bits,
    lane,
    lane_numbers,
    lanes,
    maximum,
    minimum,
    no_lane,
    rint,
    where,
)
from ik_node.simd.memory import Pointer, stack
from ik_node.solver.error import evaluate
from ik_node.solver.found import RANK, keep, record
from ik_node.solver.problem import DISTANCE
from ik_node.solver.state import State
from ik_node.solver.step import DAMPING, LEAST_DAMPING, step

_ROUND_STEPS = 80  # no restarts after this; a descent that still improves may take as many again
_STARTS_PER_ROUND = 1024
_NEAR_SEED_ERROR = 0.2  # below this E, the seed's descent has priority, to keep its branch
_MAX_DAMPED_ERROR = 3.0  # more E than this adds no more damping
# A descent ends after PATIENCE steps in which E did not fall to the fraction PROGRESS of its value.
_FIRST_ROUND_PATIENCE, _PATIENCE, _PROGRESS = 3.0, 8.0, 0.8
# In later rounds lane 0 minimises E even if it cannot reach 0, to find the closest pose.
_MINIMISING_PATIENCE, _MINIMISING_PROGRESS = 20.0, 1 - 1e-6
BOLDER, WARIER = 0.6, 8.0  # factors on its damping, after a good step and after a bad one


@inlined
def start_value(state: State, j: int, number: Lanes) -> Lanes:
    """Variable j of the start with this number."""
    variable = state.variables[j]
    fraction = number * variable.stride
    value = state.centre[j] + 2.0 * variable.radius * (fraction - rint(fraction))
    return minimum(maximum(value, state.lower[j]), state.upper[j])


@kernel
def explore(state: State, number: int, found: Pointer) -> tuple[int, int]:
    """Run round `number`, with lane 0 starting from `state.q`.

    Returns how many rows of `found` now hold solutions, and the steps taken. With no solution, the
    first row holds the closest pose.
    """
    n, q, settings = state.n, state.q, state.settings[0]
    first_lane, start = lane_numbers() == 0.0, lane_numbers() + number * _STARTS_PER_ROUND
    closest = stack(n, LANES)
    # The solution nearest the seed must not depend on one descent: spread the starts around it.
    nearest = settings.objective == DISTANCE
    pull = 1.0 - lane_numbers() * lane_numbers() / (WIDTH * WIDTH) if nearest else lanes(0.0)
    for j in range(n):
        value = start_value(state, j, start)
        closest[j] = q[j] = where(first_lane, q[j], value + pull * (state.seed[j] - value))
    # A target that the first round did not solve is hard, so later rounds give up less quickly.
    patience, passes, minimising = (
        (_PATIENCE, 2, first_lane) if number else (_FIRST_ROUND_PATIENCE, 1, no_lane())
    )
    running, awaited = ~no_lane(), no_lane()
    best_E = reference = lanes(math.inf)
    stalls, gain = lanes(0.0), lanes(DAMPING)
    count = steps = 0
    while True:
        error = evaluate(state)
        if steps == 0:  # other lanes may not end the round before an awaited one ends
            awaited = first_lane & ((math.inf if nearest else _NEAR_SEED_ERROR) > error.E)
        if bits(error.solved):
            count = keep(state, error, found, count)
            if found[n + RANK] == 0.0 and nearest and settings.null_space_steps:
                return 1, steps  # nothing is nearer than the seed itself

        improved = where(minimising, _MINIMISING_PROGRESS, _PROGRESS) * reference > error.E
        reference, stalls = where(improved, error.E, reference), where(improved, 0.0, stalls + 1.0)
        allowed = where(minimising, _MINIMISING_PATIENCE, where(awaited, _PATIENCE, patience))
        ended = error.solved | (stalls >= allowed)
        awaited, minimising = awaited & ~ended, minimising & ~ended
        if steps >= _ROUND_STEPS:
            running &= ~ended
        full = count == settings.capacity and not bits(awaited)
        if full or not bits(running) or steps == 2 * _ROUND_STEPS:
            break

        # To converge where no solution exists, reject a bad step and damp the next one more.
        rejected, closer = minimising & (best_E < error.E), best_E > error.E
        gain = where(
            minimising, gain * where(rejected, WARIER, where(closer, BOLDER, 1.0)), DAMPING
        )
        best_E = minimum(error.E, best_E)
        damping = gain * minimum(error.E, _MAX_DAMPED_ERROR) + LEAST_DAMPING
        step(state, error.position, error.orientation, damping, ~awaited, passes, True)
        steps += 1
        start, reference = start + where(ended, WIDTH, 0.0), where(ended, math.inf, reference)
        for j in range(n):
            closest[j] = where(closer, q[j], closest[j])
            q[j] = where(rejected, closest[j], state.proposed[j])
            q[j] = where(ended, start_value(state, j, start), q[j])
            state.side[j] = where(ended | rejected, 0.0, state.side[j])

    if count == 0:
        for j in range(n):
            q[j] = closest[j]
        error, best = evaluate(state), 0
        for i in range(WIDTH):
            if lane(error.E, i) < lane(error.E, best) * (1 - 1e-7):  # a tie goes to lane 0
                best = i
        record(state, error, error.E, best, found, 0)
    return count, steps
