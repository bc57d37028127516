"""Following a sequence of poses, with one of beam.py's candidates in each lane.

A row descends from the row before, by a few damped least-squares steps. The error is measured in
tolerances, so the damping hides what a singularity would make of noise. Beyond its tolerance, an
error counts only linearly (Huber's loss), so an impossible orientation does not spoil the position.
Each joint stays within a window around the row before, which widens only if the pose forces it to.
"""

import math

from ik_node.model.algebra import dot
from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import (
    LANES,
    WIDTH,
    Lanes,
    Mask,
    Vector,
    bits,
    lane,
    lane_numbers,
    lanes,
    largest,
    maximum,
    minimum,
    no_lane,
    rint,
    sqrt,
    where,
)
from ik_node.simd.memory import NUMBER, Pointer, stack, view
from ik_node.solver.error import PoseError, distance_and_angle, evaluate
from ik_node.solver.state import ChainState, pose_of, set_target
from ik_node.solver.step import step

MAX_STEP = 0.1  # rad or m between two rows; a joint moves further only if the pose forces it to

# The columns of a row, after q.
IS_MET = 0
STEPS = 1
DISTANCE = 2
ANGLE = 3
TAIL = 4  # the number of these columns

# The columns of a candidate.
COST = 0  # of all its rows so far
CURVATURE = 1  # of the error that stayed in its last row
COASTING = 2  # more damping, with which it keeps its velocity through a singularity
JOINTS = 3  # the parts below begin here, and each has a column for every joint
Q = 0
LOWER = 1  # how far q may go; see `_set_limits`
UPPER = 2
LOWEST = 3  # the range of q so far
HIGHEST = 4
VELOCITY = 5  # per row
DRIFT = 6  # is added to the velocity, where the pose leaves the joints free
PARTS = 7

_WINDOW = 0.95 * MAX_STEP
_AT_WINDOW = 0.999  # the fraction of it from which a joint counts as held back
_WIDENING = 1.5
_WIDEST = 3.0  # less than half a turn
_POSITION_WEIGHT = 3.0  # in the cost, relative to the orientation
_DAMPING = 10.0  # per rad²: a third of a radian costs as much as one tolerance of error
_CURVATURE = 0.5  # of an error with respect to the joints, per unit of length or per radian
_OVERSHOT = 2.0  # the factor on that, after each step that has made the error larger
_MOMENTUM = 0.8  # the share of its velocity that a joint keeps where the pose does not decide
_NOISE = 0.4  # tolerances; a larger error in the orientation is worth more steps
_CLOSELY = 0.02  # tolerances
_USUAL_STEPS = 3  # they meet a pose as nearly as noise allows, except beside a singularity
_MORE_STEPS = 6
_MAX_STEPS = 40
_SETTLED = 1e-3  # rad or m; a shorter step ends the descent
_SETTLED_IF_MET = 5e-3
_TO_FLOOR = 0.5 - 1e-12  # subtracting this makes `rint` round down


