"""One Levenberg-Marquardt step within the joint limits.

The step (JᵀJ + λI)⁻¹Jᵀe equals Jᵀy, where (JJᵀ + λI) y = e. That system is 6×6 for any length of
chain. Its matrix is held as 3×3 blocks [[P, B], [Bᵀ, Q]] and factored as L D Lᵀ, all in registers.
"""

from ik_node.model.algebra import (
    back_substitute,
    dot,
    factor,
    forward_substitute,
    outer,
    product,
    transpose,
)
from ik_node.simd.compiled import inlined
from ik_node.simd.lanes import (
    VECTORS,
    Lanes,
    Mask,
    Vector,
    bits,
    lanes,
    maximum,
    minimum,
    no_lane,
    rint,
    triple,
    where,
)
from ik_node.simd.memory import stack
from ik_node.solver.state import ChainState

# λ = DAMPING·E + MIN_DAMPING
DAMPING = 0.1
MIN_DAMPING = 1e-13


@inlined
def multipliers(
    state: ChainState, e_v: Vector, e_w: Vector, damping: Lanes, exploring: bool
) -> tuple[Vector, Vector, Lanes]:
    """Solve for y, after subtracting from e the motion of the pinned joints and of the bias.

    Returns the two halves of y, and 1 / det(JJᵀ + λI). While `exploring`, the joints have their
    `step_weight`; otherwise all unlocked joints count the same.
    """
    n = state.n
    v = state.v
    w = state.w
    plain = ~no_lane()  # the lanes with no pinned joint and no bias
    for j in range(n):
        plain &= (state.side[j] == 0.0) & (state.bias[j] == 0.0)
    weighted_v = v
    weighted_w = w
    if bits(~plain) or state.settings[0].weighted:
        weighted_v = stack(n, VECTORS)
        weighted_w = stack(n, VECTORS)
        for j in range(n):
            variable = state.variables[j]
            side = state.side[j]
            to_limit = where(side > 0.0, state.upper[j], state.lower[j]) - state.q[j]
            to_limit -= variable.period * rint(to_limit * variable.frequency)
            known_motion = where(side == 0.0, state.bias[j], to_limit)
            e_v = e_v - v[j] * known_motion
            e_w = e_w - w[j] * known_motion
            weight = variable.step_weight if exploring else variable.unlocked
            weights = where(side == 0.0, weight, 0.0)
            weighted_v[j] = v[j] * weights
            weighted_w[j] = w[j] * weights

    zero = lanes(triple(0.0, 0.0, 0.0))
    P = Q = B_t = triple(zero, zero, zero)
    for j in range(n):  # in two loops, because sixteen registers cannot hold all the sums
        P += outer(v[j], weighted_v[j])
        Q += outer(w[j], weighted_w[j])
    for j in range(n):
        B_t += outer(w[j], weighted_v[j])

    L_v, inverse_D_v = factor(P, damping)
    W = forward_substitute(L_v, B_t)
    M = W * inverse_D_v  # the lower left block of the whole L
    L_w, inverse_D_w = factor(Q - product(M, transpose(W)), damping)
    z_v = forward_substitute(L_v, e_v)
    y_w = back_substitute(L_w, forward_substitute(L_w, e_w - dot(M, z_v)) * inverse_D_w)
    y_v = back_substitute(L_v, z_v * inverse_D_v - dot(transpose(M), y_w))
    inverse_D = inverse_D_v * inverse_D_w
    return y_v, y_w, inverse_D.x * inverse_D.y * inverse_D.z


@inlined
def step(
    state: ChainState,
    e_v: Vector,
    e_w: Vector,
    damping: Lanes,
    wraps: Mask,
    passes: int,
    exploring: bool,
) -> None:
    """Set `state.proposed` to q + bias + Jᵀy, within the joint limits.

    In the lanes `wraps`, a joint may wrap around by a whole turn. A joint that hits a limit is
    pinned there, and the other joints compensate: in the next pass, or else in the next step. It is
    released when y pulls it back inside.
    """
    for _ in range(passes):
        y_v, y_w, _inverse_det = multipliers(state, e_v, e_w, damping, exploring)
        changed = 0
        for j in range(state.n):
            variable = state.variables[j]
            side = state.side[j]
            lower = state.lower[j]
            upper = state.upper[j]
            weight = variable.step_weight if exploring else variable.unlocked
            dq = weight * (dot(state.v[j], y_v) + dot(state.w[j], y_w))
            unclamped = state.q[j] + state.bias[j] + dq
            unpinned = side == 0.0
            turns = rint((unclamped - state.centre[j]) * variable.frequency)
            unclamped -= where(wraps & unpinned, turns * variable.period, 0.0)
            limit = where(side > 0.0, upper, lower)
            state.proposed[j] = where(unpinned, minimum(maximum(unclamped, lower), upper), limit)
            hit = where(unclamped > upper, 1.0, where(unclamped < lower, -1.0, 0.0))
            state.side[j] = where(unpinned | (hit == side), hit, 0.0)
            changed |= bits(~(state.side[j] == side))
        if not changed:
            break
