"""Forward kinematics on the tree, and each task's error r(q) with its Jacobian A."""

import math

from ik_node.model.algebra import (
    TURN,
    atan2,
    cross,
    dot,
    product,
    rotation_bend,
    rotation_rate,
    rotation_vector,
    sincos,
    transpose,
)
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, caller, inlined, kernel, packed
from ik_node.simd.lanes import (
    LANES,
    VECTORS,
    Lanes,
    Matrix,
    Vector,
    lane,
    lanes,
    maximum,
    minimum,
    rint,
    sqrt,
    triple,
    where,
)
from ik_node.simd.memory import NUMBER, Pointer, as_array, stack, view
from ik_node.solver.error import SUCCESS_BOUND
from ik_node.tasks.problem import BARRIER, CENTER_OF_MASS, NONE, POSE, POSTURE
from ik_node.tasks.state import TreeState, target_of

# For `evaluate`. They are floats, because numba compiles a kernel again for each constant bool.
WITH_JACOBIAN = 1.0
ERRORS_ONLY = 0.0

_MAX_SWING = 4.0  # a cap on θ / sin θ, for a link that looks away from its target

_call_extra = caller(INTEGER, packed(1), packed(1), packed(1), INTEGER, FLOAT)


@kernel
def evaluate(state: TreeState, jacobian: float) -> None:
    """Compute the fields of the state that depend on `state.q`. `jacobian` says whether A too.

    The rows of A that `extra` computes are costly, so they wait for `complete_jacobian`.
    """
    columns = state.n if jacobian else 0
    h = state.header[0]
    forward(state)
    for t in range(int(h.tasks)):
        kind = state.tasks[t].kind
        if kind == POSTURE:
            _posture(state, t)
        elif kind == BARRIER:
            _barrier(state, t)
        elif kind >= CENTER_OF_MASS:
            _extra(state, t, ERRORS_ONLY)
        else:
            _geometric(state, t, columns)
    for b in range(int(h.blocks)):
        excess = excess_of(state, b)
        miss = excess * state.terms[b].inverse_precision
        state.cost[b] = dot(excess, excess)
        state.miss[b] = dot(miss, miss)


@inlined
def complete_jacobian(state: TreeState, blocks: int) -> None:
    """Compute the rows of A that `evaluate` has left out, in the first `blocks` blocks."""
    if state.header[0].extra_kernel:
        for t in range(int(state.header[0].tasks)):
            if state.tasks[t].kind >= CENTER_OF_MASS and state.tasks[t].position < blocks:
                _extra(state, t, WITH_JACOBIAN)


@inlined
def _extra(state: TreeState, t: int, jacobian: float) -> None:
    """Call `extra.load_extra`, which finds the state again from the starts of its arrays."""
    table = as_array(state.header, 0)
    targets = as_array(state.targets, 0)
    memory = as_array(state.q, 0)
    _call_extra(state.header[0].extra_kernel, (table, targets, memory, t, jacobian))


@inlined
def excess_of(state: TreeState, b: int) -> Vector:
    """How far block b's rows are outside their band."""
    term = state.terms[b]
    r = state.r[b]
    return r - minimum(maximum(r, term.low), term.high)


@inlined
def weighted_cost(state: TreeState, b: int) -> Lanes:
    """Term b's share of the cost that its level minimises."""
    weight = state.terms[b].weight
    if b >= state.header[0].blocks:
        return weight.x * state.cost[b]
    excess = excess_of(state, b)
    return dot(excess * weight, excess)


