"""Estimating how often a stream's targets come, and how fast their solutions move."""

from collections import deque

import numpy as np

from ik_node.model.poses import Array

_WINDOW = 0.25  # s; targets further apart than this are separate, and not one target that moves
_LEAST_SILENCE = 0.025  # s after which a message can be overdue
_LEAST_INTERVAL = 0.01  # s between two solutions that give a velocity
_GAP_MEMORY = 2.0  # s for which a gap between two messages is expected to happen again
_LONGEST_GAP = 0.1  # s of silence that earlier gaps can excuse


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
        self._coarse_stamps = False  # different targets have had the same stamp
        self._age_unknown = False  # the last message came late, and no stamp says how late
        self._solutions: deque[tuple[float, list[float]]] = deque(maxlen=6)
        self._gaps: deque[tuple[float, float]] = deque()  # the end and the length, longest first

    def on_message(self, now: float, stamp: float | None, moved: bool) -> None:
        """Note a message. `moved` says whether its target differs from the one before.

        Its stamp, if any, gives a better velocity than its jittery arrival. That does not hold for
        a sender whose clock ticks more slowly than it sends, as a simulator's may.
        """
        interval = now - self.arrival
        steady = 0 < self.period < _WINDOW and interval < _WINDOW
        late = steady and interval > max(2 * self.period, _LEAST_SILENCE)
        self.period = (3 * self.period + interval) / 4 if steady else interval
        self.arrival = now
        self._note_gap(now, interval if steady else 0.0)
        if moved and stamp == self._stamp and not self._coarse_stamps:
            self._coarse_stamps = True
            self._solutions.clear()
        if stamp is None or self._coarse_stamps:
            self._stamp = now
            self._age_unknown = late and moved
        else:
            self._stamp = stamp
            self._age_unknown = False

    def on_solution(self, q: Array) -> None:
        """Note the first solution of the last message. Of a burst, only the newest one counts."""
        if self._age_unknown:
            return
        if self._solutions:
            interval = self._stamp - self._solutions[-1][0]
            if interval == 0:
                return
            if interval < 0:  # the sender's clock was set back
                self._solutions.clear()
            elif interval < _LEAST_INTERVAL:
                self._solutions.pop()
        self._solutions.append((self._stamp, q.tolist()))

    def overdue(self, now: float) -> bool:
        """Whether the next message should have come by now.

        A stream that has had gaps gets more time. Taking a gap for the stream's end turns the arm
        back to the last target, which costs several times the gap in lag.
        """
        usual = max(1.5 * min(self.period, _WINDOW), _LEAST_SILENCE)
        excused = min(1.5 * self._gaps[0][1], _LONGEST_GAP) if self._gaps else 0.0
        return now - self.arrival > max(usual, excused)

    def velocity(self) -> Array | None:
        """Return the mean velocity. It is None after a single jump, and once the target halts."""
        recent = [(time, q) for time, q in self._solutions if 0 <= self._stamp - time < _WINDOW]
        if len(recent) < 3 or self.period >= _WINDOW:
            return None
        velocity = _steady_velocity(recent)
        return np.array(velocity) if any(velocity) else None

    def _note_gap(self, now: float, length: float) -> None:
        """Keep the recent gaps that no later one exceeds, so that the first is the longest."""
        gaps = self._gaps
        while gaps and gaps[-1][1] <= length:
            gaps.pop()
        gaps.append((now, length))
        while gaps[0][0] < now - _GAP_MEMORY:
            gaps.popleft()


def _steady_velocity(solutions: list[tuple[float, list[float]]]) -> list[float]:
    """Each joint's mean velocity, as far as both of its last two steps bear it out."""
    t_first, first = solutions[0]
    (t_third, third), (t_second, second), (t_last, last) = solutions[-3:]
    velocity = []
    for q_first, q_third, q_second, q_last in zip(first, third, second, last, strict=True):
        mean = (q_last - q_first) / (t_last - t_first)
        last_step = (q_last - q_second) / (t_last - t_second)
        step_before = (q_second - q_third) / (t_second - t_third)
        if mean > 0 and last_step > 0 and step_before > 0:
            velocity.append(min(mean, 1.5 * last_step, 1.5 * step_before))
        elif mean < 0 and last_step < 0 and step_before < 0:
            velocity.append(max(mean, 1.5 * last_step, 1.5 * step_before))
        else:
            velocity.append(0.0)
    return velocity
