"""Poses as 4×4 matrices, and the checks that numbers from outside must pass.

`T_a_b` is the pose of b in a, so that `T_a_c = T_a_b @ T_b_c`.
"""

import math
from collections.abc import Iterable, Sequence, Sized

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ik_node.errors import RequestError
from ik_node.model.quaternions import rotation_rows

Array = NDArray[np.float64]

QUATERNION_SLACK = 0.05  # allowed error in its length: (0.7, 0, 0, 0.7) passes
_ROTATION_SLACK = 1e-3  # allowed error in a matrix: one typed with four decimals passes


def pose_from_rpy(xyz: ArrayLike, rpy: Sequence[float]) -> Array:
    """Trans(xyz)·Rz(yaw)·Ry(pitch)·Rx(roll), as in a URDF."""
    # Written out, because clients use this in ROS's own Python, where transforms3d may not load.
    cr, cp, cy = map(math.cos, rpy)
    sr, sp, sy = map(math.sin, rpy)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return _pose(xyz, rows)


def pose_from_quaternion(xyz: ArrayLike, xyzw: Sequence[float]) -> Array:
    """The pose for a position and a quaternion of any length. A zero quaternion is no rotation."""
    x, y, z, w = xyzw
    return _pose(xyz, rotation_rows(x, y, z, w) if math.hypot(*xyzw) > 1e-8 else np.eye(3))


def _pose(position: ArrayLike, rotation: ArrayLike) -> Array:
    T = np.eye(4)
    T[:3, :3] = rotation
    T[:3, 3] = position
    return T


def inverse(T_a_b: Array) -> Array:
    """Invert a pose, giving T_b_a."""
    R_b_a = T_a_b[:3, :3].T
    return _pose(-R_b_a @ T_a_b[:3, 3], R_b_a)


def pose_distance(T_a: Array, T_b: Array) -> tuple[float, float]:
    """The distance in metres, and the angle in radians, between two poses."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (T_a[:3, :3].T @ T_b[:3, :3]).tolist()
    angle = math.atan2(math.hypot(zy - yz, xz - zx, yx - xy), xx + yy + zz - 1)
    return math.dist(T_a[:3, 3].tolist(), T_b[:3, 3].tolist()), angle


def worst_distance(poses: Iterable[Array], others: Iterable[Array]) -> tuple[float, float]:
    """The largest distance and the largest angle between corresponding poses of two lists."""
    metres, radians = zip(*map(pose_distance, poses, others), strict=True)
    return max(metres), max(radians)


def max_difference(a: Array, b: Array) -> float:
    """The largest difference in any joint. For one row, NumPy's own `max` takes much longer."""
    return float(max(map(abs, (a - b).tolist())))


def z_onto(axis: Array) -> Array:
    """A 4×4 rotation that takes z onto the unit vector `axis`."""
    z = axis.tolist()
    least_parallel = [0.0, 0.0, 0.0]
    least_parallel[np.abs(axis).argmin()] = 1.0
    normal = _cross(z, least_parallel)
    y = [value / math.hypot(*normal) for value in normal]
    return _pose(0.0, list(zip(_cross(y, z), y, z, strict=True)))


def _cross(a: Sequence[float], b: Sequence[float]) -> list[float]:
    """a × b. For one pair of vectors, `np.cross` is far slower."""
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]


def check_quaternion(xyzw: Sequence[float], what: str) -> None:
    """Raise RequestError unless the length is about 1. In ROS, `{x: 1}` means (1, 0, 0, 1)."""
    length = math.hypot(*xyzw)
    if not abs(length - 1) <= QUATERNION_SLACK:
        values = ", ".join(f"{value:g}" for value in xyzw)
        problem = f"has length {length:.3g}, not 1" if math.isfinite(length) else "is not finite"
        raise RequestError(
            f"{what}: the quaternion (x, y, z, w) = ({values}) {problem}; "
            "give all four, as w defaults to 1"
        )


def checked_array(
    values: ArrayLike,
    shape: tuple[int, ...],
    what: str,
    or_rows: bool = False,
    or_nan: bool = False,
) -> Array:
    """Check that the values are finite numbers in this shape, and return a float64 copy.

    `or_rows` also allows N rows of that shape, and `or_nan` allows NaN. Raises a RequestError that
    calls the values `what`.
    """
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise RequestError(f"{what} must be numbers in shape {shape}: {values!r:.80}") from None
    if array.shape != shape and not (or_rows and array.shape[1:] == shape):
        rows = ", or N rows of that" if or_rows else ""
        raise RequestError(f"{what} must have shape {shape}{rows}, not {array.shape}")
    good = ~np.isinf(array) if or_nan else np.isfinite(array)
    if np.count_nonzero(good) < good.size:  # which is quicker than `all`
        raise RequestError(f"{what} must be finite, but holds {array[~good][0]}")
    return array


def checked_rows(rows: ArrayLike, length: int, what: str) -> Array:
    """As `checked_array`, for any number of rows of joint positions."""
    if not isinstance(rows, Sized) or getattr(rows, "ndim", 2) == 0:
        raise RequestError(f"{what} must be rows of joint positions, not {rows!r:.80}")
    return checked_array(rows, (len(rows), length), what)


def checked_pose(values: ArrayLike, what: str) -> Array:
    """Check a 4×4 pose, and return a copy with an exact rotation. Raises RequestError."""
    T = checked_array(values, (4, 4), what)
    if np.abs(T[3] - (0, 0, 0, 1)).max() > _ROTATION_SLACK:
        raise RequestError(f"{what} must end in the row (0, 0, 0, 1), not {T[3]}; transposed?")
    U, stretch, Vt = np.linalg.svd(T[:3, :3])
    if np.abs(stretch - 1).max() > _ROTATION_SLACK or np.linalg.det(T[:3, :3]) < 0:
        raise RequestError(f"{what} holds no rotation: its 3×3 block scales, shears or mirrors")
    return _pose(T[:3, 3], U @ Vt)
