"""A low-pass filter for a shaky stream of poses or joint values."""

import math

import numpy as np

from ik_node.model.poses import Array

_STAGE_CUTOFF = 1 / math.sqrt(math.sqrt(2) - 1)  # of each stage, relative to that of both together


class TargetFilter:
    """Two first-order stages, which never overshoot. They delay a target by 0.2 s / cutoff."""

    def __init__(self) -> None:
        self._stages: list[Array] = []
        self._time = 0.0

    def smoothed(self, target: Array, now: float, cutoff: float) -> Array:
        """Filter the next target. `cutoff` is in Hz, and 0 turns the filter off."""
        kept = math.exp(-math.tau * _STAGE_CUTOFF * cutoff * (now - self._time))
        self._time = now
        if not (cutoff and self._stages) or np.abs(self._stages[1] - target).max() < 1e-7:
            self._stages = [target, target]
            return target
        first = target + kept * (self._stages[0] - target)
        self._stages = [first, first + kept * (self._stages[1] - first)]
        return as_target(self._stages[1])


def as_target(blend: Array) -> Array:
    """Make a weighted sum of targets a valid target. Poses get the nearest rotation matrices."""
    if blend.ndim == 1:
        return blend
    U, _, Vt = np.linalg.svd(blend[:, :3, :3])
    U[..., 2] *= np.linalg.det(U @ Vt)[:, None]
    poses = blend.copy()
    poses[:, :3, :3] = U @ Vt
    return poses
