"""Judges the setpoints that a velocity controller gets. It shares no code with the node."""

import math
from collections import deque

import numpy as np

from support.motion_judge import rate_passed

LONGEST_GAP = 0.11  # s between setpoints: a period, and the delay that the manual allows
_NOTICING_TIME = 0.3  # s within which the joint states show that the arm has stood


class VelocityJudge:
    """The setpoints keep the limits of velocity, acceleration and jerk.

    They may drop to exact zeros at once in two cases: after a stall of the node, where they must,
    and for an arm that stands already, since it is held still or its controller is inactive.
    """

    def __init__(self, limits):
        self.standing_at = -math.inf
        self._limits = limits
        self._recent = deque(maxlen=3)

    @property
    def moving(self):
        return bool(self._recent) and self._recent[-1][1].any()

    def overdue(self, now):
        """Whether the arm keeps a velocity that a tick should have replaced."""
        return self.moving and now - self._recent[-1][0] > 0.015

    def violations(self, now, velocity, speed_limit):
        stalled = self.moving and now - self._recent[-1][0] > LONGEST_GAP + 1e-6
        if stalled and velocity.any():
            return ["a velocity after a stall"]
        if not velocity.any():
            at_gap = self.moving and now - self._recent[-1][0] > LONGEST_GAP - 1e-6
            if at_gap or now - self.standing_at < _NOTICING_TIME:
                self._recent.clear()
        if self._recent and now == self._recent[-1][0]:
            _, earlier = self._recent.pop()
            if (earlier != velocity).any():
                return ["two velocities at one time"]
        self._recent.append((now, velocity))
        times = np.array([time for time, _ in self._recent])
        velocities = np.array([values for _, values in self._recent])
        accelerations = np.diff(velocities, axis=0) / np.diff(times)[:, None]
        jerks = np.diff(accelerations, axis=0) / (np.ptp(times) / 2 or 1.0)
        return [
            *rate_passed("velocity", velocity, speed_limit),
            *rate_passed("acceleration", accelerations[-1:], self._limits.acceleration),
            *rate_passed("jerk", jerks, self._limits.jerk),
        ]
