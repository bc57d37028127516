"""One round of the global search for tasks. Each lane runs a Levenberg-Marquardt descent.

When a task stalls, only the joints that no better task needs get new values, and the others carry
on. So arms that share no joint are solved separately, and a solved arm is not discarded because of
the other arm. The starting points are numbered, so a round always gives the same result.
"""

import math

from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, entry, inlined, kernel, packed, reads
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
    rint,
    where,
)
from ik_node.simd.memory import Pointer, stack
from ik_node.simd.python import release_gil, take_gil
from ik_node.solver.error import SUCCESS_BOUND
from ik_node.solver.explore import MAX_DAMPED_ERROR, NEAR_SEED_ERROR, PROGRESS, count_stalls
from ik_node.solver.starts import sequence_value
from ik_node.solver.state import nearest_turn, set_seed
from ik_node.solver.step import DAMPING, MIN_DAMPING
from ik_node.tasks import qp as quadratic
from ik_node.tasks.errors import (
    WITH_JACOBIAN,
    complete_jacobian,
    evaluate,
    posture_error,
    report,
    weighted_cost,
)
from ik_node.tasks.problem import NONE, POSTURE, REFUSED
from ik_node.tasks.qp import QP, set_block
from ik_node.tasks.state import (
    TreeState,
    blocks_before,
    memory_size,
    prepare,
    set_targets,
    target_of,
)

# A round cannot time out, so its steps are limited by its work: blocks² × variables × steps.
_WORK = 3e5  # about 2 ms
_MIN_STEPS = 30
_MAX_STEPS = 150

_PATIENCE = 3.0  # steps without progress, after which a task counts as stalled
_LONG_PATIENCE = 8.0  # the same from a near seed, or for a task that is nearly met
_NEARLY_MET = 1e-3  # as a value of E
_FULL_RESTART_EVERY = 3.0  # such a restart also changes the joints that better tasks need

# Which tasks need a joint, at a restart.
_NOT_WORST = 0.0
_WORST_ALONE = 1.0
_WORST_AND_BETTER = 2.0


@entry(packed(1), packed(1), reads(1), INTEGER, INTEGER, FLOAT, packed(1), nogil=True)
def load_round(
    table: Array, targets: Array, seed: Array, priorities: int, number: int, pull: float, out: Array
) -> tuple[int, int]:
    """Look for a q that meets the loops and the first `priorities` levels after them, at once.

    With no priorities, it only checks the targets and the seed.

    Round 0 tries the seed first. Other starts are pulled towards the seed by the fraction `pull`.
    `report` fills `out` for the solution, or else for the closest q.

    Returns NONE for a solution, or else a failed task or REFUSED; and the steps taken.
    """
    state = prepare(table, targets, stack(memory_size(table), LANES))
    if not set_targets(state, len(targets), seed):
        return REFUSED, 0
    if priorities == 0:
        return NONE, 0
    n = state.n
    h = state.header[0]
    levels = int(h.first_level) + priorities
    blocks = blocks_before(state, levels)
    tasks = int(h.tasks)
    qp = quadratic.prepare(n, blocks, state.A, stack(quadratic.memory_size(n, blocks), LANES))
    max_steps = int(min(max(_WORK / (blocks * blocks * n + 1), _MIN_STEPS), _MAX_STEPS))
    start = lane_numbers() + number * (max_steps + 1) * WIDTH
    pinned = stack(n, LANES)  # 1 for a variable that pushes against a limit
    _set_start(state, seed, levels, start, pull, pinned)

    E = stack(tasks, LANES)
    reference = stack(tasks, LANES)
    stalls = stack(tasks, LANES)
    for t in range(tasks):
        reference[t] = lanes(math.inf)
        stalls[t] = lanes(0.0)
    awaited = start == 0.0  # the other lanes wait for a near seed's descent, to keep its branch
    restarts = lanes(0.0)
    least_cost = math.inf
    found = False
    failed = 0

    if h.calls_python:
        take_gil()
    for steps in range(max_steps):
        evaluate(state, WITH_JACOBIAN)
        solved, cost = _measure(state, levels, E)
        if steps == 0:
            for t in range(tasks):
                awaited &= E[t] < NEAR_SEED_ERROR
        for i in range(WIDTH):
            if bits(solved & awaited if found else solved) >> i & 1:
                report(state, i, out)
                found = True
                awaited &= ~solved
            elif not found and lane(cost, i) < least_cost:
                failed = max(report(state, i, out), 0)
                least_cost = lane(cost, i)

        stalled = no_lane()
        for t in range(tasks):
            reference[t], stalls[t] = count_stalls(E[t], reference[t], stalls[t], lanes(PROGRESS))
            patience = where(awaited | (E[t] < _NEARLY_MET), _LONG_PATIENCE, _PATIENCE)
            stalls[t] = where(E[t] == 0.0, 0.0, stalls[t])
            stalled |= stalls[t] >= patience
        awaited &= ~stalled
        if found and not bits(awaited):
            break

        _step(state, qp, blocks, E, pinned, ~awaited)
        if bits(stalled):
            start = start + WIDTH
            restarts = where(stalled, restarts + 1.0, restarts)
            full = rint(restarts / _FULL_RESTART_EVERY) * _FULL_RESTART_EVERY == restarts
            _restart(state, E, stalls, reference, stalled, full, start, pull, pinned)
    if h.calls_python:
        release_gil()
    return (NONE if found else failed), steps


