"""Lifting a sagging arm onto its goal, by an offset on its command."""

import math

import numpy as np

from ik_node.model.poses import Array

_ATTEMPTS = 5  # friction may swallow the first
_IMPROVEMENT = 0.8  # times the least miss so far, below which an offset has helped


class SagCorrection:
    """Chooses the offsets for one plan. `bound` is the largest, in rad or m."""

    def __init__(self, bound: float) -> None:
        self._bound = bound
        self._attempts = 0
        self._least_miss = math.inf
        self._best_offset: Array | None = None

    @property
    def has_begun(self) -> bool:
        return self._attempts > 0

    def next_offset(self, offset: Array, miss: Array) -> Array | None:
        """Return the offset to try next, for joints that rest `miss` short. None gives up.

        Before it gives up, it takes back what has not helped, which may press on something.
        """
        if self._attempts > _ATTEMPTS:
            return None
        if (size := np.abs(miss).max()) < _IMPROVEMENT * self._least_miss:
            self._least_miss = size
            self._best_offset = offset
        self._attempts += 1
        if self._attempts <= _ATTEMPTS and np.abs(offset + miss).max() <= self._bound:
            return offset + miss
        self._attempts = _ATTEMPTS + 1
        return None if self._best_offset is offset else self._best_offset
