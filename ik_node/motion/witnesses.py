"""Which joints show how far a command has got."""

import numpy as np
from numpy.typing import NDArray

from ik_node.model.poses import Array
from ik_node.motion.trajectory import Trajectory

_GRIPPING = 0.3  # seconds for which a spare joint stands before it counts as having met something


class Witnesses:
    """The chain's do. So does a spare joint that the command moves, until it stops short: a gripper
    that grips is not behind."""

    def __init__(self, n: int, path: Trajectory, q: Array) -> None:
        self._n, self._anchor, self._still = n, q[n:].copy(), np.zeros(len(q) - n)
        self.mask: NDArray[np.bool_] = np.ones(len(q), dtype=bool)
        self.expect(path)

    def expect(self, path: Trajectory) -> None:
        self._commanded = np.ptp(path.states[:, 0, self._n :], axis=0) > 0
        self.mask[self._n :] = self._commanded & (self._still < _GRIPPING)

    def observe(self, q: Array, elapsed: float, resolution: float, under_way: bool) -> None:
        """Standing counts only once the motion is `under_way`, which a slider may delay."""
        if not len(self._anchor):
            return
        moved = np.abs(q[self._n :] - self._anchor) > resolution
        self._anchor[moved] = q[self._n :][moved]
        self._still = np.where(moved | ~self._commanded, 0.0, self._still + elapsed * under_way)
        self.mask[self._n :] = self._commanded & (self._still < _GRIPPING)
