"""Where the arm and its controller are along the running command.

The controller does not say. It is no further on than the command's clock, and no further back
than the point that the arm has reached: a lagging arm trails it, and a speed slider holds both
back. Whatever is sent next must suit every state in that window.
"""

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion.feedback import Feedback
from ik_node.motion.trajectory import SHORTEST_SEGMENT, Trajectory

# A joint may sit this far off its command through sag or friction alone.
SAG = 0.03

_ARRIVED = 0.001
_LATENCY = 0.02  # of messages out and back, which delays everything alike
_LONGEST_LAG = 0.2  # of an arm behind its controller
_RATE_SMOOTHING = 0.25
_LOOK_AHEAD, _SEARCH_STEP = 0.5, 0.005
_STALL_TIME, _SETTLING_TIME, _DOUBT_TIME = 1.5, 1.0, 0.15


class Progress:
    """Times here are along `path`, which is the commands so far joined end to start.

    With `exact`, the node plays the path itself, so the controller is always on the clock.
    """

    def __init__(self, path: Trajectory, feedback: Feedback, q: Array, exact: bool) -> None:
        self.path = path
        self.clock = 0.0
        self.deviation = np.zeros(len(q))  # of the measured chain from the path
        self._feedback, self._exact, self._n = feedback, exact, len(q)
        self._seen, self._seen_ago = 0.0, 0.0  # the last measurement's place, and its age
        self._rate = 1.0  # seconds of path per second
        self._joined = 0.0  # where the latest command begins
        self._measured = self._anchor = q
        self._still = self._stuck = self._overdue = 0.0

    def advance(self, dt: float) -> None:
        self.clock = min(self.clock + dt, self.path.duration)
        self._seen_ago += dt

    def observe(self, q: Array, age: float) -> None:
        elapsed = max(self._seen_ago - age, 1e-6)
        start = self._seen
        end = min(self.clock, start + _LOOK_AHEAD + elapsed)
        times = np.linspace(start, end, 2 + int((end - start) / _SEARCH_STEP))
        path = self.path.sample(np.append(times, self.clock))[:, 0, : self._n]
        gaps = self._feedback.gap(q, path)
        distances = np.sqrt((gaps[:-1] ** 2).sum(axis=1))
        # A path may double back, so take the first approach that is as close as any.
        blur = self._feedback.resolution() + np.abs(np.diff(distances)).max()
        i = int((distances <= distances.min() + blur).argmax())
        while i + 1 < len(times) and distances[i + 1] <= distances[i] + 1e-9:
            i += 1
        self._seen, self._seen_ago, self._measured, self.deviation = times[i], age, q, gaps[i]

        near = np.abs(gaps[-1]).max() <= SAG
        rate = 1.0 if near and self.played else (self._seen - start) / elapsed
        self._rate += (rate - self._rate) * min(elapsed / _RATE_SMOOTHING, 1.0)
        if np.abs(self._feedback.gap(q, self._anchor)).max() > self._feedback.resolution():
            self._anchor, self._still, self._stuck, self._overdue = q, 0.0, 0.0, 0.0
        else:
            self._still += elapsed
            self._stuck = 0.0 if near else self._stuck + elapsed
            self._overdue = self._overdue + elapsed if self.played else 0.0

    def join(self, command: Trajectory) -> None:
        """Carry on with a command that starts at `due`."""
        due = self.due
        cut = min(self._seen, due)
        if due - cut >= SHORTEST_SEGMENT:
            self.path = self.path.part(cut, due).then(command)
        else:
            self.path, cut = command, due
        self.clock = self._joined = due - cut
        self._seen = 0.0

    @property
    def reached(self) -> float:
        """Where the arm is."""
        return min(self.clock, self._seen + min(self._rate, 1.0) * self._seen_ago)

    @property
    def due(self) -> float:
        """The furthest on that the controller can be."""
        leash = self.reached + _LATENCY + _LONGEST_LAG * min(self._rate, 1.0)
        trusted = self._exact or self.doubtful or leash >= self.clock
        return self.clock if trusted or self._near(leash, self.clock) else leash

    def window(self) -> tuple[Array, float]:
        """The states that the controller may be in, the one at `due` first; and how long it is."""
        due = self.due
        lag = 0.0 if self._exact else max(due - self.reached - _LATENCY, 0.0)
        count = 1 if lag == 0 else 2 + min(int(lag / 0.15), 10)
        return self.path.sample(np.linspace(due, due - lag, count)), lag

    @property
    def under_way(self) -> bool:
        """Whether the arm has got to the latest command.

        By default the controller restarts from the measured state, and so a lagging arm that is
        sent commands faster than this would never get going.
        """
        if self._exact or self.reached + _LATENCY >= self._joined:
            return True
        waited = self.played or self.clock - self._joined > _LONGEST_LAG
        return waited and self._near(self.reached, self._joined)

    @property
    def played(self) -> bool:
        return self.clock >= self.path.duration

    @property
    def doubtful(self) -> bool:
        """The arm seems to stand while its command runs on. Its joint states may be frozen."""
        return self._stuck > 0 and self._still > _DOUBT_TIME

    @property
    def stalled(self) -> bool:
        return self._stuck > _STALL_TIME

    @property
    def settled(self) -> bool:
        """The command is over, and the arm has come as near its end as it will."""
        return self._overdue > _SETTLING_TIME and self._stuck == 0

    @property
    def over(self) -> bool:
        """The command has run out, and the arm rests at its end or as near as it will get."""
        arrived = self.remaining <= _ARRIVED + self._feedback.resolution()
        return self.played and self._feedback.resting() and (arrived or self.settled)

    @property
    def remaining(self) -> float:
        """The largest distance of a measured joint from the path's end."""
        return float(np.abs(self._feedback.gap(self._measured, self.path.goal[: self._n])).max())

    def _near(self, a: float, b: float) -> bool:
        """Whether the path stays within sag between two times."""
        path = self.path.sample(np.linspace(a, b, 5))[:, 0, : self._n]
        return bool(np.ptp(path, axis=0).max() <= SAG)
