"""The kernels that Python calls. Each `load_…()` compiles one, or reads it from the cache."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ik_node.model.poses import Array
from ik_node.simd.arguments import array_or_empty
from ik_node.simd.compiled import INTEGER, entry, kernel, packed, reads, unchecked
from ik_node.simd.lanes import LANES, bits, lane, lane_numbers, lanes, where
from ik_node.simd.memory import NUMBER, stack, view
from ik_node.solver.branches import clamp_seed, drop_repeats, within_limits
from ik_node.solver.error import evaluate
from ik_node.solver.explore import explore
from ik_node.solver.found import (
    ORIENTATION_ERROR,
    POSITION_ERROR,
    RANK,
    TAIL,
    record,
    write_best_first,
)
from ik_node.solver.nearest import nearest
from ik_node.solver.problem import DISTANCE, FIRST
from ik_node.solver.refine import refine
from ik_node.solver.starts import sequence_value
from ik_node.solver.state import memory_size, nearest_turn, prepare, set_request, within_reach
from ik_node.solver.step import MIN_DAMPING, multipliers, step

# The number of solutions written, the steps taken, and the best result's distance and angle.
KernelResult = tuple[int, int, float, float]

# In place of the number of solutions:
REFUSED = -1  # the request is invalid or far out of reach, and Python must find out which
SINGULAR = -2

ONE_REQUEST = np.empty((0, 4))  # pass this as the `reports` of `load_round`

_MAX_NEWTON_STEPS = 100
_TARGET = array_or_empty(2)
_SEED = array_or_empty(1)


@kernel
def _round(
    table: Array, starts: Array, target: Array, seed: Array, number: int, out: Array
) -> KernelResult:
    """Run one round, and fill `out` with rows of solutions, best first.

    `out` may also be just long enough for one q. Without a solution, it gets the closest result.
    A round after round 0 resumes from the q that `out` holds. With `all_branches`, it returns 0
    solutions unless the list seems complete.
    """
    state = prepare(table, stack(memory_size(table), LANES))
    if not set_request(state, target, seed):
        return REFUSED, 0, 0.0, 0.0
    n = state.n
    objective = state.settings[0].objective
    all_branches = bool(state.settings[0].all_branches)
    only_best = len(out) == n
    found = stack(int(state.settings[0].capacity) * (n + TAIL), NUMBER)
    count = 0
    steps = 0
    if (only_best or all_branches) and not bits(within_reach(state)):
        return REFUSED, 0, 0.0, 0.0
    if only_best and objective == DISTANCE and not state.settings[0].has_band:
        count, steps = nearest(state, found)
    if not count:
        for j in range(n):
            state.q[j] = nearest_turn(state, j, lanes(out[j])) if number else state.seed[j]
            state.side[j] = lanes(0.0)
        if all_branches:
            clamp_seed(state)
        for this_round in range(number, number + 2):
            count, more_steps = explore(state, starts, this_round, found, count)
            steps += more_steps
            if objective != FIRST and (steps or objective != DISTANCE or all_branches):
                count, more_steps = refine(state, found, count, only_best and objective == DISTANCE)
                steps += more_steps
            if not all_branches:
                break
            count = drop_repeats(state, found, count)
            if count % 2 == 0:  # otherwise one is missing, and a second round looks for it
                break
        if all_branches:
            count = within_limits(state, found, count)
    written, best = write_best_first(state, found, count, out)
    tail = view(found, best + n, NUMBER)
    return written if count else 0, steps, tail[POSITION_ERROR], tail[ORIENTATION_ERROR]


@entry(packed(1), packed(1), _TARGET, _SEED, INTEGER, packed(1), packed(2), nogil=True)
def load_round(
    table: Array, starts: Array, target: Array, seed: Array, number: int, out: Array, reports: Array
) -> KernelResult:
    """Run `_round` for one request. If `reports` has rows, run it for that many, laid end to end.

    One entry point serves both uses, because a second one would double the compile time.
    """
    report = (REFUSED, 0, 0.0, 0.0)
    count = max(len(reports), 1)
    height = len(target) // count
    n = len(seed) // count
    width = len(out) // count
    for i in range(count):
        T = target[i * height : (i + 1) * height]
        start = seed[i * n : (i + 1) * n]
        report = _round(table, starts, T, start, number, out[i * width : (i + 1) * width])
        if len(reports):
            reports[i, 0], reports[i, 1], reports[i, 2], reports[i, 3] = report
    return report


@cache
def round_kernel() -> Callable[..., KernelResult]:
    """`load_round()` without numba's slow check of the types. Target and seed may be anything."""
    return unchecked(load_round())


def first_rounds(
    table: Array, starts: Array, targets: Array, seeds: Array, q: Array, reports: Array
) -> None:
    """Run round 0 for each target, and fill its row of q and of `reports`."""
    round_kernel()(table, starts, targets.reshape(-1, 4), seeds.ravel(), 0, q.reshape(-1), reports)


@entry(packed(1), packed(1), reads(2), reads(1), packed(1), nogil=True)
def load_newton(
    table: Array, strict_table: Array, target: Array, seed: Array, out: Array
) -> KernelResult:
    """Newton-Raphson from the seed, in lane 0: q ← q + J⁺e, wrapped and clamped.

    The other lanes hold ordinary joint configurations. J counts as singular if det(JJᵀ) is a tiny
    fraction of theirs. That test uses `strict_table`, in which no slack zeroes a row of J.
    """
    memory = stack(memory_size(table), LANES)
    state = prepare(table, memory)
    strict = prepare(strict_table, memory)
    if not set_request(state, target, seed):
        return REFUSED, 0, 0.0, 0.0
    n = state.n
    q = state.q
    first_lane = lane_numbers() == 0.0
    damping = lanes(MIN_DAMPING)
    for j in range(n):
        q[j] = where(first_lane, q[j], sequence_value(state, j, lane_numbers()))
    found = stack(n + TAIL, NUMBER)
    found[n + RANK] = math.inf
    outcome = 0
    steps = 0
    while True:
        error = evaluate(strict)
        inverse_det = multipliers(strict, error.position, error.position, damping, True)[2]
        error = evaluate(state)
        solved = bits(error.solved & first_lane)
        if solved or lane(error.E, 0) < found[n + RANK]:
            record(state, error, error.E, 0, found, 0)
        if solved:
            outcome = 1
        elif bits(inverse_det < 1e-10 * lane(inverse_det, 0)):
            outcome = SINGULAR
        if outcome or steps == _MAX_NEWTON_STEPS:
            break
        step(state, error.position, error.orientation, damping, first_lane, 1, True)
        steps += 1
        for j in range(n):
            q[j] = where(first_lane, state.proposed[j], q[j])
            state.side[j] = lanes(0.0)
    for j in range(n):
        out[j] = found[j]
    return outcome, steps, found[n + POSITION_ERROR], found[n + ORIENTATION_ERROR]
