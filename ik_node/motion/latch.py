"""Whether the pose topic is obeyed.

A halt holds until it is released, and a goal releases it. But a stream that a goal displaces must
not pull the arm back when the goal ends, nor when any later goal does while the stream goes on.
"""

import math

_RECENT = 2.0  # seconds within which a pose counts as part of a running stream


class Latch:
    def __init__(self) -> None:
        self.halted = False
        self._heard = -math.inf
        self._stream_before_goal = self._displaced = False

    def hear_pose(self, now: float, during_goal: bool) -> None:
        self._heard = now
        self._displaced |= during_goal and self._stream_before_goal

    def begin_goal(self, now: float, following: bool, replaces_goal: bool) -> None:
        """An explicit goal sets out."""
        if not replaces_goal:
            self._stream_before_goal, self._displaced = now - self._heard < _RECENT, following
        self.halted = False

    def end_goal(self) -> None:
        self.halted = self._displaced

    def release(self) -> None:
        self.halted = self._displaced = self._stream_before_goal = False
