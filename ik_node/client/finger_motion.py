"""Telling from their measured positions whether a gripper's fingers move."""

import math

REST_TIME = 0.15  # s; Franka's hand is measured at 15 Hz
_REST_SHARE = 0.01  # of the stroke


class FingerMotion:
    """The fingers rest while they have moved by less than 1% of the stroke in `REST_TIME`.

    They are taken to rest at the first position. A `stroke` of 0 is unknown.
    """

    def __init__(self, stroke: float, position: float | None) -> None:
        self._least_move = _REST_SHARE * (abs(stroke) or 1.0)
        self._position = position  # at which they last moved
        self._moved_at = -math.inf

    def rests(self, now: float, position: float | None) -> bool:
        """Take the next measurement. Fingers that are not measured may be moving."""
        before = self._position
        if position is None or before is None or abs(position - before) > self._least_move:
            self._position = position
            self._moved_at = now
        return now - self._moved_at >= REST_TIME
