"""One round of the search. Each lane runs a Levenberg-Marquardt descent, and restarts when it ends.

Lane 0 starts at the seed in round 0, and in later rounds at the closest result so far. All other
starting points are numbered, so a round always gives the same result.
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
from ik_node.simd.memory import NUMBER, Pointer, stack
from ik_node.solver.error import evaluate
from ik_node.solver.found import RANK, distance_squared, keep, record
from ik_node.solver.obstacles import collisions_size, first_free
from ik_node.solver.problem import DISTANCE, FIRST, FIRST_ROUND_STARTS
from ik_node.solver.starts import has_table, locate, restart
from ik_node.solver.state import ChainState
from ik_node.solver.step import DAMPING, MIN_DAMPING, step

_LATER_STARTS = 24  # in each round after the first
_MAX_STEPS = 100 + 2400 // WIDTH  # in a round, in case the descents are slow
_HEAD_START = 5  # steps; most solves end within them, and more starts would only delay that
_MAX_PULL = 0.6  # the fraction by which a start is pulled towards the seed, to find the nearest

NEAR_SEED_ERROR = 1.0  # below this E, the seed's descent has priority, so that its branch is kept
MAX_DAMPED_ERROR = 3.0  # a larger E adds no more damping

# A descent ends after PATIENCE steps in which E has not fallen to the fraction PROGRESS.
PROGRESS = 0.8
PATIENCE = 8.0
FIRST_ROUND_PATIENCE = 3.0

# In later rounds, lane 0 minimises E even if E cannot reach 0. That finds the closest pose.
_MINIMISING_PROGRESS = 1 - 1e-6
_MINIMISING_PATIENCE = 20.0
_MINIMISING_STEPS = 100
DAMPING_DECREASE = 0.6  # the factor on its damping after a good step
DAMPING_INCREASE = 8.0  # and after a bad step


@inlined
def count_stalls(E: Lanes, reference: Lanes, stalls: Lanes, progress: Lanes) -> tuple[Lanes, Lanes]:
    """Update `reference`, the E of the last step that made progress, and the steps since then."""
    improved = progress * reference > E
    return where(improved, E, reference), where(improved, 0.0, stalls + 1.0)


@kernel
def explore(
    state: ChainState, starts: Array, number: int, found: Pointer, count: int
) -> tuple[int, int]:
    """Run round `number`. Lane 0 starts from `state.q`, and `found` has `count` rows already.

    Returns the number of solutions in `found`, and the steps taken. If there is no solution, the
    first row holds the closest result.
    """
    n = state.n
    q = state.q
    settings = state.settings[0]
    first_lane = lane_numbers() == 0.0
    # Of the descents that succeed, the one that started first wins. A batch does the same.
    in_order = settings.objective == FIRST and number == 0
    by_distance = settings.objective == DISTANCE and not settings.all_branches

    first_start = number * FIRST_ROUND_STARTS
    start = lanes(first_start)
    next_start = first_start + 1
    last_start = first_start + (_LATER_STARTS if number else settings.first_starts)
    # The solution nearest the seed must not depend on one descent, so start several around it.
    pull = lanes(0.0)
    if by_distance and settings.null_space_steps:
        pull = _MAX_PULL * (1.0 - lane_numbers() / (WIDTH - 1))

    # A target that the first round did not solve is hard, so later rounds try harder.
    patience = PATIENCE if number else FIRST_ROUND_PATIENCE
    passes = 2 if number else 1
    minimising = first_lane if number else no_lane()

    collisions = stack(collisions_size(n), NUMBER)
    collisions[0] = 0
    best_q = stack(n, LANES)
    for j in range(n):
        best_q[j] = q[j]
    best_E = lanes(math.inf)
    reference = lanes(math.inf)
    stalls = lanes(0.0)
    gain = lanes(DAMPING)
    running = first_lane
    awaited = no_lane()  # the other lanes may not end the round before these descents end
    at_seed = True
    # Idle lanes wait while the running ones are likely to win. A seed that the caller has chosen
    # is often near, and then no other start is needed.
    wait = in_order and not _is_default_seed(state)
    steps = 0
    while True:
        if bits(~running) and next_start <= last_start and not wait:
            if next_start == first_start + 1:  # the round's first use of the table
                locate(state, starts)
            numbers, next_start = _next_numbers(~running, next_start)
            starting = ~running & (numbers <= last_start)
            start = where(starting, numbers, start)
            reference = where(starting, math.inf, reference)
            restart(state, starts, starting, start, pull)
            running |= starting

        error = evaluate(state)
        far_seed = no_lane()
        if at_seed:
            at_seed = False
            awaited = first_lane & ((math.inf if by_distance else NEAR_SEED_ERROR) > error.E)
            # The table has better starts than a far seed.
            if (in_order or settings.all_branches) and has_table(starts):
                far_seed = first_lane & ~awaited
        if bits(error.solved & running):
            rank = start if in_order else distance_squared(state)
            chosen = running
            if settings.scene:
                earlier = start < (found[n + RANK] if count else math.inf)
                chosen = first_free(state, error.solved & running & earlier, start, collisions)
            count = keep(state, error, chosen, rank, found, count)
            if found[n + RANK] == 0.0 and by_distance and settings.null_space_steps:
                return 1, steps  # nothing is nearer than the seed itself

        # Decide which descents end, and whether the round does.
        progress = where(minimising, _MINIMISING_PROGRESS, PROGRESS)
        reference, stalls = count_stalls(error.E, reference, stalls, progress)
        allowed = where(minimising, _MINIMISING_PATIENCE, where(awaited, PATIENCE, patience))
        ended = error.solved | far_seed | (stalls >= allowed)
        if steps == _MINIMISING_STEPS:
            ended |= minimising
        awaited &= ~ended
        minimising &= ~ended
        running &= ~ended
        wait = in_order and bits(running) != 0 and (count > 0 or steps < _HEAD_START)
        if count == settings.capacity:
            may_win = running & (start < found[n + RANK]) if in_order else awaited
            if not bits(may_win):
                break
        if (next_start > last_start and not bits(running)) or steps == _MAX_STEPS:
            break

        # To converge where no solution exists, undo a bad step and damp the next one more.
        rejected = minimising & (best_E < error.E)
        closer = best_E > error.E
        change = where(rejected, DAMPING_INCREASE, where(closer, DAMPING_DECREASE, 1.0))
        gain = where(minimising, gain * change, DAMPING)
        best_E = minimum(error.E, best_E)
        for j in range(n):
            best_q[j] = where(closer, q[j], best_q[j])
        if not bits(running):  # all lanes restart, so a step would be wasted
            continue
        damping = gain * minimum(error.E, MAX_DAMPED_ERROR) + MIN_DAMPING
        step(state, error.position, error.orientation, damping, ~awaited, passes, True)
        steps += 1
        for j in range(n):
            q[j] = where(rejected, best_q[j], state.proposed[j])
            state.side[j] = where(rejected, 0.0, state.side[j])

    if count == 0:
        for j in range(n):
            q[j] = best_q[j]
        error = evaluate(state)
        best = 0
        for i in range(WIDTH):
            if lane(error.E, i) < lane(error.E, best) * (1 - 1e-7):  # a tie goes to lane 0
                best = i
        record(state, error, error.E, best, found, 0)
    return count, steps


@inlined
def _is_default_seed(state: ChainState) -> bool:
    same = ~no_lane()
    for j in range(state.n):
        same &= state.seed[j] == state.variables[j].middle
    return bool(bits(same))


@inlined
def _next_numbers(chosen: Mask, first: int) -> tuple[Lanes, int]:
    """Number the chosen lanes from `first` on. Returns their numbers, and the next unused one."""
    numbers = lanes(0.0)
    for i in range(WIDTH):
        numbers = where(lane_numbers() == i, first, numbers)
        first += bits(chosen) >> i & 1
    return numbers, first
