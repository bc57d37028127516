"""The rows of a `CenterOfMassTask`."""

from ik_node.model.algebra import cross, dot, product, transpose
from ik_node.simd.compiled import kernel
from ik_node.simd.lanes import VECTORS, lanes, triple
from ik_node.simd.memory import NUMBER, stack
from ik_node.tasks.errors import block_of, point_jacobian
from ik_node.tasks.state import TreeState


@kernel
def center_of_mass_rows(state: TreeState, t: int, with_jacobian: bool) -> None:
    """Set r = c − target, in the axes of the task's frame, and perhaps its rows of A.

    The masses add up to 1. A joint at p with the axis z moves all that it carries: the mass m with
    the moment h = Σ mᵢpᵢ. So a turn moves c by z × (h − m p), and a slide by m z.
    """
    task = state.tasks[t]
    frames = int(state.header[0].frames)
    m = stack(frames, NUMBER)
    h = stack(frames, VECTORS)
    for f in range(frames):
        m[f] = 0.0
        h[f] = lanes(triple(0.0, 0.0, 0.0))
    for k in range(int(task.first_point), int(task.first_point + task.points)):
        point = state.points[k]
        f = int(point.frame)
        m[f] += point.mass
        h[f] += (state.p[f] + dot(state.R[f], point.position)) * point.mass
    for f in range(frames - 1, 0, -1):
        parent = int(state.frames[f].parent)
        m[parent] += m[f]
        h[parent] += h[f]

    c = h[0]
    carrier = int(task.frame)
    R_axes_base = transpose(product(state.R[carrier], task.R_frame_origin))
    p_goal = state.p[carrier] + dot(state.R[carrier], state.p_goal[t])
    state.r[int(task.position)] = dot(R_axes_base, c - p_goal)
    if not with_jacobian:
        return
    v = block_of(state, task.position)
    point_jacobian(state, 0, carrier, 0, R_axes_base, c, v, stack(state.n, VECTORS))
    for f in range(1, frames):
        frame = state.frames[f]
        z = state.R[f].z
        rate = cross(z, h[f] - state.p[f] * m[f]) * frame.turn + z * (m[f] * frame.slide)
        v[int(frame.variable)] += dot(R_axes_base, rate)
