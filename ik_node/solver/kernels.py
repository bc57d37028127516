"""The kernels that Python calls. Each `load_…()` compiles one, or reads it from the cache."""

import math

import numba

from ik_node.model.poses import Array
from ik_node.simd.compiled import entry, kernel, packed, reads
from ik_node.simd.lanes import (
    LANES,
    WIDTH,
    bits,
    lane,
    lane_numbers,
    lanes,
    where,
)
from ik_node.simd.memory import NUMBER, stack, view
from ik_node.solver.error import evaluate
from ik_node.solver.explore import explore, start_value
from ik_node.solver.found import (
    ORIENTATION_ERROR,
    POSITION_ERROR,
    RANK,
    TAIL,
    record,
    write_best_first,
)
from ik_node.solver.problem import DISTANCE, FIRST
from ik_node.solver.refine import refine
from ik_node.solver.state import accept, nearest_turn, prepare, room
from ik_node.solver.step import LEAST_DAMPING, multipliers, step

NEWTON_STEPS = 100
REFUSED, SINGULAR = -1, -2

# The solutions written (or REFUSED, or SINGULAR), the steps taken, and the best one's two errors.
Report = tuple[int, int, float, float]


def _round(table: Array, target: Array, seed: Array, number: int, out: Array) -> Report:
    """Run one round, and fill `out` with rows of solutions, best first; room for q alone will do.

    With none, `out` gets the closest pose. A later round resumes from the q that `out` holds.
    """
    state = prepare(table, stack(room(table), LANES))
    if not accept(state, target, seed):
        return REFUSED, 0, 0.0, 0.0
    n, objective = state.n, state.settings[0].objective
    if number:
        for j in range(n):
            state.q[j] = nearest_turn(state, j, lanes(out[j]))
    found = stack(int(state.settings[0].capacity) * (n + TAIL), NUMBER)
    count, steps = explore(state, number, found)
    if objective != FIRST and (steps or objective != DISTANCE):
        for first in range(0, count, WIDTH):
            steps += refine(state, found, first, WIDTH if first + WIDTH < count else count - first)
    written, at = write_best_first(state, found, count, out)
    errors = view(found, at + n, NUMBER)
    return written if count else 0, steps, errors[POSITION_ERROR], errors[ORIENTATION_ERROR]


load_round = entry(packed(1), reads(2), reads(1), numba.intp, packed(1), nogil=True)(_round)
_inner_round = kernel(_round)


@entry(packed(1), reads(3), reads(2), packed(2), packed(2), nogil=True)
def load_first_rounds(table: Array, targets: Array, seeds: Array, q: Array, reports: Array) -> None:
    for i in range(len(targets)):
        report = _inner_round(table, targets[i], seeds[i], 0, q[i])
        reports[i, 0], reports[i, 1], reports[i, 2], reports[i, 3] = report


@entry(packed(1), packed(1), reads(2), reads(1), packed(1), nogil=True)
def load_newton(table: Array, firm_table: Array, target: Array, seed: Array, out: Array) -> Report:
    """Newton-Raphson from the seed, in lane 0: q ← q + J⁺e, wrapped and clamped.

    The other lanes rest at ordinary configurations, and J is singular where det(JJᵀ) is a tiny
    share of theirs. That is judged on `firm_table`, whose rows do not drop out inside a slack.
    """
    memory = stack(room(table), LANES)
    state, firm = prepare(table, memory), prepare(firm_table, memory)
    if not accept(state, target, seed):
        return REFUSED, 0, 0.0, 0.0
    n, q, leader, damping = state.n, state.q, lane_numbers() == 0.0, lanes(LEAST_DAMPING)
    for j in range(n):
        q[j] = where(leader, q[j], start_value(state, j, lane_numbers()))
    found = stack(n + TAIL, NUMBER)
    found[n + RANK] = math.inf
    outcome = steps = 0
    while True:
        error = evaluate(firm)
        inverse_det = multipliers(firm, error.position, error.position, damping, True)[2]
        error = evaluate(state)
        solved = bits(error.solved & leader)
        if solved or lane(error.E, 0) < found[n + RANK]:
            record(state, error, error.E, 0, found, 0)
        if solved or bits(inverse_det < 1e-10 * lane(inverse_det, 0)):
            outcome = 1 if solved else SINGULAR
        if outcome or steps == NEWTON_STEPS:
            break
        step(state, error.position, error.orientation, damping, leader, 1, True)
        steps += 1
        for j in range(n):
            q[j], state.side[j] = where(leader, state.proposed[j], q[j]), lanes(0.0)
    for j in range(n):
        out[j] = found[j]
    return outcome, steps, found[n + POSITION_ERROR], found[n + ORIENTATION_ERROR]
