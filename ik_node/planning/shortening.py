"""Shortening a free path, by passes of changes that each keep it free.

OMPL's simplifier takes about three times as long for the same length.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ik_node.collision.check.free_space import EXTRA_CLEARANCES, FreeSpace
from ik_node.model.poses import Array

_LEAST_GAIN = 0.01  # of the path's length: what a change must save to be worth its check
_AGAIN = 0.2  # what a pass must save to be worth another


def length(*corners: Array) -> float:
    return sum(math.dist(a.tolist(), b.tolist()) for a, b in pairwise(corners))


def shortened(space: FreeSpace, q: Array, room: float, ended: Callable[[], bool]) -> Array:
    """`q` are the corners of a path that has `room`. Once `ended`, it changes no more."""
    path = _Polyline(lambda a, b, room: not ended() and space.is_free(a, b, room), q, room)
    path.skip_corners()
    while True:
        before = length(*path.corners)
        path.straighten_joints()
        path.skip_corners()
        path.cut_corners()
        path.skip_corners()
        if length(*path.corners) >= (1 - _AGAIN) * before:
            return np.array(path.corners)


class _Polyline:
    """A new segment must have as much room as the best that it replaces. So a narrow passage does
    not make the rest of the path graze its obstacles."""

    def __init__(self, is_free: Callable[[Array, Array, float], bool], q: Array, room: float):
        self.corners, self._is_free = list(q), is_free
        self._rooms = [
            next(more for more in EXTRA_CLEARANCES if more <= room or is_free(a, b, more))
            for a, b in pairwise(q)
        ]

    def skip_corners(self) -> None:
        """Go from each corner straight to the last one in sight."""
        q, i = self.corners, 0
        while i < len(q) - 2:
            for j in range(len(q) - 1, i + 1, -1):
                if self._is_free(q[i], q[j], room := max(self._rooms[i:j])):
                    q[i + 1 : j], self._rooms[i:j] = [], [room]
                    break
            i += 1

    def straighten_joints(self) -> None:
        """Move each corner towards its chord a joint at a time, since few joints need a detour."""
        q, least = self.corners, _LEAST_GAIN * length(*self.corners)
        for i in range(1, len(q) - 1):
            a, b, (before, after) = q[i - 1], q[i + 1], self._rooms[i - 1 : i + 1]
            old = length(a, q[i], b)
            chord = a + (b - a) * (length(a, q[i]) / old)
            bulge = q[i] - chord
            for joint in np.argsort(-np.abs(bulge)).tolist():
                for left in (0.0, 0.5):
                    moved = q[i].copy()
                    moved[joint] = chord[joint] + left * bulge[joint]
                    if (new := length(a, moved, b)) > old - least:
                        break
                    if self._is_free(moved, b, after) and self._is_free(a, moved, before):
                        q[i], old = moved, new
                        break

    def cut_corners(self) -> None:
        """Replace each corner by two, on the segments that meet there."""
        q, least = self.corners, _LEAST_GAIN * length(*self.corners)
        for i in range(len(q) - 2, 0, -1):
            room = max(self._rooms[i - 1 : i + 1])
            for share in (0.75, 0.5, 0.25):
                a, b = q[i] + share * (q[i - 1] - q[i]), q[i] + share * (q[i + 1] - q[i])
                if length(a, q[i], b) - length(a, b) < least:
                    break
                if self._is_free(a, b, room):
                    q[i : i + 1] = a, b
                    self._rooms.insert(i, room)
                    break
