"""The differential step: from q, as far towards the targets as a box of joint limits allows.

Each level in turn takes Levenberg-Marquardt steps, in which the rows of earlier levels keep their
values. Curvature disturbs those a little, so they are restored, and a step after which they are not
is dropped. The lanes try four dampings at once, and the true error picks one.

Mostly all tasks but a last posture can be met. So the posture's level goes first, with the others'
rows restored to their targets. If that succeeds it is the whole step, at a third of the cost.
"""

import math

from ik_node.model.algebra import dot
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, entry, inlined, kernel, packed, reads
from ik_node.simd.lanes import (
    LANES,
    VECTORS,
    Lanes,
    Mask,
    Vector,
    bits,
    lane,
    lane_numbers,
    lanes,
    maximum,
    minimum,
    no_lane,
    where,
)
from ik_node.simd.memory import NUMBER, Pointer, stack, view
from ik_node.tasks import qp as quadratic
from ik_node.tasks.errors import evaluate, posture_error, report
from ik_node.tasks.problem import NONE, OUTSIDE, REFUSED
from ik_node.tasks.qp import QP, answer, set_block
from ik_node.tasks.state import (
    State,
    blocks_before,
    configuration_size,
    memory_size,
    prepare,
    set_targets,
    target_of,
)

# λ = DAMPING·|e|² converges quadratically. An error that cannot be closed bends the problem in
# proportion to |e|, and needs one of the others.
DAMPING, WARY_DAMPINGS = 0.02, (0.1, 1.0, 10.0)
LEAST_DAMPING = 1e-10
_LEAST_SHARE = 1e-4  # of a level's largest |e|², for each variable's
_POSTURE_DAMPING = 1e-3  # at least, for the joints that a posture leaves free
_HARD, _CHEAP = 1e-9, 1e6  # a constraint's μ, and a slack's κ, beside the others
_MET = 0.25  # a `miss` with which a level takes no further step: half its precision
# The same measure for how far a later level may move an unmet row. At a singularity, joints move
# with the root of that, and would chatter between the two levels.
_DRIFT = 1e-8
_MOST_STEPS, _MOST_RESTORING = 10, 4  # of a level, and after each
_PROGRESS = 0.8  # a level steps again while some cost falls to this share
_NUDGE = 2e-3  # rad or m, times √|e|, to leave a singularity at which the error has no slope
_STICKING = 1e-2  # rad or m; restoring leaves a joint at its bound, unless drawn harder than this

# The kinds of step, as floats, since numba compiles a kernel anew for each constant integer.
_PLAIN, _NUDGED, _AT_ONCE = 0.0, 1.0, 2.0
_STUCK, _SLOW, _GAINING = range(3)


@entry(packed(1), packed(1), reads(1), FLOAT, FLOAT, packed(1), nogil=True)
def load_step(
    table: Array, targets: Array, q: Array, dt: float, radius: float, out: Array
) -> tuple[int, int]:
    """No joint moves further than its speed allows in `dt`, or than `radius`. One that is past a
    limit comes back at that speed. Returns `report`'s task, or REFUSED, and the steps taken."""
    state = prepare(table, targets, stack(memory_size(table), LANES))
    if not set_targets(state, len(targets), q):
        return REFUSED, 0
    n, h, met = state.n, state.header[0], NONE
    for j in range(n):
        reach, variable = min(state.speeds[j] * dt, radius) * (1 - 1e-9), state.variables[j]
        lower = min(max(variable.lower, q[j] - reach), q[j] + reach)
        upper = min(max(variable.upper, q[j] - reach), q[j] + reach)
        state.seed[j], state.lower[j], state.upper[j] = lanes(q[j]), lanes(lower), lanes(upper)
        state.q[j] = lanes(min(max(q[j], lower), upper))
        if lower < variable.lower or upper > variable.upper:
            met = OUTSIDE
    blocks, levels, steps = int(h.blocks), int(h.levels), 0
    qp = quadratic.prepare(n, blocks, state.A, stack(quadratic.memory_size(n, blocks), LANES))
    evaluate(state)
    if h.postures_last and not _is_met(state, 0, levels - 1):
        steps = 1
        if _improve(state, qp, levels - 1, _AT_ONCE) != _STUCK:
            levels = 0
    for level in range(levels):
        kind = _PLAIN
        for attempt in range(_MOST_STEPS):
            if _is_met(state, level, level + 1):
                break
            result, steps = _improve(state, qp, level, kind), steps + 1
            if result == _STUCK and attempt == 0 and level == h.first_level:
                kind = _NUDGED
            elif result == _GAINING or (result == _SLOW and kind == _NUDGED):
                kind = _PLAIN
            else:
                break
        _hold_postures(state, level)
    failed = report(state, 0, out)
    return (met if failed == NONE else failed), steps


