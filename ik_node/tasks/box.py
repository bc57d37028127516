"""The box within which a differential step stays: its position and velocity limits."""

from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined
from ik_node.simd.lanes import lane, lanes, maximum, minimum
from ik_node.tasks.state import TreeState

_WITHIN = 1 - 1e-9  # of a velocity limit, so that rounding does not pass it


@inlined
def set_box(state: TreeState, q: Array, dt: float, radius: float) -> None:
    """Set the bounds of a step from q, and start at the nearest point within them."""
    for j in range(state.n):
        variable = state.variables[j]
        travel = min(state.speeds[j] * dt, radius) * _WITHIN
        lower = min(max(variable.lower, q[j] - travel), q[j] + travel)
        upper = min(max(variable.upper, q[j] - travel), q[j] + travel)
        state.seed[j] = lanes(q[j])
        state.lower[j] = lanes(lower)
        state.upper[j] = lanes(upper)
        state.q[j] = lanes(min(max(q[j], lower), upper))


@inlined
def fraction_in_time(state: TreeState, dt: float) -> float:
    """How much of the line from the seed to `state.q` the velocity limits allow, at most 1."""
    fraction = 1.0
    for j in range(state.n):
        distance = abs(lane(state.q[j] - state.seed[j], 0))
        travel = state.speeds[j] * dt * _WITHIN
        if distance > travel:
            fraction = min(fraction, travel / distance)
    return fraction


@inlined
def set_box_for_heavy_joints(
    state: TreeState, q: Array, dt: float, radius: float, fraction: float
) -> None:
    """Like `set_box`, but a heavy joint may go only this fraction of its way to `state.q`."""
    for j in range(state.n):
        state.centre[j] = q[j] + fraction * (state.q[j] - q[j])
    set_box(state, q, dt, radius)
    for j in range(state.n):
        if state.weights[j] > state.header[0].least_weight:
            end = minimum(maximum(state.centre[j], state.lower[j]), state.upper[j])
            state.lower[j] = minimum(state.q[j], end)
            state.upper[j] = maximum(state.q[j], end)
