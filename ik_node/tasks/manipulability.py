"""The row of a `ManipulabilityTask`."""

import math

from ik_node.model.algebra import dot, factor, forward_substitute, outer, product, transpose
from ik_node.simd.compiled import kernel
from ik_node.simd.lanes import VECTORS, WIDTH, lane, lanes, triple
from ik_node.simd.memory import NUMBER, stack, view
from ik_node.tasks.errors import point_jacobian
from ik_node.tasks.state import TreeState

_LEAST_PIVOT = 1e-12  # keeps the logarithm finite at a singularity


@kernel
def manipulability_row(state: TreeState, t: int) -> None:
    """Set r = log(√det(JJᵀ) / target). With the logarithm, the arm's size does not matter.

    det(JJᵀ) is the product of the pivots of L D Lᵀ, which is factored in 3×3 blocks.
    """
    task = state.tasks[t]
    link = int(task.link)
    v = stack(state.n, VECTORS)
    w = stack(state.n, VECTORS)
    p_tool = state.p[link] + dot(state.R[link], task.p_link_tool)
    identity = lanes(state.frames[0].rotation)
    point_jacobian(state, link, int(task.frame), int(task.common), identity, p_tool, v, w)

    zero = lanes(triple(0.0, 0.0, 0.0))
    vv = wv = ww = triple(zero, zero, zero)
    for j in range(state.n):
        linear = v[j] * (1.0 / state.header[0].per_metre)
        vv += outer(linear, linear)
        wv += outer(w[j], linear)
        ww += outer(w[j], w[j])
    L, inverse_D = factor(vv, lanes(_LEAST_PIVOT))
    if task.orients:
        W = forward_substitute(L, wv)
        rest = ww - product(W, transpose(W * inverse_D))
        inverse_D = inverse_D * factor(rest, lanes(_LEAST_PIVOT))[1]
    inverse_det = inverse_D.x * inverse_D.y * inverse_D.z

    b = int(task.position)
    state.r[b] = zero
    r = view(view(state.r, b, VECTORS), 0, NUMBER)
    log_target = math.log(state.targets[int(task.target)])
    for i in range(WIDTH):
        r[i] = -0.5 * math.log(lane(inverse_det, i)) - log_target