@inlined
def _is_met(state: State, first: int, end: int) -> bool:
    """Whether the levels in this range are."""
    met = True
    for b in range(int(state.header[0].terms)):
        met &= not first <= state.terms[b].level < end or lane(state.miss[b], 0) <= _MET
    return met


@inlined
def _hold_postures(state: State, level: int) -> None:
    """Later levels leave alone the joints that this one's postures name."""
    for b in range(int(state.header[0].blocks), int(state.header[0].terms)):
        for j in range(state.n if state.terms[b].level == level else 0):
            if not math.isnan(target_of(state, b)[j]):
                state.lower[j] = state.upper[j] = state.q[j]


@kernel
def _improve(state: State, qp: QP, level: int, kind: float) -> int:
    """Take the best step of this level, if any is good. Returns _STUCK, _SLOW or _GAINING."""
    n, terms, earlier = state.n, int(state.header[0].terms), blocks_before(state, level)
    start, costs = stack(n, LANES), stack(terms, LANES)
    kept, allowed = stack(earlier, VECTORS), stack(earlier, NUMBER)
    for j in range(n):
        start[j] = state.q[j]
    for b in range(terms):
        costs[b] = state.cost[b]
    for b in range(earlier):  # what is met goes to its target, or its drift would add up
        term, r = state.terms[b], state.r[b]
        met = kind == _AT_ONCE or lane(state.miss[b], 0) <= _MET
        kept[b] = minimum(maximum(r, term.low), term.high) if met else r
        allowed[b] = _MET if met else _DRIFT
    least = math.inf if kind == _AT_ONCE else lane(_cost(state, level), 0)

    _move(state, qp, _pose_level(state, qp, level, kept, kind == _NUDGED))
    restored = _restore(state, qp, kept, allowed, earlier)
    cost, best = where(restored, _cost(state, level), math.inf), -1
    for i in range(1 + len(WARY_DAMPINGS)):
        if lane(cost, i) < least * (1 - 1e-12):
            best, least = i, lane(cost, i)
    if best < 0:
        for j in range(n):
            state.q[j] = start[j]
        evaluate(state)
        return _STUCK
    for k in range(configuration_size(state.header)):
        state.q[k] = lanes(view(state.q, k, NUMBER)[best])
    gained = no_lane()
    for b in range(terms):
        if state.terms[b].level == level:
            gained |= (state.cost[b] < _PROGRESS * costs[b]) & (state.miss[b] > _MET)
    return _GAINING if bits(gained) else _SLOW


@inlined
def _cost(state: State, level: int) -> Lanes:
    total = lanes(0.0)
    for b in range(int(state.header[0].terms)):
        if state.terms[b].level == level:
            total += state.terms[b].weight * state.cost[b]
    return total


