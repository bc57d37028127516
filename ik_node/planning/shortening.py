"""Shortening a collision-free path, by passes of changes that each keep it collision-free.

OMPL's simplifier takes about three times as long to reach the same length.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ik_node.collision.check.free_space import EXTRA_CLEARANCES, FreeSpace
from ik_node.model.poses import Array

# Shares of the path's length:
_MIN_GAIN = 0.01  # what a change must save, to be worth its check
_MIN_GAIN_OF_PASS = 0.2  # what a pass must save, for another to follow


def length(*corners: Array) -> float:
    return sum(math.dist(a.tolist(), b.tolist()) for a, b in pairwise(corners))


def shortened(
    space: FreeSpace, corners: Array, extra_clearance: float, timed_out: Callable[[], bool]
) -> Array:
    """Shorten a path that keeps this extra clearance. After the timeout, nothing more changes."""

    def is_free(a: Array, b: Array, clearance: float) -> bool:
        return not timed_out() and space.is_free(a, b, clearance)

    path = _Polyline(is_free, corners, extra_clearance)
    path.skip_corners()
    while True:
        before = length(*path.corners)
        path.straighten_joints()
        path.skip_corners()
        path.cut_corners()
        path.skip_corners()
        if length(*path.corners) >= (1 - _MIN_GAIN_OF_PASS) * before:
            return np.array(path.corners)


class _Polyline:
    """A path, with the extra clearance of each segment.

    A new segment must keep as much as the best segment that it replaces. So a narrow passage does
    not make the rest of the path graze its obstacles.
    """

    def __init__(
        self, is_free: Callable[[Array, Array, float], bool], corners: Array, known: float
    ) -> None:
        self.corners = list(corners)
        self._is_free = is_free
        self._clearances = [
            next(extra for extra in EXTRA_CLEARANCES if extra <= known or is_free(a, b, extra))
            for a, b in pairwise(corners)
        ]

    def skip_corners(self) -> None:
        """Go from each corner straight to the last one that can be reached directly."""
        q = self.corners
        i = 0
        while i < len(q) - 2:
            for j in range(len(q) - 1, i + 1, -1):
                clearance = max(self._clearances[i:j])
                if self._is_free(q[i], q[j], clearance):
                    del q[i + 1 : j]
                    self._clearances[i:j] = [clearance]
                    break
            i += 1

    def straighten_joints(self) -> None:
        """Move each corner towards its chord, one joint at a time. Few joints need the detour."""
        q = self.corners
        min_gain = _MIN_GAIN * length(*q)
        for i in range(1, len(q) - 1):
            a = q[i - 1]
            b = q[i + 1]
            before, after = self._clearances[i - 1 : i + 1]
            old_length = length(a, q[i], b)
            on_chord = a + (b - a) * (length(a, q[i]) / old_length)
            bulge = q[i] - on_chord
            for joint in np.argsort(-np.abs(bulge)).tolist():
                for kept_share in (0.0, 0.5):
                    moved = q[i].copy()
                    moved[joint] = on_chord[joint] + kept_share * bulge[joint]
                    new_length = length(a, moved, b)
                    if new_length > old_length - min_gain:
                        break
                    if self._is_free(moved, b, after) and self._is_free(a, moved, before):
                        q[i] = moved
                        old_length = new_length
                        break

    def cut_corners(self) -> None:
        """Replace each corner by two, on the segments that meet there."""
        q = self.corners
        min_gain = _MIN_GAIN * length(*q)
        for i in range(len(q) - 2, 0, -1):
            clearance = max(self._clearances[i - 1 : i + 1])
            for share in (0.75, 0.5, 0.25):
                a = q[i] + share * (q[i - 1] - q[i])
                b = q[i] + share * (q[i + 1] - q[i])
                if length(a, q[i], b) - length(a, b) < min_gain:
                    break
                if self._is_free(a, b, clearance):
                    q[i : i + 1] = [a, b]
                    self._clearances.insert(i, clearance)
                    break