@kernel
def follow(state: ChainState, targets: Array, strict: bool, candidates: Array, rows: Array) -> None:
    """Move at most WIDTH candidates along the targets, and write the rows of each.

    With `strict`, the window never widens, and a candidate that misses a pose is given up: its cost
    becomes infinite. Otherwise a row costs its error in tolerances, and the fraction by which its
    step exceeds MAX_STEP. A miss costs 1 more, and its whole step. A candidate is then given up at
    twice the least cost.
    """
    n = state.n
    q = state.q
    values = stack(candidates.shape[1], LANES)
    for column in range(candidates.shape[1]):
        for i in range(WIDTH):  # spare lanes repeat the last candidate
            view(values, column, NUMBER)[i] = candidates[min(i, len(candidates) - 1), column]
    before = _part(values, Q, n)
    velocity = _part(values, VELOCITY, n)
    drift = _part(values, DRIFT, n)
    active = lane_numbers() < len(candidates)
    most_steps = _MORE_STEPS if strict else _MAX_STEPS
    for row in range(len(targets)):
        for j in range(n):
            q[j] = before[j]
            expected = _MOMENTUM * minimum(maximum(velocity[j], -_WINDOW), _WINDOW)
            state.bias[j] = (expected + drift[j]) * state.variables[j].unlocked
            _set_limits(state, values, j)
        R, p = pose_of(targets[row])
        set_target(state, R, p)
        error, steps, moved = _descend(state, values, active, most_steps, False)
        # Candidates that coast never widen, so the beam can also pass over a glitch.
        held_back = (
            active & ~error.solved & (moved >= _AT_WINDOW * _WINDOW) & (values[COASTING] == 0.0)
        )
        if bits(held_back) and not strict:
            error, more_steps, moved = _widen(state, values, held_back, error, moved)
            steps += more_steps
        _write(state, error, steps, active, rows[:, row])
        for j in range(n):  # a mean over the last rows, which has less noise
            velocity[j] = 0.5 * (velocity[j] + q[j] - before[j])
            before[j] = q[j]

        cost = values[COST]
        if strict:
            active &= error.solved
        else:
            x, r = _in_tolerances(state, error)
            cost += _POSITION_WEIGHT * sqrt(dot(x, x)) + sqrt(dot(r, r))
            cost += where(error.solved, 0.0, 1.0 + moved / MAX_STEP)
            cost += maximum(moved / MAX_STEP - 1.0, 0.0)
            least = -largest(where(active, -cost, -math.inf))
            active &= cost <= 2.0 * least + 1.0
        values[COST] = where(active, cost, math.inf)
        if not bits(active):
            break
    for i in range(len(candidates)):
        for column in range(candidates.shape[1]):
            candidates[i, column] = lane(values[column], i)


@kernel
def _widen(
    state: ChainState, values: Pointer, chosen: Mask, narrow: PoseError, moved: Lanes
) -> tuple[PoseError, Lanes, Lanes]:
    """As `_descend`, with a longer step where that meets the pose or halves the distance to it."""
    q = stack(state.n, LANES)
    for j in range(state.n):
        q[j] = state.q[j]
    wide, steps, moved_further = _descend(state, values, chosen, _MAX_STEPS, True)
    x_narrow, _ = _in_tolerances(state, narrow)
    x_wide, _ = _in_tolerances(state, wide)
    is_forced = wide.solved | (dot(x_narrow, x_narrow) > maximum(4.0 * dot(x_wide, x_wide), 1.0))
    for j in range(state.n):
        state.q[j] = where(is_forced, state.q[j], q[j])
    return evaluate(state), steps, where(chosen & is_forced, moved_further, moved)