@inlined
def forward(state: TreeState) -> None:
    """Compute the pose of every frame. A parent comes before its children."""
    frames = int(state.header[0].frames)
    sines = stack(frames, LANES)
    cosines = stack(frames, LANES)
    # In a separate loop and in pairs, the processor computes these in parallel.
    for f in range(1, frames, 2):
        g = min(f + 1, frames - 1)
        first = sincos(_angle(state, f))
        second = sincos(_angle(state, g))
        sines[f], cosines[f] = first
        sines[g], cosines[g] = second
    state.R[0] = lanes(state.frames[0].rotation)
    state.p[0] = lanes(state.frames[0].position)
    for f in range(1, frames):
        frame = state.frames[f]
        q = state.q[int(frame.variable)]
        R_parent = state.R[int(frame.parent)]
        s, c = sines[f], cosines[f]
        R = product(R_parent, frame.rotation)
        state.R[f] = triple(R.x * c + R.y * s, R.y * c - R.x * s, R.z)
        origin = state.p[int(frame.parent)] + dot(R_parent, frame.position)
        state.p[f] = origin + R.z * (q * frame.slide)


@inlined
def _angle(state: TreeState, f: int) -> Lanes:
    frame = state.frames[f]
    return state.q[int(frame.variable)] * frame.turn + frame.angle


@inlined
def _geometric(state: TreeState, t: int, columns: int) -> None:
    """Evaluate a pose task or a look-at task.

    A pose's error is in the target's axes, as its tolerance is. A gaze's is in the tool's axes.
    `columns` is how many of A's columns to compute: all or none.
    """
    task = state.tasks[t]
    link = int(task.link)
    frame = int(task.frame)
    is_pose = task.kind == POSE
    R_tool = product(state.R[link], task.R_link_tool)
    p_tool = state.p[link] + dot(state.R[link], task.p_link_tool)
    p_goal = state.p[frame] + dot(state.R[frame], state.p_goal[t])
    if is_pose:
        R_axes_base = transpose(product(state.R[frame], state.R_goal[t]))
        point = p_tool
        v = block_of(state, task.position)
        w = block_of(state, task.orientation)
    else:  # the gaze's one block is made from the linear rows, and the angular rows are not used
        R_axes_base = transpose(R_tool)
        point = p_goal
        v = block_of(state, task.orientation)
        w = block_of(state, task.position)
    if columns:
        point_jacobian(state, link, frame, int(task.common), R_axes_base, point, v, w)
    offset = dot(R_axes_base, p_tool - p_goal)
    if is_pose:
        a = rotation_vector(product(R_axes_base, R_tool))
        state.distance[t] = sqrt(dot(offset, offset)) * (1.0 / state.header[0].per_metre)
        # ȧ differs from the angular velocity only across a. That matters if the axes are unlike.
        if task.uneven and task.orientation != NONE:
            k = rotation_bend(a)
            for j in range(columns):
                w[j] = rotation_rate(a, k, w[j])
    else:
        a = _look_at(-offset, v, columns)
        state.distance[t] = lanes(0.0)
    state.angle[t] = sqrt(dot(a, a))
    if task.position != NONE:
        state.r[int(task.position)] = offset
    if task.orientation != NONE:
        state.r[int(task.orientation)] = a


@inlined
def block_of(state: TreeState, term: float) -> Pointer:
    """The term's columns of A. For NONE, the spare block."""
    return view(state.A, int(state.header[0].blocks if term == NONE else term) * state.n, VECTORS)


@inlined
def point_jacobian(
    state: TreeState,
    link: int,
    carrier: int,
    common: int,
    R_axes_base: Matrix,
    point: Vector,
    v: Pointer,
    w: Pointer,
) -> None:
    """Write the Jacobian of a point on the frame `link`, relative to the frame `carrier`.

    `common` is their last common ancestor. `v` gets the linear rows, and `w` the angular ones.
    """
    for j in range(state.n):
        v[j] = w[j] = lanes(triple(0.0, 0.0, 0.0))
    for side in range(2):  # the joints that move the link, then those that move the carrier
        f = carrier if side else link
        sign = -1.0 if side else 1.0
        while f != common:
            frame = state.frames[f]
            j = int(frame.variable)
            axis = dot(R_axes_base, state.R[f].z)
            angular = axis * (sign * frame.turn)
            lever = dot(R_axes_base, point - state.p[f])
            v[j] += cross(angular, lever) + axis * (sign * frame.slide)
            w[j] += angular
            f = int(frame.parent)


