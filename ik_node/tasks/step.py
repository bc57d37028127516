"""The differential step: move from q towards the targets, within a box of joint limits.

Each level in turn takes Levenberg-Marquardt steps, in which the rows of earlier levels must keep
their values. Curvature disturbs those rows a little, so they are restored after each step. If that
fails, the step is undone. The lanes try four dampings at once, and the true error picks one.

Usually all tasks except a last posture can be met. So the posture's level is tried first, with the
other rows restored to their targets. If that works, it is the whole step, at a third of the cost.
There the rows are first restored with the step's own Jacobian and factors, which mostly suffices.

A joint's weight multiplies its damping, and its share of a posture's cost. A heavy joint must not
rush in only because the light ones are at their velocity limits. So a step with weights is first
taken without those limits. If that is too fast, it is taken again, and each heavy joint may go
only the fraction of its way for which there is time.

Where heavy joints do the work, the light ones are pulled hard against a stretched arm, and would
swing from one side of it to the other in each step. So such a step is first taken again with the
`stiffness` that this pull and the arm's curvature give, which adds to every weight.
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
from ik_node.simd.python import release_gil, take_gil
from ik_node.tasks import qp as quadratic
from ik_node.tasks.box import fraction_in_time, set_box, set_box_for_heavy_joints
from ik_node.tasks.errors import (
    ERRORS_ONLY,
    WITH_JACOBIAN,
    complete_jacobian,
    evaluate,
    posture_error,
    report,
    weighted_cost,
)
from ik_node.tasks.problem import BARRIER, NONE, OUTSIDE, REFUSED
from ik_node.tasks.qp import QP, answer, set_block
from ik_node.tasks.state import (
    TreeState,
    blocks_before,
    configuration_size,
    memory_size,
    prepare,
    set_targets,
    target_of,
)

# Lane 0 uses λ = _DAMPING·|e|², which converges quadratically. An error that cannot reach zero
# adds curvature in proportion to |e|, so the other lanes use λ = c·|e|, with these values of c.
_DAMPING = 0.02
_CAUTIOUS_DAMPINGS = (0.1, 1.0, 10.0)
_MIN_DAMPING = 1e-10
_MIN_FRACTION = 1e-4  # each variable is damped by at least this fraction of its level's |e|²
_POSTURE_DAMPING = 1e-3  # the least damping of the joints that a posture leaves free

_CONSTRAINT_MU = 1e-9  # the μ of a hard constraint, relative to the variables' κ
_SLACK_KAPPA = 1e6  # the κ of a slack, relative to the variables' κ

_MET = 0.25  # with this `miss`, which is half its precision, a level takes no further step
# How far a later level may move an unmet row, measured like `miss`. At a singularity the joints
# move with the square root of this, so a larger value makes them chatter between the two levels.
_MAX_DRIFT = 1e-8

_MAX_STEPS = 10  # of a level
_MAX_RESTORING_STEPS = 4  # after each step
_PROGRESS = 0.8  # a level steps again as long as some cost falls to this fraction
_NUDGE = 2e-3  # rad or m, times √|e|; leaves a singularity at which the error has no slope
_MAX_CORRECTION = 0.1  # of the step's length; for a longer one, the old Jacobian is too inexact
_STICKING = 1e-2  # rad or m; while restoring, a joint stays at its bound unless pulled harder
_LEAST_STIFFNESS = 1.0  # with less, no joint swings, and the step is not taken again

# The kinds of step. They are floats, because numba compiles a kernel again for each constant int.
_PLAIN = 0.0
_NUDGED = 1.0
_ALL_LEVELS = 2.0  # a step of the last level, which also restores all others to their targets
_UNWEIGHTED = 3.0  # the light joints have done what they can, so the heavy ones are damped no more

# The results of a step.
_STUCK = 0
_SLOW = 1
_GAINING = 2


@entry(packed(1), packed(1), reads(1), FLOAT, FLOAT, packed(1), nogil=True)
def load_step(
    table: Array, targets: Array, q: Array, dt: float, radius: float, out: Array
) -> tuple[int, int]:
    """Take one differential step from q. `report` fills `out`.

    No joint moves further than `radius`, or than its velocity limit allows in `dt`. A joint that is
    past a position limit comes back at that speed.

    Returns a failed task, NONE, OUTSIDE or REFUSED; and the number of inner steps.
    """
    state = prepare(table, targets, stack(memory_size(table), LANES))
    if not set_targets(state, len(targets), q):
        return REFUSED, 0
    n = state.n
    h = state.header[0]
    blocks = int(h.blocks)
    qp = quadratic.prepare(n, blocks, state.A, stack(quadratic.memory_size(n, blocks), LANES))
    if h.calls_python:
        take_gil()
    steps = 0
    unhurried = bool(h.weighted)
    set_box(state, q, math.inf if unhurried else dt, radius)
    stiffness = 0.0
    while True:
        steps += _step_levels(state, qp, stiffness)
        if unhurried and stiffness == 0.0:
            stiffness = _stiffness(state)
            if stiffness > _LEAST_STIFFNESS:
                set_box(state, q, math.inf, radius)
                continue
        fraction = fraction_in_time(state, dt) if unhurried else 1.0
        if fraction == 1.0:
            break
        unhurried = False
        set_box_for_heavy_joints(state, q, dt, radius, fraction)
    if h.calls_python:
        release_gil()
    outside = False
    for j in range(n):
        variable = state.variables[j]
        outside |= not variable.lower <= lane(state.q[j], 0) <= variable.upper
    failed = report(state, 0, out)
    return (OUTSIDE if outside and failed == NONE else failed), steps


@kernel
def _stiffness(state: TreeState) -> float:
    """The heavy joints' pull, times the robot's size, times their share of the step's cost."""
    h = state.header[0]
    pull = heavy_cost = cost = 0.0
    for j in range(state.n):
        weight = state.weights[j] / h.least_weight
        distance = abs(lane(state.q[j] - state.seed[j], 0))
        cost += weight * distance**2
        if weight > 1:
            heavy_cost += weight * distance**2
            pull = max(pull, weight * distance)
    return pull / h.per_metre * heavy_cost / cost if cost > 0 else 0.0


