"""The pose error e(q) = [p_d − p(q); a(R_d R(q)ᵀ)] in the target's frame, and its Jacobian J.

a(R) is the rotation vector of R, and (R_d, p_d) is the target.
"""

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
from ik_node.solver.state import ChainState

# The largest (error / precision)² of a solution. It is below 1, so that a solution is still within
# tolerance when the caller checks it with different rounding.
SUCCESS_BOUND = 1 - 1e-5


class PoseError(NamedTuple):
    position: Vector  # the two halves of e, without the part that is within the slack
    orientation: Vector
    E: Lanes  # ½eᵀe
    solved: Mask
    distance_squared: Lanes  # the whole error, including free axes
    rotation: Vector


@inlined
def evaluate(state: ChainState) -> PoseError:
    """The error at `state.q`. It leaves J in the state, with zero rows for axes within slack."""
    settings = state.settings[0]
    v = state.v
    w = state.w
    joints = int(state.mount[0].joints)
    R, p = forward(
        state.links, joints, state.R_target_mount[0], state.p_target_mount[0], state.q, v, w
    )
    a = algebra.rotation_vector(R)
    position = -p
    orientation = -a
    if settings.has_slack:
        position += minimum(maximum(p, -settings.position_slack), settings.position_slack)
        orientation += minimum(maximum(a, -settings.orientation_slack), settings.orientation_slack)
        orientation *= settings.orientation_weight
        position_rows = where(abs(p) >= settings.position_slack, 1.0, 0.0)
        orientation_rows = where(
            abs(a) >= settings.orientation_slack, settings.orientation_weight, 0.0
        )
        # The angle about a free axis stays large, and then ȧ differs from the angular velocity.
        k = rotation_bend(a)
        for j in range(state.n):
            v[j] *= position_rows
            w[j] = rotation_rate(a, k, w[j]) * orientation_rows
    x = position * settings.inverse_position_precision
    r = orientation * settings.inverse_orientation_precision
    return PoseError(
        position=position,
        orientation=orientation,
        E=0.5 * (dot(position, position) + dot(orientation, orientation)),
        solved=(dot(x, x) <= SUCCESS_BOUND) & (dot(r, r) <= SUCCESS_BOUND),
        distance_squared=dot(p, p),
        rotation=a,
    )


@inlined
def distance_and_angle(state: ChainState, error: PoseError) -> tuple[Lanes, Lanes]:
    """The whole error in metres and in radians, including free axes."""
    distance = sqrt(error.distance_squared) / state.settings[0].per_metre
    return distance, sqrt(dot(error.rotation, error.rotation))


def rotation_vector(R: ArrayLike) -> Array:
    """Convert a rotation matrix to a rotation vector.

    Args:
        R: A 3×3 rotation matrix.

    Returns:
        The unit axis times the angle in radians, which is at most π.

    Raises:
        RequestError: `R` is not a rotation matrix.
    """
    vector = np.empty(3)
    if not load_rotation_vector()(checked_array(R, (3, 3), "R"), vector):
        raise RequestError("R is no rotation: it scales, shears or mirrors")
    return vector


@entry(packed(2), packed(1))
def load_rotation_vector(R: Array, out: Array) -> bool:
    """Write R's rotation vector to `out`. Returns whether R is roughly a rotation."""
    rows = lanes(view(R, 0, MATRIX)[0])
    a = algebra.rotation_vector(transpose(rows))
    out[0] = lane(a.x, 0)
    out[1] = lane(a.y, 0)
    out[2] = lane(a.z, 0)
    x = rows.x
    y = rows.y
    skew = cross(x, y) - rows.z
    stretch = abs(dot(x, x) - 1.0) + abs(dot(y, y) - 1.0) + abs(dot(x, y))
    return bool(bits(sqrt(dot(skew, skew)) + stretch < 1e-2))
