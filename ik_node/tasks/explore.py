"""One round of the global search: a Levenberg-Marquardt descent in each lane.

A task that stalls gets a new start for the joints that no better task needs, while the others go
on. So arms that share no joint are solved apart, and a solved arm is not thrown away for the sake
of the other. The starts are numbered, so a round always gives the same result.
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
from ik_node.solver.error import SUCCESS_BOUND
from ik_node.solver.explore import MAX_DAMPED_ERROR, NEAR_SEED_ERROR, PROGRESS, count_stalls
from ik_node.solver.starts import sequence_value
from ik_node.solver.state import nearest_turn, set_seed
from ik_node.solver.step import DAMPING, LEAST_DAMPING
from ik_node.tasks import qp as quadratic
from ik_node.tasks.errors import evaluate, posture_error, report
from ik_node.tasks.problem import NONE, REFUSED
from ik_node.tasks.qp import QP, set_block
from ik_node.tasks.state import State, blocks_before, memory_size, prepare, set_targets, target_of

_MOST_STEPS, _LEAST_STEPS = 150, 30  # in a round
_WORK = 3e5  # blocks² × variables × steps in a round, which cannot time out: about 2 ms
_PATIENCE, _LONG_PATIENCE = 3.0, 8.0  # steps without progress
_NEARLY = 1e-3  # an E with which a task gets the long patience
_WHOLE_EVERY = 3.0  # restarts, of which one also takes the joints that better tasks need


@entry(packed(1), packed(1), reads(1), INTEGER, INTEGER, FLOAT, packed(1), nogil=True)
def load_round(
    table: Array, targets: Array, seed: Array, levels: int, number: int, pull: float, out: Array
) -> tuple[int, int]:
    """Look for a q that meets the first `levels` at once. Round 0 tries the seed first, and other
    starts are drawn towards it by the share `pull`.

    `out` gets `report`'s numbers for the solution, or else for the closest q. Returns NONE
    for a solution, else `report`'s task or at least 0, or REFUSED; and the steps taken.
    """
    state = prepare(table, targets, stack(memory_size(table), LANES))
    if not set_targets(state, len(targets), seed):
        return REFUSED, 0
    n, blocks, tasks = state.n, blocks_before(state, levels), int(state.header[0].tasks)
    qp = quadratic.prepare(n, blocks, state.A, stack(quadratic.memory_size(n, blocks), LANES))
    most = int(min(max(_WORK / (blocks * blocks * n + 1), _LEAST_STEPS), _MOST_STEPS))
    start = lane_numbers() + number * (most + 1) * WIDTH
    pinned = stack(n, LANES)  # 1 for a variable at a limit that it pushes against
    _set_start(state, seed, levels, start, pull, pinned)
    E, reference, stalls = stack(tasks, LANES), stack(tasks, LANES), stack(tasks, LANES)
    for t in range(tasks):
        reference[t], stalls[t] = lanes(math.inf), lanes(0.0)
    awaited, restarts, least, found, failed = start == 0.0, lanes(0.0), math.inf, False, 0

    for steps in range(most):
        evaluate(state)
        solved, total = _measure(state, levels, E)
        if steps == 0:  # a near seed keeps its branch: the other lanes wait for its descent
            for t in range(tasks):
                awaited &= E[t] < NEAR_SEED_ERROR
        for i in range(WIDTH):
            if bits(solved & awaited if found else solved) >> i & 1:
                report(state, i, out)
                found, awaited = True, awaited & ~solved
            elif not found and lane(total, i) < least:
                failed, least = max(report(state, i, out), 0), lane(total, i)
        stalled = no_lane()
        for t in range(tasks):
            reference[t], stalls[t] = count_stalls(E[t], reference[t], stalls[t], lanes(PROGRESS))
            patience = where(awaited | (E[t] < _NEARLY), _LONG_PATIENCE, _PATIENCE)
            stalls[t] = where(E[t] == 0.0, 0.0, stalls[t])
            stalled |= stalls[t] >= patience
        awaited &= ~stalled
        if found and not bits(awaited):
            break
        _descend(state, qp, blocks, E, pinned, ~awaited)
        if bits(stalled):
            start, restarts = start + WIDTH, where(stalled, restarts + 1.0, restarts)
            whole = rint(restarts / _WHOLE_EVERY) * _WHOLE_EVERY == restarts
            _restart(state, E, stalls, reference, stalled, whole, start, pull, pinned)
    return (NONE if found else failed), steps


@inlined
def _set_start(
    state: State, seed: Array, levels: int, start: Lanes, pull: float, pinned: Pointer
) -> None:
    """The joints that a posture names can have no other value, so their box closes on it."""
    for j in range(state.n):
        set_seed(state, j, lanes(seed[j]))
        state.q[j], pinned[j] = state.seed[j], lanes(0.0)
        for b in range(int(state.header[0].blocks), int(state.header[0].terms)):
            wanted, variable = target_of(state, b)[j], state.variables[j]
            if state.terms[b].level < levels and not math.isnan(wanted):
                value = state.q[j] - posture_error(state, j, wanted)
                value = minimum(maximum(value, variable.lower), variable.upper)
                state.seed[j] = state.lower[j] = state.upper[j] = value
        state.q[j] = where(start == 0.0, state.seed[j], _drawn(state, j, start, pull))


@inlined
def _drawn(state: State, j: int, start: Lanes, pull: float) -> Lanes:
    value = sequence_value(state, j, start)
    return nearest_turn(state, j, value + pull * (state.seed[j] - value))


@inlined
def _measure(state: State, levels: int, E: Pointer) -> tuple[Mask, Lanes]:
    """Set each task's E = ½|e|², or 0 once it is met. Returns where all are, and the whole cost."""
    solved, total = ~no_lane(), lanes(0.0)
    for t in range(int(state.header[0].tasks)):
        E[t] = lanes(0.0)
    for b in range(int(state.header[0].terms)):
        term, met = state.terms[b], state.miss[b] <= SUCCESS_BOUND
        if term.level < levels:
            E[int(term.task)] += where(met, 0.0, 0.5 * state.cost[b])
            solved, total = solved & met, total + term.weight * state.cost[b]
    return solved, total