@inlined
def _set_start(
    state: TreeState, seed: Array, levels: int, start: Lanes, pull: float, pinned: Pointer
) -> None:
    """Put each lane at its first start. A joint that a posture task names is fixed at its value."""
    for j in range(state.n):
        set_seed(state, j, lanes(seed[j]))
        state.q[j] = state.seed[j]
        pinned[j] = lanes(0.0)
        variable = state.variables[j]
        for b in range(int(state.header[0].blocks), int(state.header[0].terms)):
            wanted = target_of(state, b)[j]
            if state.terms[b].level < levels and not math.isnan(wanted):
                value = state.q[j] - posture_error(state, j, wanted)
                value = minimum(maximum(value, variable.lower), variable.upper)
                state.seed[j] = state.lower[j] = state.upper[j] = value
        state.q[j] = where(start == 0.0, state.seed[j], _start_value(state, j, start, pull))


@inlined
def _start_value(state: TreeState, j: int, start: Lanes, pull: float) -> Lanes:
    value = sequence_value(state, j, start)
    return nearest_turn(state, j, value + pull * (state.seed[j] - value))


@inlined
def _measure(state: TreeState, levels: int, E: Pointer) -> tuple[Mask, Lanes]:
    """Set each task's E = ½|e|², or 0 if it is met. Returns where all are met, and the cost."""
    solved = ~no_lane()
    total = lanes(0.0)
    for t in range(int(state.header[0].tasks)):
        E[t] = lanes(0.0)
    for b in range(int(state.header[0].terms)):
        term = state.terms[b]
        if term.level < levels:
            met = state.miss[b] <= SUCCESS_BOUND
            E[int(term.task)] += where(met, 0.0, 0.5 * state.cost[b])
            solved &= met
            total += weighted_cost(state, b)
    return solved, total


@kernel
def _step(state: TreeState, qp: QP, blocks: int, E: Pointer, pinned: Pointer, wraps: Mask) -> None:
    """Take one step, in which each task is damped by its own error.

    A joint that hits a limit is pinned there until it is pulled back inside. The other joints
    compensate from the next step on.
    """
    n = state.n
    q = state.q
    for j in range(n):
        qp.z[j] = qp.side[j] = qp.low[j] = qp.high[j] = lanes(0.0)
        movable = (pinned[j] == 0.0) & (state.lower[j] < state.upper[j])
        qp.kappa[j] = where(movable, state.variables[j].step_weight, 0.0)
    for b in range(blocks):
        term = state.terms[b]
        r = state.r[b]
        damping = DAMPING * minimum(E[int(term.task)], MAX_DAMPED_ERROR) + MIN_DAMPING
        set_block(qp, b, term.low - r, term.high - r, damping, lanes(1e9))
    complete_jacobian(state, blocks)
    quadratic.newton_step(qp, blocks)
    for j in range(n):
        variable = state.variables[j]
        unpinned = pinned[j] == 0.0
        value = q[j] + variable.step_weight * qp.pull[j]
        turns = rint((value - state.centre[j]) * variable.frequency)
        value -= where(wraps & unpinned, turns * variable.period, 0.0)
        inside = minimum(maximum(value, state.lower[j]), state.upper[j])
        q[j] = where(unpinned, inside, q[j])
        pinned[j] = where((inside == q[j]) & ~(inside == value), 1.0, 0.0)


@kernel
def _restart(
    state: TreeState,
    E: Pointer,
    stalls: Pointer,
    reference: Pointer,
    stalled: Mask,
    full: Mask,
    start: Lanes,
    pull: float,
    pinned: Pointer,
) -> None:
    """In the `stalled` lanes, give new values to the joints of the worst task that has stalled.

    Joints that a better task needs are kept, unless the lane is `full` or there are no others.
    """
    n = state.n
    tasks = int(state.header[0].tasks)
    worst = lanes(-1.0)
    worst_E = lanes(0.0)
    for t in range(tasks):
        worse = stalled & (stalls[t] >= _PATIENCE) & (E[t] > worst_E)
        worst = where(worse, t, worst)
        worst_E = where(worse, E[t], worst_E)

    needed_by = stack(n, LANES)
    has_own_joint = no_lane()
    for j in range(n):
        by_worst = no_lane()
        by_better = no_lane()
        for t in range(tasks):
            if state.uses[t * n + j] and state.tasks[t].kind != POSTURE:
                by_worst |= worst == t
                by_better |= E[t] < worst_E
        needed_by[j] = where(
            by_worst, where(by_better, _WORST_AND_BETTER, _WORST_ALONE), _NOT_WORST
        )
        has_own_joint |= by_worst & ~by_better

    for j in range(n):
        shared_too = (needed_by[j] == _WORST_AND_BETTER) & (full | ~has_own_joint)
        renewed = (needed_by[j] == _WORST_ALONE) | shared_too
        state.q[j] = where(renewed, _start_value(state, j, start, pull), state.q[j])
        pinned[j] = where(renewed, 0.0, pinned[j])
        for t in range(tasks):
            if state.uses[t * n + j]:
                reference[t] = where(renewed, math.inf, reference[t])
    for t in range(tasks):  # the better tasks may have stalled only because of the worst one
        stalls[t] = where(stalled, 0.0, stalls[t])
