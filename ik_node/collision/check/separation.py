"""Measuring between two solids at any poses, even if they overlap."""

import math
from typing import NamedTuple

import numpy as np

from ik_node.collision.check.containment import DIRECTIONS
from ik_node.collision.check.narrow import NOISE, load_distance
from ik_node.collision.solids.solids import Solid
from ik_node.model.poses import Array, inverse
from ik_node.simd.memory import address_of

_FIRST_SHIFT = 5e-4  # m
_TURNS = 4  # of a separating direction towards the normal that it leads to


class Nearest(NamedTuple):
    """The vectors are in the frame in which the poses were given."""

    distance: float  # m; for solids that overlap, minus the length of their separating shift
    point: Array  # of the first solid
    direction: Array  # from there to the second solid, or into it


class SolidPair:
    """Two solids at 4×4 poses in a common frame."""

    def __init__(self, a: Solid, T_a: Array, b: Solid, T_b: Array) -> None:
        self._solids = (a, b)  # which keeps their addresses valid
        self._addresses = (address_of(a.tree), address_of(b.tree))
        self._T_b = T_b
        self._T_b_a = inverse(T_b) @ T_a
        self._pose = self._T_b_a[:3].flatten("F")  # as the kernel takes it
        self._nearest = np.zeros(6)

    def distance(self, far: float = math.inf) -> float:
        """The distance in metres, or 0 in contact. A larger one than `far` is given as `far`."""
        return self._distance_after(np.zeros(3), far)

    def nearest(self, resolution: float) -> Nearest:
        """The distance, or the depth of the overlap to `resolution` metres, and where it is."""
        shift = np.zeros(3)
        if self.distance(resolution) < resolution:  # too close for a direction
            shift = self._shift_in_b(resolution)
            shift *= 1 + resolution / np.linalg.norm(shift)
        distance = self._distance_after(shift, math.inf)
        point, direction = self._nearest.reshape(2, 3)
        R = self._T_b[:3, :3]
        return Nearest(
            distance=distance + float(shift @ direction),
            point=R @ (point - shift) + self._T_b[:3, 3],
            direction=R @ direction,
        )

    def separating_shift(self, resolution: float) -> Array:
        """Roughly the shortest translation of the first solid that separates it from the second."""
        return np.asarray(self._T_b[:3, :3] @ self._shift_in_b(resolution))

    def _shift_in_b(self, resolution: float) -> Array:
        length = max(resolution, _FIRST_SHIFT)
        while max(gaps := [self._distance_after(length * n, length) for n in DIRECTIONS]) <= 0:
            length *= 2
        direction = DIRECTIONS[np.argmax(gaps)]
        length = self._shortest(direction, length, resolution)
        for _ in range(_TURNS):
            self._distance_after(length * direction, math.inf)
            normal = -self._nearest[3:]
            if normal @ direction > 1 - 1e-9 or not self._is_apart_after(length * normal):
                break
            direction = normal
            length = self._shortest(direction, length, resolution)
        return np.asarray(length * direction)

    def _shortest(self, direction: Array, long: float, resolution: float) -> float:
        """Bisect between no shift and one that is long enough."""
        short = 0.0
        while long - short > resolution:
            middle = (short + long) / 2
            if self._is_apart_after(middle * direction):
                long = middle
            else:
                short = middle
        return long

    def _is_apart_after(self, shift: Array) -> bool:
        return self._distance_after(shift, 10 * NOISE) == 10 * NOISE

    def _distance_after(self, shift: Array, far: float) -> float:
        """The shift of the first solid is in the second one's axes."""
        a, b = self._addresses
        self._pose[9:] = self._T_b_a[:3, 3] + shift
        return load_distance()(a, b, self._pose, far, NOISE, 0.0, self._nearest)


def shifted(T: Array, shift: Array) -> Array:
    """A copy of the pose, translated in its parent's axes."""
    T = T.copy()
    T[:3, 3] += shift
    return T
