"""The settings and the pose of a simulated depth camera. They need no MuJoCo."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ik_node.config.motion_settings import setting
from ik_node.model.poses import Array


@dataclass(frozen=True)
class Optics:
    """Each field is a parameter of `sim_camera`."""

    width: int = setting(160, "The pixels in a row.", (2, 4096))
    height: int = setting(120, "The number of rows.", (2, 4096))
    field_of_view: float = setting(1.0, "From the left to the right, in rad.", (0.1, 3.0))
    depth_noise: float = setting(
        0.0015, "Its standard deviation at 1 m. It grows with the square of the depth.", (0.0, 1.0)
    )
    stray_share: float = setting(
        0.2, "The share of the pixels at an edge that land between its two depths.", (0.0, 1.0)
    )


def looking_at(eye: ArrayLike, target: ArrayLike) -> Array:
    """The pose of an upright camera at `eye`."""
    ahead = np.subtract(target, eye, dtype=np.float64)
    ahead /= np.linalg.norm(ahead)
    right = np.cross(ahead, (1e-9, 0.0, 1.0))
    right /= np.linalg.norm(right)
    T = np.eye(4)
    T[:3] = np.column_stack([right, np.cross(ahead, right), ahead, eye])
    return T
