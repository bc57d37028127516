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
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import (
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
from ik_node.simd.memory import NUMBER, Pointer, view
from ik_node.solver.error import SUCCESS_BOUND
from ik_node.tasks.problem import BARRIER, NONE, POSE, POSTURE
from ik_node.tasks.state import State, target_of

_MOST_SWING = 4.0  # a cap on θ / sin θ, for a link that looks the other way


@kernel
def evaluate(state: State) -> None:
    """Fill in all that depends on `state.q`."""
    h = state.header[0]
    _forward(state)
    for t in range(int(h.tasks)):
        kind = state.tasks[t].kind
        if kind == POSTURE:
            _posture(state, t)
        elif kind == BARRIER:
            _barrier(state, t)
        else:
            _geometric(state, t)
    for b in range(int(h.blocks)):
        term, r = state.terms[b], state.r[b]
        excess = r - minimum(maximum(r, term.low), term.high)
        miss = excess * term.inverse_precision
        state.cost[b], state.miss[b] = dot(excess, excess), dot(miss, miss)


@inlined
def _forward(state: State) -> None:
    state.R[0], state.p[0] = lanes(state.frames[0].rotation), lanes(state.frames[0].position)
    for f in range(1, int(state.header[0].frames)):
        frame = state.frames[f]
        q, above = state.q[int(frame.variable)], state.R[int(frame.parent)]
        s, c = sincos(q * frame.turn + frame.angle)
        R = product(above, frame.rotation)
        state.R[f] = triple(R.x * c + R.y * s, R.y * c - R.x * s, R.z)
        state.p[f] = (
            state.p[int(frame.parent)] + dot(above, frame.position) + R.z * (q * frame.slide)
        )


@inlined
def _geometric(state: State, t: int) -> None:
    """A pose's error is the tool's pose in the target, since tolerances are along its axes."""
    task, n = state.tasks[t], state.n
    link, frame, is_pose = int(task.link), int(task.frame), task.kind == POSE
    R_tool = product(state.R[link], task.R_link_tool)
    p_tool = state.p[link] + dot(state.R[link], task.p_link_tool)
    p_goal = state.p[frame] + dot(state.R[frame], state.p_goal[t])
    v, w = _block(state, task.position), _block(state, task.orientation)
    if is_pose:
        R_axes_base, point = transpose(product(state.R[frame], state.R_goal[t])), p_tool
    else:
        R_axes_base, point, v, w = transpose(R_tool), p_goal, w, v
    _jacobian(state, t, R_axes_base, point, v, w)
    offset = dot(R_axes_base, p_tool - p_goal)
    if is_pose:
        a = rotation_vector(product(R_axes_base, R_tool))
        state.distance[t] = sqrt(dot(offset, offset)) * (1.0 / state.header[0].per_metre)
        if task.has_slack and task.orientation != NONE:  # then a stays large, and ȧ is not ω
            k = rotation_bend(a)
            for j in range(n):
                w[j] = rotation_rate(a, k, w[j])
    else:
        a, state.distance[t] = _look_at(-offset, v, n), lanes(0.0)
    state.angle[t] = sqrt(dot(a, a))
    if task.position != NONE:
        state.r[int(task.position)] = offset
    if task.orientation != NONE:
        state.r[int(task.orientation)] = a


@inlined
def _block(state: State, term: float) -> Pointer:
    return view(state.A, int(state.header[0].blocks if term == NONE else term) * state.n, VECTORS)


@inlined
def _jacobian(
    state: State, t: int, R_axes_base: Matrix, point: Vector, v: Pointer, w: Pointer
) -> None:
    """How a point of the task's link moves, and the link turns, relative to the task's frame."""
    task = state.tasks[t]
    for j in range(state.n):
        v[j] = w[j] = lanes(triple(0.0, 0.0, 0.0))
    for side in range(2):
        f, sign = int(task.frame if side else task.link), 1.0 - 2.0 * side
        while f != task.common:
            frame, j = state.frames[f], int(state.frames[f].variable)
            axis = dot(R_axes_base, state.R[f].z)
            angular = axis * (sign * frame.turn)
            lever = dot(R_axes_base, point - state.p[f])
            v[j] += cross(angular, lever) + axis * (sign * frame.slide)
            w[j] += angular
            f = int(frame.parent)


@inlined
def _look_at(d: Vector, v: Pointer, n: int) -> Vector:
    """r = θ u: the point d lies θ off the tool's z, towards u. Turns v = −ḋ into ṙ."""
    aside, length = sqrt(d.x * d.x + d.y * d.y), maximum(sqrt(dot(d, d)), 1e-9)
    theta = atan2(aside, d.z + 1e-300)
    on_axis = aside < 1e-12
    u = where(on_axis, triple(1.0, 0.0, 0.0), triple(d.x, d.y, 0.0) / maximum(aside, 1e-300))
    across = triple(-u.y, u.x, 0.0)
    outward = triple(u.x * d.z, u.y * d.z, -aside) / (length * length)
    swing = where(on_axis, 1.0 / length, minimum(theta / aside, _MOST_SWING / length))
    for j in range(n):
        v[j] = -(u * dot(outward, v[j]) + across * (swing * dot(across, v[j])))
    return u * theta


@inlined
def posture_error(state: State, j: int, wanted: float) -> Lanes:
    """A continuous joint goes the short way."""
    error, variable = state.q[j] - wanted, state.variables[j]
    if variable.period and variable.rest_lower == -math.inf:
        error -= TURN * rint(error * (1 / TURN))
    return error


@inlined
def _posture(state: State, t: int) -> None:
    """Its distance and its angle are those of the joints that are furthest off."""
    b = int(state.tasks[t].orientation)
    wanted, cost, distance, angle = target_of(state, b), lanes(0.0), lanes(0.0), lanes(0.0)
    for j in range(state.n):
        if not math.isnan(wanted[j]):
            error = abs(posture_error(state, j, wanted[j]))
            cost += error * error
            distance = maximum(distance, error * state.slides[j])
            angle = maximum(angle, error * (1.0 - state.slides[j]))
    inverse_precision = state.terms[b].inverse_precision
    miss = maximum(distance * inverse_precision.x, angle * inverse_precision.y)
    state.cost[b], state.miss[b], state.distance[t], state.angle[t] = (
        cost,
        miss * miss,
        distance,
        angle,
    )


@inlined
def _barrier(state: State, t: int) -> None:
    """r = a·dq − b. Its target is three rows of a and b."""
    n, b = state.n, int(state.tasks[t].orientation)
    first = target_of(state, b)
    second, third = view(first, n + 1, NUMBER), view(first, 2 * n + 2, NUMBER)
    r = -lanes(triple(first[n], second[n], third[n]))
    for j in range(n):
        a = state.A[b * n + j] = lanes(triple(first[j], second[j], third[j]))
        r += a * (state.q[j] - state.seed[j])
    state.r[b], state.distance[t], state.angle[t] = r, lanes(0.0), lanes(0.0)


@kernel
def report(state: State, i: int, out: Array) -> int:
    """Write lane i's q, and each task's distance and angle.

    Returns the task of the first priority that is furthest from being met, or NONE.
    """
    h, n = state.header[0], state.n
    for j in range(n):
        out[j] = lane(state.q[j], i)
    for t in range((len(out) - n) // 2):
        out[n + 2 * t], out[n + 2 * t + 1] = lane(state.distance[t], i), lane(state.angle[t], i)
    failed, worst = NONE, -1.0
    for b in range(int(h.terms)):
        unmet = not lane(state.miss[b], i) <= SUCCESS_BOUND
        if state.terms[b].level == h.first_level and unmet and not lane(state.cost[b], i) <= worst:
            failed, worst = int(state.terms[b].task), lane(state.cost[b], i)
    return failed
