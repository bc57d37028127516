"""Whether the pose topic is obeyed.

A halt holds until it is released, and a goal releases it. But a stream that a goal displaces must
not pull the arm back when the goal ends, nor when any later goal does while the stream goes on.
"""

import math

_RECENT = 2.0  # seconds within which a pose counts as part of a running stream


class Latch:
    def __init__(self) -> None:
        self.halted = False
        self.heard, self._period = -math.inf, math.inf
        self._stream_before_goal = self._displaced = False

    def hear_pose(self, now: float, during_goal: bool) -> None:
        gap = now - self.heard
        if during_goal:
            self._displaced |= self._stream_before_goal
        elif (
            self._stream_before_goal
        ):  # the goal may have fitted between two poses of a slow stream
            self.halted |= gap < 1.5 * self._period < 1.5 * _RECENT
            self._stream_before_goal = False
        self.heard, self._period = now, gap

    def begin_goal(self, now: float, following: bool, replaces_goal: bool) -> None:
        """An explicit goal sets out."""
        if not replaces_goal:
            self._stream_before_goal, self._displaced = now - self.heard < _RECENT, following
        self.halted = False

    def end_goal(self) -> None:
        self.halted = self._displaced

    def release(self) -> None:
        self.halted = self._displaced = self._stream_before_goal = False