# If this were `inlined`, numba would inline all that it calls too, and compile five times as long.
@kernel
def _step_levels(state: TreeState, qp: QP, stiffness: float) -> int:
    """Improve each level in turn. Returns the number of inner steps."""
    h = state.header[0]
    levels = int(h.levels)
    steps = 0
    evaluate(state, WITH_JACOBIAN)
    if h.postures_last and not _is_met(state, 0, levels - 1):
        steps = 1
        if _improve(state, qp, levels - 1, _ALL_LEVELS, stiffness) != _STUCK:
            levels = 0  # nothing is left to do
    for level in range(levels):
        kind = _PLAIN
        for attempt in range(_MAX_STEPS):
            if _is_met(state, level, level + 1):
                break
            result = _improve(state, qp, level, kind, stiffness)
            steps += 1
            if result == _STUCK and attempt == 0 and _can_be_nudged(state, level):
                kind = _NUDGED
            elif result == _SLOW and kind == _NUDGED:
                kind = _PLAIN
            elif result == _GAINING:
                kind = _UNWEIGHTED if kind == _UNWEIGHTED else _PLAIN
            elif h.weighted and level <= h.first_level and kind != _UNWEIGHTED:
                kind = _UNWEIGHTED
            else:
                break
        _hold_postures(state, level)
    return steps


@inlined
def _can_be_nudged(state: TreeState, level: int) -> bool:
    """Whether it is the first priority, or holds the loops."""
    is_barriers = level == 0 and state.tasks[int(state.terms[0].task)].kind == BARRIER
    return level <= state.header[0].first_level and not is_barriers


@inlined
def _is_met(state: TreeState, first: int, end: int) -> bool:
    """Whether the levels from `first` up to, but not including, `end` are met."""
    met = True
    for b in range(int(state.header[0].terms)):
        met &= not first <= state.terms[b].level < end or lane(state.miss[b], 0) <= _MET
    return met


@inlined
def _hold_postures(state: TreeState, level: int) -> None:
    """Fix the joints that this level's posture tasks name, so that later levels keep them."""
    for b in range(int(state.header[0].blocks), int(state.header[0].terms)):
        if state.terms[b].level == level:
            for j in range(state.n):
                if not math.isnan(target_of(state, b)[j]):
                    state.lower[j] = state.upper[j] = state.q[j]