@inlined
def _pose_level(state: State, qp: QP, level: int, kept: Pointer, nudged: bool) -> int:
    """Set up the level's program, and return how many blocks it has.

    A joint is damped by the errors of its own tasks, so that one arm's miss does not slow another.
    """
    n, h, i = state.n, state.header[0], lane_numbers()
    wary = where(i == 1.0, WARY_DAMPINGS[0], where(i == 2.0, WARY_DAMPINGS[1], WARY_DAMPINGS[2]))
    squared, least_damping = stack(n, NUMBER), LEAST_DAMPING
    floor = _LEAST_SHARE * lane(_cost(state, level), 0)
    for j in range(n):
        squared[j], qp.z[j], qp.kappa[j] = floor, lanes(0.0), lanes(0.0)
    for b in range(int(h.terms)):
        term = state.terms[b]
        if term.level == level:
            cost = term.weight * lane(state.cost[b], 0)
            for j in range(n):
                squared[j] += cost * state.uses[int(term.task) * n + j]
            if b >= h.blocks:  # a posture has no rows: it draws each variable's rest towards it
                wanted, least_damping = target_of(state, b), _POSTURE_DAMPING * term.weight
                for j in range(n):
                    if not math.isnan(wanted[j]):
                        qp.z[j] -= term.weight * posture_error(state, j, wanted[j])
                        qp.kappa[j] += term.weight
    stiffest, softest = lanes(1.0), lanes(0.0)
    for j in range(n):
        damping = where(i == 0.0, DAMPING * squared[j], wary * math.sqrt(squared[j]))
        kappa = 1.0 / (qp.kappa[j] + damping + least_damping)
        qp.z[j], qp.kappa[j] = qp.z[j] * kappa, kappa
        if nudged:  # the rows undo all of it that they feel; the lanes try both ways
            nudge = _NUDGE * (state.variables[j].stride - 0.5) * math.sqrt(math.sqrt(squared[j]))
            qp.z[j] += where(i == 1.0, -nudge, nudge)
        stiffest, softest = minimum(stiffest, kappa), maximum(softest, kappa)
    earlier, blocks = blocks_before(state, level), blocks_before(state, level + 1)
    for b in range(earlier):
        low, high = _back_to(state, b, kept[b])
        set_block(qp, b, low, high, _HARD * stiffest, _CHEAP * softest)
    for b in range(earlier, blocks):
        term, r = state.terms[b], state.r[b]
        set_block(qp, b, term.low - r, term.high - r, lanes(1 / term.weight), _CHEAP * softest)
    return blocks


@inlined
def _back_to(state: State, b: int, kept: Vector) -> tuple[Vector, Vector]:
    """The changes of block b's rows that leave them no worse than the values `kept`."""
    term, r = state.terms[b], state.r[b]
    banded = lanes(term.low) < term.high
    low, high = minimum(kept, term.low), maximum(kept, term.high)
    return where(banded, low, kept) - r, where(banded, high, kept) - r


@inlined
def _restore(state: State, qp: QP, kept: Pointer, allowed: Pointer, blocks: int) -> Mask:
    """Newton steps that bring the first blocks back. Returns the lanes in which they are."""
    before = lanes(math.inf)
    for attempt in range(_MOST_RESTORING + 1):
        restored, squared = ~no_lane(), lanes(0.0)
        for b in range(blocks):
            low, high = _back_to(state, b, kept[b])
            drift = minimum(maximum(low, 0.0), high)
            miss = drift * state.terms[b].inverse_precision
            restored &= dot(miss, miss) <= allowed[b]
            squared += dot(drift, drift)
        if not bits(~restored & (squared < _PROGRESS * before)) or attempt == _MOST_RESTORING:
            break
        for j in range(state.n):
            q, qp.kappa[j] = state.q[j], lanes(1.0)
            qp.z[j] = where(q == state.lower[j], -_STICKING, 0.0)
            qp.z[j] += where(q == state.upper[j], _STICKING, 0.0)
        for b in range(blocks):
            low, high = _back_to(state, b, kept[b])
            set_block(qp, b, low, high, DAMPING * squared + LEAST_DAMPING, lanes(_CHEAP))
        _move(state, qp, blocks)
        before = squared
    return restored


@kernel
def _move(state: State, qp: QP, blocks: int) -> None:
    """Solve the program within the box, and go there."""
    q = state.q
    for j in range(state.n):
        qp.low[j], qp.high[j] = state.lower[j] - q[j], state.upper[j] - q[j]
    quadratic.solve(qp, blocks)
    for j in range(state.n):
        x = answer(qp, j)
        moved = minimum(maximum(q[j] + x, state.lower[j]), state.upper[j])
        q[j] = where(x == qp.low[j], state.lower[j], where(x == qp.high[j], state.upper[j], moved))
    evaluate(state)
