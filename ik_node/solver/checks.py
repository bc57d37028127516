"""Checks of the arguments that both solvers take. Each raises `RequestError`."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.chain import Chain
from ik_node.model.poses import Array, checked_array, checked_pose

# Beyond these values, a double is too coarse to meet a tolerance.
MAX_SEED = 1e9  # rad or m
MAX_POSITION = 1e12  # m

POSE_ROUNDING = 1e-6  # the kernels accept a matrix that is this close to a pose


def as_float(value: object) -> float:
    """Convert a real number. Anything else gives NaN, which fails every range check."""
    if not isinstance(value, float | Real):  # testing for `float` first is faster
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def checked_target(target: ArrayLike, what: str = "target") -> Array:
    """A copy of a 4×4 pose, with its rotation made exactly orthonormal."""
    T = checked_pose(target, what)
    if not math.hypot(*T[:3, 3]) < MAX_POSITION:
        raise RequestError(f"{what} must lie within {MAX_POSITION:g} m, not at {T[:3, 3]}")
    return T


def is_exact_pose(T: Array) -> bool:
    """Whether the kernels accept this array as it is. Much faster than `checked_target`."""
    if T.shape != (4, 4):
        return False
    (xx, yx, zx, px), (xy, yy, zy, py), (xz, yz, zz, pz), last_row = T.tolist()
    deviation = (
        math.dist((xy * yz - xz * yy, xz * yx - xx * yz, xx * yy - xy * yx), (zx, zy, zz))
        + abs(math.hypot(xx, xy, xz) - 1)
        + abs(math.hypot(yx, yy, yz) - 1)
        + abs(xx * yx + xy * yy + xz * yz)
        + math.dist(last_row, (0, 0, 0, 1))
    )
    return bool(deviation < POSE_ROUNDING / 4 and math.hypot(px, py, pz) < MAX_POSITION)


def checked_seed(seed: ArrayLike, chain: Chain) -> Array:
    """A copy of the seed, clamped to the joint limits."""
    q = clamped(checked_array(seed, chain.lower.shape, "seed"), chain)
    largest = max(map(abs, q.tolist()))
    if largest > MAX_SEED:
        raise RequestError(f"seed must lie within ±{MAX_SEED:g}, but holds {largest:g}")
    return q


def clamped(q: Array, chain: Chain) -> Array:
    """q within the joint limits. For so few numbers, `np.clip` is slower."""
    return np.minimum(np.maximum(q, chain.lower), chain.upper)


def check_scene(scene: object) -> None:
    if scene is not None and not hasattr(scene, "contact"):
        raise RequestError(f"scene must be an ik_node.collision.Scene, not {scene!r:.80}")