@kernel
def _descend(state: State, qp: QP, blocks: int, E: Pointer, pinned: Pointer, wraps: Mask) -> None:
    """One step, in which each task is damped by its own error. A joint that hits a limit is pinned
    there, and the others make up for it in the next step, until it is drawn inwards."""
    n, q = state.n, state.q
    for j in range(n):
        qp.z[j] = qp.side[j] = qp.low[j] = qp.high[j] = lanes(0.0)
        free = (pinned[j] == 0.0) & (state.lower[j] < state.upper[j])
        qp.kappa[j] = where(free, state.variables[j].step_weight, 0.0)
    for b in range(blocks):
        term, r = state.terms[b], state.r[b]
        damping = DAMPING * minimum(E[int(term.task)], MAX_DAMPED_ERROR) + LEAST_DAMPING
        set_block(qp, b, term.low - r, term.high - r, damping, lanes(1e9))
    quadratic.newton_step(qp, blocks)
    for j in range(n):
        variable, free = state.variables[j], pinned[j] == 0.0
        value = q[j] + variable.step_weight * qp.pull[j]
        turns = rint((value - state.centre[j]) * variable.frequency)
        value -= where(wraps & free, turns * variable.period, 0.0)
        inside = minimum(maximum(value, state.lower[j]), state.upper[j])
        q[j] = where(free, inside, q[j])
        pinned[j] = where((inside == q[j]) & ~(inside == value), 1.0, 0.0)


@kernel
def _restart(
    state: State,
    E: Pointer,
    stalls: Pointer,
    reference: Pointer,
    stalled: Mask,
    whole: Mask,
    start: Lanes,
    pull: float,
    pinned: Pointer,
) -> None:
    """In the `stalled` lanes, draw anew the joints of the worst task among those that stall."""
    n, tasks = state.n, int(state.header[0].tasks)
    worst, largest = lanes(-1.0), lanes(0.0)
    for t in range(tasks):
        worse = stalled & (stalls[t] >= _PATIENCE) & (E[t] > largest)
        worst, largest = where(worse, t, worst), where(worse, E[t], largest)
    needed, owns = stack(n, LANES), no_lane()  # 1 by the worst task alone, 2 also by a better one
    for j in range(n):
        own, shared = no_lane(), no_lane()
        for t in range(tasks):
            if state.uses[t * n + j] and state.tasks[t].link != state.tasks[t].frame:
                own, shared = own | (worst == t), shared | (E[t] < largest)
        needed[j], owns = where(own, where(shared, 2.0, 1.0), 0.0), owns | (own & ~shared)
    for j in range(n):
        drawn = (needed[j] == 1.0) | ((needed[j] == 2.0) & (whole | ~owns))
        state.q[j] = where(drawn, _drawn(state, j, start, pull), state.q[j])
        pinned[j] = where(drawn, 0.0, pinned[j])
        for t in range(tasks):
            if state.uses[t * n + j]:
                reference[t] = where(drawn, math.inf, reference[t])
    for t in range(tasks):  # the better ones may only have been held back by the worst
        stalls[t] = where(stalled, 0.0, stalls[t])
