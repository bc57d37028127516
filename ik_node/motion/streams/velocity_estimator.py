"""Estimating how often a stream's targets come, and how fast their solutions move."""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from ik_node.model.poses import Array

_WINDOW = 0.25  # s; targets further apart than this are separate, and not one target that moves
_LEAST_SILENCE = 0.025  # s after which a message can be overdue
_LEAST_INTERVAL = 1e-3  # s between two stamps that give a velocity


class VelocityEstimator:
    """Estimates the joint velocities from the last few solutions.

    Attributes:
        arrival: When the last message came.
        period: The smoothed time between messages, in s.
    """

    def __init__(self, now: float) -> None:
        self.arrival = now
        self.period = 0.0
        self._stamp = now
        self._solutions: deque[tuple[float, Array]] = deque(maxlen=6)

    def on_message(self, now: float, stamp: float | None) -> None:
        """Note a message. Its stamp, if any, gives a better velocity than its jittery arrival."""
        interval = now - self.arrival
        steady = 0 < self.period < _WINDOW and interval < _WINDOW
        self.period = (3 * self.period + interval) / 4 if steady else interval
        self.arrival = now
        self._stamp = now if stamp is None else stamp

    def on_solution(self, q: Array) -> None:
        """Note the first solution of the last message."""
        if not self._solutions or self._stamp != self._solutions[-1][0]:
            self._solutions.append((self._stamp, q))

    def overdue(self, now: float) -> bool:
        """Whether the next message should have come by now."""
        return now - self.arrival > max(1.5 * min(self.period, _WINDOW), _LEAST_SILENCE)

    def velocity(self) -> Array | None:
        """Return the mean velocity. It is None after a single jump, and once the target halts."""
        recent = [(time, q) for time, q in self._solutions if 0 <= self._stamp - time < _WINDOW]
        if len(recent) < 3 or self.period >= _WINDOW:
            return None
        if any(later[0] - earlier[0] < _LEAST_INTERVAL for earlier, later in pairwise(recent)):
            return None
        spans = (recent[0], recent[-1]), (recent[-2], recent[-1]), (recent[-3], recent[-2])
        velocity = list(map(_borne_out, *(_slopes(*span) for span in spans)))
        return np.array(velocity) if any(velocity) else None


def _slopes(earlier: tuple[float, Array], later: tuple[float, Array]) -> list[float]:
    return list(((later[1] - earlier[1]) / (later[0] - earlier[0])).tolist())


def _borne_out(mean: float, last: float, before_last: float) -> float:
    """One joint's mean velocity, as far as both of its last two steps bear it out."""
    direction = math.copysign(1.0, mean)
    bound = 1.5 * max(min(direction * last, direction * before_last), 0.0)
    return direction * min(abs(mean), bound)