@kernel
def _descend(
    state: ChainState, values: Pointer, running: Mask, most_steps: int, widens: bool
) -> tuple[PoseError, Lanes, Lanes]:
    """Descend to the state's target. The first step adds the state's bias.

    Returns the error, the steps taken, and the largest motion of a joint.
    """
    n = state.n
    q = state.q
    settings = state.settings[0]
    before = _part(values, Q, n)
    damping = _DAMPING + values[CURVATURE] + values[COASTING]
    window = lanes(_WINDOW)
    steps = moved = lanes(0.0)
    change = last_loss = lanes(math.inf)
    gain = lanes(1.0)
    for j in range(n):
        state.side[j] = lanes(0.0)
    iteration = 0
    while True:
        error = evaluate(state)
        x, r = _in_tolerances(state, error)
        size_x = sqrt(dot(x, x))
        size_r = sqrt(dot(r, r))
        w_x = settings.inverse_position_precision * (_POSITION_WEIGHT / sqrt(maximum(size_x, 1.0)))
        w_r = settings.inverse_orientation_precision * (1.0 / sqrt(maximum(size_r, 1.0)))
        e_x = error.position * w_x
        e_r = error.orientation * w_r

        # An error that stays has a curvature that J does not show, and would make q chatter.
        pull_x = e_x * w_x
        pull_r = where(error.solved, 0.0, e_r * w_r)
        loss = _POSITION_WEIGHT**2 * _huber(size_x) + _huber(size_r)
        gain = where(running & ~error.solved & (loss > last_loss), _OVERSHOT * gain, gain)
        converges = ~error.solved & (loss < 0.5 * last_loss)
        last_loss = loss if iteration else last_loss
        curvature = gain * _CURVATURE * (sqrt(dot(pull_x, pull_x)) + sqrt(dot(pull_r, pull_r)))
        # A step that has to be long may as well meet the pose closely.
        unmet = ~error.solved | ((window > _WINDOW) & (size_x + size_r > _CLOSELY))
        held_back = unmet & (moved >= _AT_WINDOW * window) & (window < _WIDEST)
        if iteration >= _USUAL_STEPS:
            damping = _DAMPING + curvature
            running &= unmet | ((size_r > _NOISE) & (steps < _MORE_STEPS))
            if widens:
                window = where(held_back, minimum(_WIDENING * window, _WIDEST), window)
                for j in range(n):
                    state.side[j] = where(held_back, 0.0, state.side[j])
        running &= held_back | converges | (change > where(error.solved, _SETTLED_IF_MET, _SETTLED))
        if iteration == most_steps or not bits(running):
            values[CURVATURE] = curvature
            return error, steps, moved

        for j in range(n):
            state.lower[j] = maximum(before[j] - window, _part(values, LOWER, n)[j])
            state.upper[j] = minimum(before[j] + window, _part(values, UPPER, n)[j])
            state.v[j] *= w_x
            state.w[j] *= w_r
        step(state, e_x, e_r, damping, no_lane(), 2, False)
        change = moved = lanes(0.0)
        for j in range(n):
            change = maximum(change, abs(state.proposed[j] - q[j]))
            q[j] = where(running, state.proposed[j], q[j])
            moved = maximum(moved, abs(q[j] - before[j]))
            state.bias[j] = lanes(0.0)
        steps += where(running, 1.0, 0.0)
        iteration += 1


@inlined
def _set_limits(state: ChainState, values: Pointer, j: int) -> None:
    """Find how far joint j may go, so that some shift by whole turns puts all its rows in limits.

    In which turn a joint should start shows only when its whole motion is known.
    """
    n = state.n
    variable = state.variables[j]
    lower = lanes(variable.lower)
    upper = lanes(variable.upper)
    if variable.period and variable.upper < math.inf:
        lowest = _part(values, LOWEST, n)
        highest = _part(values, HIGHEST, n)
        lowest[j] = minimum(lowest[j], state.q[j])
        highest[j] = maximum(highest[j], state.q[j])
        turns_down = rint((lowest[j] - lower) * variable.frequency - _TO_FLOOR)
        turns_up = rint((upper - highest[j]) * variable.frequency - _TO_FLOOR)
        lower -= turns_up * variable.period
        upper += turns_down * variable.period
    _part(values, LOWER, n)[j] = lower
    _part(values, UPPER, n)[j] = upper


@inlined
def _write(state: ChainState, error: PoseError, steps: Lanes, active: Mask, rows: Array) -> None:
    """Write each active lane to its row."""
    n = state.n
    distance, angle = distance_and_angle(state, error)
    for i in range(WIDTH):
        if bits(active) >> i & 1:
            for j in range(n):
                rows[i, j] = lane(state.q[j], i)
            rows[i, n + IS_MET] = bits(error.solved) >> i & 1
            rows[i, n + STEPS] = lane(steps, i)
            rows[i, n + DISTANCE] = lane(distance, i)
            rows[i, n + ANGLE] = lane(angle, i)


@inlined
def _huber(size: Lanes) -> Lanes:
    return where(size > 1.0, size - 0.5, 0.5 * size * size)


@inlined
def _part(values: Pointer, part: int, n: int) -> Pointer:
    return view(values, JOINTS + part * n, LANES)


@inlined
def _in_tolerances(state: ChainState, error: PoseError) -> tuple[Vector, Vector]:
    settings = state.settings[0]
    position = error.position * settings.inverse_position_precision
    return position, error.orientation * settings.inverse_orientation_precision
