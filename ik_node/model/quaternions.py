"""Between quaternions (x, y, z, w) and rotations, in closed form.

On a call of the service, NumPy and transforms3d would take longer over these than the solve takes.
"""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T", float, NDArray[np.float64])


def rotation_rows(x: T, y: T, z: T, w: T) -> list[list[T]]:
    """The rows of the rotation, for a quaternion of any length but 0; or for arrays of them."""
    s = 2 / (x * x + y * y + z * z + w * w)
    return [
        [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
        [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
        [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
    ]


def unit_quaternion(R: Sequence[Sequence[float]]) -> tuple[float, float, float, float]:
    """With w ≥ 0. Each row below is the quaternion times 4x, 4y, 4z or 4w: take the longest."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = R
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
