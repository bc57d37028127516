"""One round of the search: an LM descent in each lane, restarted when it ends.

Lane 0 starts at the seed in the first round, and later at the closest pose found so far.
The other starts are numbered, so a round always gives the same result.
"""

import math

from ik_node.model.poses import Array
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
    minimum,
    no_lane,
    where,
)
from ik_node.simd.memory import Pointer, stack
from ik_node.solver.error import evaluate
from ik_node.solver.found import RANK, distance_squared, keep, record
from ik_node.solver.problem import DISTANCE, FIRST, FIRST_ROUND_STARTS
from ik_node.solver.starts import has_table, locate, restart
from ik_node.solver.state import State
from ik_node.solver.step import DAMPING, LEAST_DAMPING, step

_LATER_STARTS = 24  # in each round after the first
_MOST_STEPS = 100 + 2400 // WIDTH  # in a round, should descents crawl
_MOST_PULL = 0.6  # the share by which a start is drawn towards the seed, for the nearest solution
NEAR_SEED_ERROR = 1.0  # below this E, the seed's descent has priority, to keep its branch
MAX_DAMPED_ERROR = 3.0  # more E than this adds no more damping
# A descent ends after PATIENCE steps in which E did not fall to the fraction PROGRESS of its value.
FIRST_ROUND_PATIENCE, PATIENCE, PROGRESS = 3.0, 8.0, 0.8
# In later rounds lane 0 minimises E even if it cannot reach 0, to find the closest pose.
_MINIMISING_PATIENCE, _MINIMISING_PROGRESS, _MINIMISING_STEPS = 20.0, 1 - 1e-6, 100
BOLDER, WARIER = 0.6, 8.0  # factors on its damping, after a good step and after a bad one


@inlined
def count_stalls(E: Lanes, reference: Lanes, stalls: Lanes, progress: Lanes) -> tuple[Lanes, Lanes]:
    """The E of the last step that made progress, and the steps since."""
    improved = progress * reference > E
    return where(improved, E, reference), where(improved, 0.0, stalls + 1.0)


@kernel
def explore(state: State, starts: Array, number: int, found: Pointer) -> tuple[int, int]:
    """Run round `number`, with lane 0 starting from `state.q`.

    Returns how many rows of `found` now hold solutions, and the steps taken. With no solution, the
    first row holds the closest pose.
    """
    n, q, settings = state.n, state.q, state.settings[0]
    first_lane, start = lane_numbers() == 0.0, lane_numbers() + number * FIRST_ROUND_STARTS
    next_start = number * FIRST_ROUND_STARTS + WIDTH
    last_start = number * FIRST_ROUND_STARTS + (_LATER_STARTS if number else settings.first_starts)
    # Of the descents that succeed, the one that began first counts, as it does in a batch.
    in_order, best_q = settings.objective == FIRST and number == 0, stack(n, LANES)
    # The solution nearest the seed must not depend on one descent: spread the starts around it.
    by_distance, pull = settings.objective == DISTANCE, lanes(0.0)
    if by_distance and settings.null_space_steps:
        pull = _MOST_PULL * (1.0 - lane_numbers() / (WIDTH - 1))
    locate(state, starts)
    restart(state, starts, ~first_lane, start, pull)
    for j in range(n):
        best_q[j] = q[j]
    # A target that the first round did not solve is hard, so later rounds give up less quickly.
    patience, minimising = (PATIENCE, first_lane) if number else (FIRST_ROUND_PATIENCE, no_lane())
    passes = 2 if number else 1
    running, awaited = ~no_lane(), no_lane()
    best_E = reference = lanes(math.inf)
    stalls, gain = lanes(0.0), lanes(DAMPING)
    count = steps = 0
    while True:
        error = evaluate(state)
        far_seed = no_lane()
        if steps == 0:  # other lanes may not end the round before an awaited one ends
            awaited = first_lane & ((math.inf if by_distance else NEAR_SEED_ERROR) > error.E)
            far_seed = first_lane & ~awaited if in_order and has_table(starts) else far_seed
        if bits(error.solved & running):
            rank = start if in_order else distance_squared(state)
            count = keep(state, error, running, rank, found, count)
            if found[n + RANK] == 0.0 and by_distance and settings.null_space_steps:
                return 1, steps  # nothing is nearer than the seed itself

        progress = where(minimising, _MINIMISING_PROGRESS, PROGRESS)
        reference, stalls = count_stalls(error.E, reference, stalls, progress)
        allowed = where(minimising, _MINIMISING_PATIENCE, where(awaited, PATIENCE, patience))
        ended = error.solved | far_seed | (stalls >= allowed)
        if steps == _MINIMISING_STEPS:
            ended |= minimising
        awaited, minimising = awaited & ~ended, minimising & ~ended
        if count == settings.capacity:
            earlier = running & ~ended & (start < found[n + RANK]) if in_order else awaited
            if not bits(earlier):
                break
        numbers, next_start = _numbered(ended, next_start)
        start = where(ended, numbers, start)
        running &= start <= last_start
        if not bits(running) or steps == _MOST_STEPS:
            break

        # To converge where no solution exists, reject a bad step and damp the next one more.
        rejected, closer = minimising & (best_E < error.E), best_E > error.E
        gain = where(
            minimising, gain * where(rejected, WARIER, where(closer, BOLDER, 1.0)), DAMPING
        )
        best_E = minimum(error.E, best_E)
        damping = gain * minimum(error.E, MAX_DAMPED_ERROR) + LEAST_DAMPING
        step(state, error.position, error.orientation, damping, ~awaited, passes, True)
        steps += 1
        for j in range(n):
            best_q[j] = where(closer, q[j], best_q[j])
            q[j] = where(rejected, best_q[j], state.proposed[j])
            state.side[j] = where(rejected, 0.0, state.side[j])
        if bits(ended):
            reference = where(ended, math.inf, reference)
            restart(state, starts, ended, start, pull)

    if count == 0:
        for j in range(n):
            q[j] = best_q[j]
        error, best = evaluate(state), 0
        for i in range(WIDTH):
            if lane(error.E, i) < lane(error.E, best) * (1 - 1e-7):  # a tie goes to lane 0
                best = i
        record(state, error, error.E, best, found, 0)
    return count, steps


@inlined
def _numbered(chosen: Mask, first: int) -> tuple[Lanes, int]:
    """The next numbers from `first` on, in these lanes, and the number after them."""
    numbers = lanes(0.0)
    for i in range(WIDTH if bits(chosen) else 0):
        numbers = where(lane_numbers() == i, first, numbers)
        first += bits(chosen) >> i & 1
    return numbers, first
