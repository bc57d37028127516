"""A simulated depth camera. MuJoCo casts its rays."""

import math
from collections.abc import Mapping, Sequence

import mujoco
import numpy as np
from numpy.typing import NDArray
from transforms3d.quaternions import mat2quat

from ik_node.collision.shapes.geometry import Shape
from ik_node.model.description import Description
from ik_node.model.poses import Array
from ik_node.sim.mujoco_model import add_shape
from ik_node.sim.optics import Optics

_NEAREST = 0.1  # m
_FARTHEST = 6.0  # m
_EDGE = 0.05  # m between the depths of two pixels side by side


class DepthCamera:
    """Sees these shapes. Its frame is an optical one: z ahead, x to the right, and y down."""

    def __init__(
        self, optics: Optics, shapes: Sequence[Shape], description: Description, seed: int = 0
    ) -> None:
        self._optics = optics
        self._shapes = shapes
        self._rng = np.random.default_rng(seed)
        spec = mujoco.MjSpec()
        for shape in shapes:
            add_shape(spec, spec.worldbody.add_body(mocap=True), shape, description)
        self._model = spec.compile()
        self._data = mujoco.MjData(self._model)
        pixel = 2 * math.tan(optics.field_of_view / 2) / optics.width
        x, y = (pixel * (np.arange(n) - (n - 1) / 2) for n in (optics.width, optics.height))
        self._rays = np.dstack([*np.meshgrid(x, y), np.ones((len(y), len(x)))])

    def points(self, T_root_camera: Array, links: Mapping[str, Array]) -> NDArray[np.float32]:
        """Take a frame, with the links at these poses. It is H×W×3, with NaN for no measurement."""
        depths = self._true_depths(T_root_camera, links)
        depths += self._rng.normal(size=depths.shape) * self._optics.depth_noise * depths**2
        step = np.diff(depths, axis=1, append=np.nan)
        strays = (np.abs(step) > _EDGE) & (self._rng.random(step.shape) < self._optics.stray_share)
        depths[strays] += self._rng.random(np.count_nonzero(strays)) * step[strays]
        return np.asarray(self._rays * depths[..., None], dtype=np.float32)

    def _true_depths(self, T_root_camera: Array, links: Mapping[str, Array]) -> Array:
        for i, shape in enumerate(self._shapes):
            T = links[shape.link]
            self._data.mocap_pos[i] = T[:3, 3]
            self._data.mocap_quat[i] = mat2quat(T[:3, :3])
        mujoco.mj_kinematics(self._model, self._data)
        count = self._rays.size // 3
        depths = np.empty(count)  # in lengths of a ray, whose z is 1
        mujoco.mj_multiRay(
            m=self._model,
            d=self._data,
            pnt=T_root_camera[:3, 3].copy(),
            vec=(self._rays @ T_root_camera[:3, :3].T).ravel(),
            geomgroup=None,
            flg_static=True,
            bodyexclude=-1,
            geomid=np.empty(count, dtype=np.int32),
            dist=depths,
            normal=None,
            nray=count,
            cutoff=_FARTHEST,
        )
        depths[(depths < _NEAREST) | (depths > _FARTHEST)] = np.nan
        return depths.reshape(self._rays.shape[:2])
