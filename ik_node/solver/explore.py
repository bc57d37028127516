"""One round of the search: eight descents side by side, each replaced when it ends.

Lane 0 leads. In the first round it starts at the seed, and later at the closest pose found so far.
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

_STEPS = 80  # then no descent is replaced; one that still gains may take as many again
_STARTS_PER_ROUND = 1024
_NEAR = 0.2  # a seed with less E than this has a branch of its own
_FAR = 3.0  # more E than this adds no more damping
# A descent ends after so many steps in which E did not fall to this share.
_HASTY, _PATIENT, _PROGRESS = 3.0, 8.0, 0.8
_SETTLING, _SETTLING_PROGRESS = 20.0, 1 - 1e-6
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
    leader, start = lane_numbers() == 0.0, lane_numbers() + number * _STARTS_PER_ROUND
    closest = stack(n, LANES)
    # The solution nearest the seed must not hang on one descent: more start ever farther from it.
    nearest = settings.objective == DISTANCE
    pull = 1.0 - lane_numbers() * lane_numbers() / (WIDTH * WIDTH) if nearest else lanes(0.0)
    for j in range(n):
        value = start_value(state, j, start)
        closest[j] = q[j] = where(leader, q[j], value + pull * (state.seed[j] - value))
    # A target that survives the first round is a hard one, which rewards care.
    patience, passes, settling = (_PATIENT, 2, leader) if number else (_HASTY, 1, no_lane())
    running, awaited = ~no_lane(), no_lane()
    least = mark = lanes(math.inf)
    stalls, gain = lanes(0.0), lanes(DAMPING)
    count = steps = 0
    while True:
        error = evaluate(state)
        if steps == 0:  # other lanes may not end the round before an awaited one ends
            awaited = leader & ((math.inf if nearest else _NEAR) > error.E)
        if bits(error.solved):
            count = keep(state, error, found, count)
            if found[n + RANK] == 0.0 and nearest and settings.slides:
                return 1, steps  # nothing is nearer than the seed itself

        gained = where(settling, _SETTLING_PROGRESS, _PROGRESS) * mark > error.E
        mark, stalls = where(gained, error.E, mark), where(gained, 0.0, stalls + 1.0)
        allowed = where(settling, _SETTLING, where(awaited, _PATIENT, patience))
        ended = error.solved | (stalls >= allowed)
        awaited, settling = awaited & ~ended, settling & ~ended
        if steps >= _STEPS:
            running &= ~ended
        full = count == settings.capacity and not bits(awaited)
        if full or not bits(running) or steps == 2 * _STEPS:
            break

        # To settle where no solution exists, take back a bad step and damp the next one more.
        retreat, closer = settling & (least < error.E), least > error.E
        gain = where(settling, gain * where(retreat, WARIER, where(closer, BOLDER, 1.0)), DAMPING)
        least = minimum(error.E, least)
        damping = gain * minimum(error.E, _FAR) + LEAST_DAMPING
        step(state, error.position, error.orientation, damping, ~awaited, passes, True)
        steps += 1
        start, mark = start + where(ended, WIDTH, 0.0), where(ended, math.inf, mark)
        for j in range(n):
            closest[j] = where(closer, q[j], closest[j])
            q[j] = where(retreat, closest[j], state.proposed[j])
            q[j] = where(ended, start_value(state, j, start), q[j])
            state.side[j] = where(ended | retreat, 0.0, state.side[j])

    if count == 0:
        for j in range(n):
            q[j] = closest[j]
        error, best = evaluate(state), 0
        for i in range(WIDTH):
            if lane(error.E, i) < lane(error.E, best) * (1 - 1e-7):  # a tie goes to the leader
                best = i
        record(state, error, error.E, best, found, 0)
    return count, steps
