"""How often a stream's poses come, and how fast they move the joints."""

from collections import deque

import numpy as np

from ik_node.model.poses import Array

_WINDOW = 0.25  # s; poses further apart than this are separate targets, and not one that moves
_LEAST_SILENCE = 0.025  # s


class VelocityEstimator:
    def __init__(self, now: float) -> None:
        self.arrival, self.period = now, 0.0  # of the last pose, and between poses
        self._stamp = now
        self._solutions: deque[tuple[float, Array]] = deque(maxlen=6)

    def on_pose(self, now: float, stamp: float | None) -> None:
        """A stamp tells the target's speed better than the arrival, which jitters."""
        gap = now - self.arrival
        steady = 0 < self.period < _WINDOW and gap < _WINDOW
        self.period = (3 * self.period + gap) / 4 if steady else gap
        self.arrival, self._stamp = now, now if stamp is None else stamp

    def on_solution(self, q: Array) -> None:
        if not self._solutions or self._stamp != self._solutions[-1][0]:
            self._solutions.append((self._stamp, q))

    def overdue(self, now: float) -> bool:
        """Whether the next pose should have come."""
        return now - self.arrival > max(1.5 * min(self.period, _WINDOW), _LEAST_SILENCE)

    def velocity(self) -> Array | None:
        """The solution's mean velocity. There is none after a single jump, nor once it halts."""
        recent = [s for s in self._solutions if 0 <= self._stamp - s[0] < _WINDOW]
        times, postures = np.array([t for t, _ in recent]), np.array([q for _, q in recent])
        if len(recent) < 3 or np.diff(times).min() < 1e-3 or self.period >= _WINDOW:
            return None
        mean = (postures[-1] - postures[0]) / (times[-1] - times[0])
        latest = np.diff(postures[-3:], axis=0) / np.diff(times[-3:])[:, None]
        bound = 1.5 * np.maximum(latest * np.sign(mean), 0.0).min(axis=0)
        return np.clip(mean, -bound, bound) if bound.any() else None
