"""The kernels that Python calls. Each `load_…()` compiles one, or reads it from the cache."""

import math

import numpy as np

from ik_node.model.poses import Array
from ik_node.simd.compiled import INTEGER, entry, kernel, packed, reads
from ik_node.simd.lanes import (
    LANES,
    bits,
    lane,
    lane_numbers,
    lanes,
    where,
)
from ik_node.simd.memory import NUMBER, stack, view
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
from ik_node.solver.step import LEAST_DAMPING, multipliers, step

NEWTON_STEPS = 100
ONE_REQUEST = np.empty((0, 4))  # as the `reports` of `load_round`
REFUSED, SINGULAR = -1, -2  # Python looks into a refused request: it is invalid, or far out

# The solutions written (or REFUSED, or SINGULAR), the steps taken, and the best one's two errors.
KernelResult = tuple[int, int, float, float]


@kernel
def _round(
    table: Array, starts: Array, target: Array, seed: Array, number: int, out: Array
) -> KernelResult:
    """Run one round, and fill `out` with rows of solutions, best first; room for q alone will do.

    With none, `out` gets the closest pose. A later round resumes from the q that `out` holds.
    """
    state = prepare(table, stack(memory_size(table), LANES))
    if not set_request(state, target, seed):
        return REFUSED, 0, 0.0, 0.0
    n, objective = state.n, state.settings[0].objective
    found = stack(int(state.settings[0].capacity) * (n + TAIL), NUMBER)
    count = steps = 0
    if len(out) == n:  # only the answer is asked for
        if not bits(within_reach(state)):
            return REFUSED, 0, 0.0, 0.0
        if objective == DISTANCE and not state.settings[0].has_band:
            count, steps = nearest(state, found)
    if not count:
        for j in range(n):
            state.q[j] = nearest_turn(state, j, lanes(out[j])) if number else state.seed[j]
            state.side[j] = lanes(0.0)
        count, more = explore(state, starts, number, found)
        steps += more
        if objective != FIRST and (steps or objective != DISTANCE):
            count, more = refine(state, found, count, len(out) == n and objective == DISTANCE)
            steps += more
    written, at = write_best_first(state, found, count, out)
    errors = view(found, at + n, NUMBER)
    return written if count else 0, steps, errors[POSITION_ERROR], errors[ORIENTATION_ERROR]


@entry(packed(1), packed(1), reads(2), reads(1), INTEGER, packed(1), packed(2), nogil=True)
def load_round(
    table: Array, starts: Array, target: Array, seed: Array, number: int, out: Array, reports: Array
) -> KernelResult:
    """`_round` for one request; or, if `reports` has rows, for that many, laid end to end.

    One entry serves both, since a second would take as long again to compile.
    """
    report, count = (REFUSED, 0, 0.0, 0.0), max(len(reports), 1)
    height, n, width = len(target) // count, len(seed) // count, len(out) // count
    for i in range(count):
        T, start = target[i * height : (i + 1) * height], seed[i * n : (i + 1) * n]
        report = _round(table, starts, T, start, number, out[i * width : (i + 1) * width])
        if len(reports):
            reports[i, 0], reports[i, 1], reports[i, 2], reports[i, 3] = report
    return report


def first_rounds(
    table: Array, starts: Array, targets: Array, seeds: Array, q: Array, reports: Array
) -> None:
    """For each target, fill a row of q and of `reports`."""
    load_round()(table, starts, targets.reshape(-1, 4), seeds.ravel(), 0, q.reshape(-1), reports)


@entry(packed(1), packed(1), reads(2), reads(1), packed(1), nogil=True)
def load_newton(
    table: Array, strict_table: Array, target: Array, seed: Array, out: Array
) -> KernelResult:
    """Newton-Raphson from the seed, in lane 0: q ← q + J⁺e, wrapped and clamped.

    The other lanes hold ordinary configurations, and J counts as singular where det(JJᵀ) is a tiny
    fraction of theirs. That test uses `strict_table`, which has no slack to zero any row of J.
    """
    memory = stack(memory_size(table), LANES)
    state, strict = prepare(table, memory), prepare(strict_table, memory)
    if not set_request(state, target, seed):
        return REFUSED, 0, 0.0, 0.0
    n, q, first_lane, damping = state.n, state.q, lane_numbers() == 0.0, lanes(LEAST_DAMPING)
    for j in range(n):
        q[j] = where(first_lane, q[j], sequence_value(state, j, lane_numbers()))
    found = stack(n + TAIL, NUMBER)
    found[n + RANK] = math.inf
    outcome = steps = 0
    while True:
        error = evaluate(strict)
        inverse_det = multipliers(strict, error.position, error.position, damping, True)[2]
        error = evaluate(state)
        solved = bits(error.solved & first_lane)
        if solved or lane(error.E, 0) < found[n + RANK]:
            record(state, error, error.E, 0, found, 0)
        if solved or bits(inverse_det < 1e-10 * lane(inverse_det, 0)):
            outcome = 1 if solved else SINGULAR
        if outcome or steps == NEWTON_STEPS:
            break
        step(state, error.position, error.orientation, damping, first_lane, 1, True)
        steps += 1
        for j in range(n):
            q[j], state.side[j] = where(first_lane, state.proposed[j], q[j]), lanes(0.0)
    for j in range(n):
        out[j] = found[j]
    return outcome, steps, found[n + POSITION_ERROR], found[n + ORIENTATION_ERROR]