@kernel
def _improve(state: TreeState, qp: QP, level: int, kind: float, stiffness: float) -> int:
    """Take the best step for this level, if any is good. Returns _STUCK, _SLOW or _GAINING."""
    n = state.n
    terms = int(state.header[0].terms)
    earlier = blocks_before(state, level)
    start = stack(n, LANES)
    for j in range(n):
        start[j] = state.q[j]
    start_costs = stack(terms, LANES)
    for b in range(terms):
        start_costs[b] = state.cost[b]
    kept = stack(earlier, VECTORS)  # the values to which the earlier levels' rows are restored
    allowed = stack(earlier, NUMBER)
    for b in range(earlier):  # a block that is met returns to its target, or drift would add up
        term = state.terms[b]
        r = state.r[b]
        met = kind == _ALL_LEVELS or lane(state.miss[b], 0) <= _MET
        kept[b] = minimum(maximum(r, term.low), term.high) if met else r
        allowed[b] = _MET if met else _MAX_DRIFT
    least_cost = math.inf if kind == _ALL_LEVELS else lane(_cost(state, level), 0)

    _move(state, qp, _set_up_level(state, qp, level, kept, kind, stiffness))
    # After a step of all levels nothing needs A, unless Newton steps must restore the rows.
    restored = no_lane()
    if kind == _ALL_LEVELS:
        restored = _correct(state, qp, kept, allowed, earlier)
    if bits(~restored):
        evaluate(state, WITH_JACOBIAN)
        restored = _restore(state, qp, kept, allowed, earlier)
    cost = where(restored, _cost(state, level), math.inf)
    best = -1
    for i in range(1 + len(_CAUTIOUS_DAMPINGS)):
        if lane(cost, i) < least_cost * (1 - 1e-12):
            best = i
            least_cost = lane(cost, i)
    if best < 0:
        for j in range(n):
            state.q[j] = start[j]
        evaluate(state, WITH_JACOBIAN)
        return _STUCK

    size = configuration_size(state.header)
    if kind == _ALL_LEVELS:
        size -= 3 * n * int(state.header[0].blocks)  # the size of A
    for k in range(size):  # copy the best lane to all lanes
        state.q[k] = lanes(view(state.q, k, NUMBER)[best])
    gained = no_lane()
    for b in range(terms):
        if state.terms[b].level == level:
            gained |= (state.cost[b] < _PROGRESS * start_costs[b]) & (state.miss[b] > _MET)
    return _GAINING if bits(gained) else _SLOW


@inlined
def _cost(state: TreeState, level: int) -> Lanes:
    total = lanes(0.0)
    for b in range(int(state.header[0].terms)):
        if state.terms[b].level == level:
            total += weighted_cost(state, b)
    return total


@inlined
def _set_up_level(
    state: TreeState, qp: QP, level: int, kept: Pointer, kind: float, stiffness: float
) -> int:
    """Set up the level's quadratic program, and return how many blocks it has.

    A joint is damped by the errors of its own tasks, so one arm's error does not slow another arm.
    """
    n = state.n
    h = state.header[0]
    squared_error = stack(n, NUMBER)  # for each variable, of the tasks that use it
    floor = _MIN_FRACTION * lane(_cost(state, level), 0)
    min_damping = _MIN_DAMPING
    weighs_damping = bool(h.weighted) and kind != _UNWEIGHTED
    for j in range(n):
        squared_error[j] = floor
        qp.z[j] = qp.kappa[j] = lanes(0.0)
    for b in range(int(h.terms)):
        term = state.terms[b]
        if term.level == level:
            cost = lane(weighted_cost(state, b), 0)
            if b >= h.blocks:  # a posture has no rows; it moves each variable's rest value instead
                wanted = target_of(state, b)
                min_damping = _POSTURE_DAMPING * term.weight.x * h.least_weight
                weighs_damping = False  # the weights are in the posture's cost
                cost = 0.0  # its curvature grows with its slope, which has each weight once more
                for j in range(n):
                    if not math.isnan(wanted[j]):
                        slope = state.weights[j] * posture_error(state, j, wanted[j])
                        cost += term.weight.x * lane(slope * slope, 0)
                        qp.z[j] -= term.weight.x * slope
                        qp.kappa[j] += term.weight.x * state.weights[j]
            for j in range(n):
                squared_error[j] += cost * state.uses[int(term.task) * n + j]

    i = lane_numbers()
    low, medium, high = _CAUTIOUS_DAMPINGS
    cautious = where(i == 1.0, low, where(i == 2.0, medium, high))
    min_kappa = lanes(1.0)
    max_kappa = lanes(0.0)
    for j in range(n):
        error = math.sqrt(squared_error[j])
        damping = where(i == 0.0, _DAMPING * squared_error[j], cautious * error)
        damping += min_damping
        if weighs_damping:
            damping = damping * (state.weights[j] / h.least_weight + stiffness)
        kappa = 1.0 / (qp.kappa[j] + damping)
        qp.z[j] = qp.z[j] * kappa
        qp.kappa[j] = kappa
        if (
            kind == _NUDGED
        ):  # only the part in the rows' null space remains; the lanes try both directions
            nudge = _NUDGE * (state.variables[j].stride - 0.5) * math.sqrt(error)
            qp.z[j] += where(i == 1.0, -nudge, nudge)
        min_kappa = minimum(min_kappa, kappa)
        max_kappa = maximum(max_kappa, kappa)

    earlier = blocks_before(state, level)
    blocks = blocks_before(state, level + 1)
    slack_kappa = _SLACK_KAPPA * max_kappa
    for b in range(earlier):
        lowest, highest = _allowed_change(state, b, kept[b])
        set_block(qp, b, lowest, highest, _CONSTRAINT_MU * min_kappa, slack_kappa)
    for b in range(earlier, blocks):
        term = state.terms[b]
        r = state.r[b]
        set_block(qp, b, term.low - r, term.high - r, 1.0 / lanes(term.weight), slack_kappa)
    return blocks