@inlined
def _look_at(d: Vector, v: Pointer, n: int) -> Vector:
    """Return r = θ u, where the point d lies at the angle θ from the tool's z, towards u.

    `v` holds the Jacobian of −d, and is replaced by the Jacobian of r.
    """
    aside = sqrt(d.x * d.x + d.y * d.y)
    length = maximum(sqrt(dot(d, d)), 1e-9)
    theta = atan2(aside, d.z + 1e-300)
    on_axis = aside < 1e-12
    u = where(on_axis, triple(1.0, 0.0, 0.0), triple(d.x, d.y, 0.0) / maximum(aside, 1e-300))
    across = triple(-u.y, u.x, 0.0)
    outward = triple(u.x * d.z, u.y * d.z, -aside) / (length * length)
    swing = where(on_axis, 1.0 / length, minimum(theta / aside, _MAX_SWING / length))
    for j in range(n):
        v[j] = -(u * dot(outward, v[j]) + across * (swing * dot(across, v[j])))
    return u * theta


@inlined
def posture_error(state: TreeState, j: int, wanted: float) -> Lanes:
    """Variable j's offset from a wanted value. For a continuous joint, it is within ±π."""
    error = state.q[j] - wanted
    variable = state.variables[j]
    if variable.period and variable.rest_lower == -math.inf:
        error -= TURN * rint(error * (1 / TURN))
    return error


@inlined
def _posture(state: TreeState, t: int) -> None:
    """Evaluate a posture task. Its distance and angle are those of the worst joints."""
    b = int(state.tasks[t].orientation)
    wanted = target_of(state, b)
    cost = distance = angle = lanes(0.0)
    for j in range(state.n):
        if not math.isnan(wanted[j]):
            error = abs(posture_error(state, j, wanted[j]))
            cost += state.weights[j] * error * error
            distance = maximum(distance, error * state.slides[j])
            angle = maximum(angle, error * (1.0 - state.slides[j]))
    inverse_precision = state.terms[b].inverse_precision
    miss = maximum(distance * inverse_precision.x, angle * inverse_precision.y)
    state.cost[b] = cost
    state.miss[b] = miss * miss
    state.distance[t] = distance
    state.angle[t] = angle


@inlined
def _barrier(state: TreeState, t: int) -> None:
    """Evaluate r = a·dq − bound for a barrier task, whose target is three rows (a, bound)."""
    n = state.n
    b = int(state.tasks[t].orientation)
    first = target_of(state, b)
    second = view(first, n + 1, NUMBER)
    third = view(first, 2 * n + 2, NUMBER)
    r = -lanes(triple(first[n], second[n], third[n]))
    for j in range(n):
        a = state.A[b * n + j] = lanes(triple(first[j], second[j], third[j]))
        r += a * (state.q[j] - state.seed[j])
    state.r[b] = r
    state.distance[t] = lanes(0.0)
    state.angle[t] = lanes(0.0)


@kernel
def report(state: TreeState, i: int, out: Array) -> int:
    """Write lane i's q to `out`, followed by each task's distance and angle.

    Returns the loop or the task of the first priority that is furthest from being met, or NONE.
    """
    h = state.header[0]
    n = state.n
    for j in range(n):
        out[j] = lane(state.q[j], i)
    for t in range((len(out) - n) // 2):
        out[n + 2 * t] = lane(state.distance[t], i)
        out[n + 2 * t + 1] = lane(state.angle[t], i)
    failed = NONE
    worst = -1.0
    for b in range(int(h.terms)):  # the comparisons are negated, so that NaN counts as a failure
        unmet = not lane(state.miss[b], i) <= SUCCESS_BOUND
        t = int(state.terms[b].task)
        required = state.terms[b].level <= h.first_level and state.tasks[t].kind != BARRIER
        if required and unmet and not lane(state.cost[b], i) <= worst:
            failed = t
            worst = lane(state.cost[b], i)
    return failed
