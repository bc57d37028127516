"""Converting between quaternions (x, y, z, w) and rotation matrices.

For one pose, NumPy and transforms3d would take longer to do this than the solver takes to solve it.
"""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T", float, NDArray[np.float64])


def rotation_rows(x: T, y: T, z: T, w: T) -> list[list[T]]:
    """The rows of the rotation matrix for a nonzero quaternion. The parts may be arrays."""
    s = 2 / (x * x + y * y + z * z + w * w)
    return [
        [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
        [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
        [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
    ]


def unit_quaternion(R: Sequence[Sequence[float]]) -> tuple[float, float, float, float]:
    """The quaternion for a rotation matrix, with w ≥ 0."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = R
    # These are the quaternion times 4x, 4y, 4z and 4w. The longest is the most accurate.
    rows = (
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    diagonal = rows[0][0], rows[1][1], rows[2][2], rows[3][3]
    x, y, z, w = rows[diagonal.index(max(diagonal))]
    length = math.copysign(math.hypot(x, y, z, w), w)
    return x / length, y / length, z / length, w / length