@inlined
def _allowed_change(state: TreeState, b: int, kept: Vector) -> tuple[Vector, Vector]:
    """The range of changes to block b's rows that leaves them no worse than the values `kept`."""
    term = state.terms[b]
    r = state.r[b]
    has_band = lanes(term.low) < term.high
    low = where(has_band, minimum(kept, term.low), kept)
    high = where(has_band, maximum(kept, term.high), kept)
    return low - r, high - r


@kernel
def _drift(state: TreeState, qp: QP, kept: Pointer, allowed: Pointer, blocks: int) -> Mask:
    """Set `qp.d` to the change that brings the first `blocks` back to `kept`.

    Returns the lanes that are near enough already.
    """
    restored = ~no_lane()
    for b in range(blocks):
        low, high = _allowed_change(state, b, kept[b])
        qp.d[b] = minimum(maximum(low, 0.0), high)
        miss = qp.d[b] * state.terms[b].inverse_precision
        restored &= dot(miss, miss) <= allowed[b]
    return restored


@inlined
def _correct(state: TreeState, qp: QP, kept: Pointer, allowed: Pointer, blocks: int) -> Mask:
    """Add a second-order correction to the step that `qp` has just solved.

    It evaluates the errors, but not A. Returns the lanes in which the rows are restored.
    """
    evaluate(state, ERRORS_ONLY)
    restored = _drift(state, qp, kept, allowed, blocks)
    if not bits(~restored):
        return restored
    quadratic.solve_again(qp, blocks)
    step_squared = correction_squared = lanes(0.0)
    for j in range(state.n):
        qp.pull[j] *= where(qp.side[j] == 0.0, qp.kappa[j], 0.0)
        step_squared += answer(qp, j) * answer(qp, j)
        correction_squared += qp.pull[j] * qp.pull[j]
    short = correction_squared < _MAX_CORRECTION**2 * step_squared
    if not bits(short):
        return restored
    for j in range(state.n):
        corrected = minimum(maximum(state.q[j] + qp.pull[j], state.lower[j]), state.upper[j])
        state.q[j] = where(short, corrected, state.q[j])
    evaluate(state, ERRORS_ONLY)
    return _drift(state, qp, kept, allowed, blocks)


@inlined
def _restore(state: TreeState, qp: QP, kept: Pointer, allowed: Pointer, blocks: int) -> Mask:
    """Bring the first `blocks` back to `kept` by Newton steps. Returns the lanes that succeed."""
    before = lanes(math.inf)
    for attempt in range(_MAX_RESTORING_STEPS + 1):
        restored = _drift(state, qp, kept, allowed, blocks)
        squared = lanes(0.0)
        for b in range(blocks):
            squared += dot(qp.d[b], qp.d[b])
        improving = ~restored & (squared < _PROGRESS * before)
        if not bits(improving) or attempt == _MAX_RESTORING_STEPS:
            break
        for j in range(state.n):
            q = state.q[j]
            qp.kappa[j] = lanes(state.header[0].least_weight / state.weights[j])
            qp.z[j] = where(q == state.lower[j], -_STICKING, 0.0)
            qp.z[j] += where(q == state.upper[j], _STICKING, 0.0)
        for b in range(blocks):
            low, high = _allowed_change(state, b, kept[b])
            set_block(qp, b, low, high, _DAMPING * squared + _MIN_DAMPING, lanes(_SLACK_KAPPA))
        _move(state, qp, blocks)
        evaluate(state, WITH_JACOBIAN)
        before = squared
    return restored


@kernel
def _move(state: TreeState, qp: QP, blocks: int) -> None:
    """Solve the quadratic program within the box, and move q by its answer."""
    q = state.q
    for j in range(state.n):
        qp.low[j] = state.lower[j] - q[j]
        qp.high[j] = state.upper[j] - q[j]
    complete_jacobian(state, blocks)
    quadratic.solve(qp, blocks)
    for j in range(state.n):  # a joint that ends at a bound gets that exact value
        x = answer(qp, j)
        moved = minimum(maximum(q[j] + x, state.lower[j]), state.upper[j])
        q[j] = where(x == qp.low[j], state.lower[j], where(x == qp.high[j], state.upper[j], moved))
