"""One Levenberg-Marquardt step inside the joint limits.

(JᵀJ + λI)⁻¹Jᵀe equals Jᵀy with (JJᵀ + λI) y = e, which is 6×6 however long the chain. That matrix
is held as 3×3 blocks [[P, B], [Bᵀ, Q]] and factored as L D Lᵀ, all in registers.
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
from ik_node.solver.state import State

# λ = DAMPING·E + LEAST_DAMPING
DAMPING = 0.1
LEAST_DAMPING = 1e-13


@inlined
def multipliers(
    state: State, e_v: Vector, e_w: Vector, damping: Lanes, exploring: bool
) -> tuple[Vector, Vector, Lanes]:
    """y, for the error that pinned joints and the bias leave; and 1 / det(JJᵀ + λI)."""
    n, v, w, zero = state.n, state.v, state.w, lanes(triple(0.0, 0.0, 0.0))
    plain = ~no_lane()
    for j in range(n):
        plain &= (state.side[j] == 0.0) & (state.bias[j] == 0.0)
    weighted_v, weighted_w = v, w
    if bits(~plain) or state.settings[0].weighted:
        weighted_v, weighted_w = stack(n, VECTORS), stack(n, VECTORS)
        for j in range(n):
            variable, side = state.variables[j], state.side[j]
            to_limit = where(side > 0.0, state.upper[j], state.lower[j]) - state.q[j]
            to_limit -= variable.period * rint(to_limit * variable.frequency)
            known = where(side == 0.0, state.bias[j], to_limit)
            e_v, e_w = e_v - v[j] * known, e_w - w[j] * known
            weight = variable.step_weight if exploring else variable.unlocked
            weights = where(side == 0.0, weight, 0.0)
            weighted_v[j], weighted_w[j] = v[j] * weights, w[j] * weights
    P = Q = B_t = triple(zero, zero, zero)
    for j in range(n):  # in two loops, since sixteen registers do not hold all the sums
        P += outer(v[j], weighted_v[j])
        Q += outer(w[j], weighted_w[j])
    for j in range(n):
        B_t += outer(w[j], weighted_v[j])
    L_v, d_v = factor(P, damping)
    W = forward_substitute(L_v, B_t)
    M = W * d_v  # the lower left block of the whole L
    L_w, d_w = factor(Q - product(M, transpose(W)), damping)
    z_v = forward_substitute(L_v, e_v)
    y_w = back_substitute(L_w, forward_substitute(L_w, e_w - dot(M, z_v)) * d_w)
    y_v = back_substitute(L_v, z_v * d_v - dot(transpose(M), y_w))
    d = d_v * d_w
    return y_v, y_w, d.x * d.y * d.z


@inlined
def step(
    state: State,
    e_v: Vector,
    e_w: Vector,
    damping: Lanes,
    wraps: Mask,
    passes: int,
    exploring: bool,
) -> None:
    """Set `state.proposed` to q + bias + Jᵀy, wrapped in the lanes `wraps`, within the limits.

    A joint that hits a limit is pinned there, and the others make up for it: in a further pass if
    any is left, else in the next step. It is freed when y draws it inwards.
    """
    for _ in range(passes):
        y_v, y_w = multipliers(state, e_v, e_w, damping, exploring)[:2]
        changed = 0
        for j in range(state.n):
            variable, side = state.variables[j], state.side[j]
            lower, upper = state.lower[j], state.upper[j]
            weight = variable.step_weight if exploring else variable.unlocked
            pull = weight * (dot(state.v[j], y_v) + dot(state.w[j], y_w))
            unclamped = state.q[j] + state.bias[j] + pull
            free = side == 0.0
            turns = rint((unclamped - state.centre[j]) * variable.frequency)
            unclamped -= where(wraps & free, turns * variable.period, 0.0)
            limit = where(side > 0.0, upper, lower)
            state.proposed[j] = where(free, minimum(maximum(unclamped, lower), upper), limit)
            hit = where(unclamped > upper, 1.0, where(unclamped < lower, -1.0, 0.0))
            state.side[j] = where(free | (hit == side), hit, 0.0)
            changed |= bits(~(state.side[j] == side))
        if not changed:
            break
