"""The pose error e(q) = [p_d − p(q); a(R_d R(q)ᵀ)] in the target's frame, and its Jacobian."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model import algebra
from ik_node.model.algebra import cross, dot, sincos, transpose
from ik_node.model.kinematics import forward
from ik_node.model.poses import Array, checked_array
from ik_node.simd.compiled import entry, kernel, packed
from ik_node.simd.lanes import (
    Lanes,
    Mask,
    Vector,
    bits,
    lane,
    lanes,
    maximum,
    minimum,
    sqrt,
    where,
)
from ik_node.simd.memory import MATRIX, view
from ik_node.solver.state import State

_INSIDE = 1 - 1e-5  # so that another's rounding cannot put a success outside the tolerance


class Error(NamedTuple):
    position: Vector  # e: what exceeds the slack
    orientation: Vector
    E: Lanes  # ½eᵀe
    solved: Mask
    distance_squared: Lanes  # the whole error, whatever the goal leaves free
    rotation: Vector


@kernel
def evaluate(state: State) -> Error:
    """The error at `state.q`. Leaves J in the state, with zero rows for axes that have room."""
    goal, v, w = state.settings[0], state.v, state.w
    R, p = lanes(state.R_target_base[0]), state.p_target_base[0]
    R, p = forward(state.segments, int(goal.joints), R, p, state.q, state.n, v, w)
    a = algebra.rotation_vector(R)
    position, orientation = -p, -a
    if goal.partial:
        position += minimum(maximum(p, -goal.position_slack), goal.position_slack)
        orientation += minimum(maximum(a, -goal.orientation_slack), goal.orientation_slack)
        orientation *= goal.orients
        position_rows = where(abs(p) >= goal.position_slack, 1.0, 0.0)
        orientation_rows = where(abs(a) >= goal.orientation_slack, goal.orients, 0.0)
        # About a free axis the angle stays large, and then ȧ = ω − ½ a×ω + k a×(a×ω), not ω.
        half = maximum(0.5 * sqrt(dot(a, a)), 1e-4)
        s, c = sincos(half)
        k = (s - half * c) / (4.0 * half * half * s)
        for j in range(state.n):
            turn = cross(a, w[j])
            v[j] *= position_rows
            w[j] = (w[j] - 0.5 * turn + k * cross(a, turn)) * orientation_rows
    x, r = position * goal.position_strictness, orientation * goal.orientation_strictness
    solved = (dot(x, x) <= _INSIDE) & (dot(r, r) <= _INSIDE)
    E = 0.5 * (dot(position, position) + dot(orientation, orientation))
    return Error(position, orientation, E, solved, dot(p, p), a)


def rotation_vector(R: ArrayLike) -> Array:
    """The axis of a 3×3 rotation matrix times its angle, which is at most π."""
    matrix, vector = checked_array(R, (3, 3), "R"), np.empty(3)
    if not load_rotation_vector()(matrix, vector):
        raise RequestError("R is no rotation: it scales, shears or mirrors")
    return vector


@entry(packed(2), packed(1))
def load_rotation_vector(R: Array, out: Array) -> bool:
    rows = lanes(view(R, 0, MATRIX)[0])
    x, y = rows.x, rows.y
    skew = cross(x, y) - rows.z
    a = algebra.rotation_vector(transpose(rows))
    out[0], out[1], out[2] = lane(a.x, 0), lane(a.y, 0), lane(a.z, 0)
    stretch = abs(dot(x, x) - 1.0) + abs(dot(y, y) - 1.0) + abs(dot(x, y))
    return bool(bits(sqrt(dot(skew, skew)) + stretch < 1e-2))
