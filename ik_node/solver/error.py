"""The pose error e(q) = [p_d − p(q); a(R_d R(q)ᵀ)] in the target's frame, and its Jacobian."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model import algebra
from ik_node.model.algebra import cross, dot, rotation_bend, rotation_rate, transpose
from ik_node.model.kinematics import forward
from ik_node.model.poses import Array, checked_array
from ik_node.simd.compiled import entry, inlined, packed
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

SUCCESS_BOUND = 1 - 1e-5  # under 1, so that a success survives the caller's own rounding


class Error(NamedTuple):
    position: Vector  # e: what exceeds the slack
    orientation: Vector
    E: Lanes  # ½eᵀe
    solved: Mask
    distance_squared: Lanes  # the whole error, free axes included
    rotation: Vector


@inlined
def evaluate(state: State) -> Error:
    """The error at `state.q`. Leaves J in the state, with zero rows for axes within their slack."""
    settings, v, w = state.settings[0], state.v, state.w
    R, p = state.R_target_mount[0], state.p_target_mount[0]
    R, p = forward(state.links, int(state.mount[0].joints), R, p, state.q, v, w)
    a = algebra.rotation_vector(R)
    position, orientation = -p, -a
    if settings.has_slack:
        position += minimum(maximum(p, -settings.position_slack), settings.position_slack)
        orientation += minimum(maximum(a, -settings.orientation_slack), settings.orientation_slack)
        orientation *= settings.orientation_weight
        position_rows = where(abs(p) >= settings.position_slack, 1.0, 0.0)
        orientation_rows = where(
            abs(a) >= settings.orientation_slack, settings.orientation_weight, 0.0
        )
        k = rotation_bend(a)  # about a free axis the angle stays large, and then ȧ is not ω
        for j in range(state.n):
            v[j] *= position_rows
            w[j] = rotation_rate(a, k, w[j]) * orientation_rows
    x, r = (
        position * settings.inverse_position_precision,
        orientation * settings.inverse_orientation_precision,
    )
    solved = (dot(x, x) <= SUCCESS_BOUND) & (dot(r, r) <= SUCCESS_BOUND)
    E = 0.5 * (dot(position, position) + dot(orientation, orientation))
    return Error(position, orientation, E, solved, dot(p, p), a)


@inlined
def lengths(state: State, error: Error) -> tuple[Lanes, Lanes]:
    """The whole distance in metres, and the whole angle."""
    distance = sqrt(error.distance_squared) / state.settings[0].per_metre
    return distance, sqrt(dot(error.rotation, error.rotation))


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
