"""Where the arm and its controller are along the running command.

The controller does not say. It is no further on than the command's clock, and no further back
than the point that the arm has reached: a lagging arm trails it, and a speed slider holds both
back. Whatever is sent next must suit every state in that window.
"""

from itertools import pairwise

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion.feedback import Feedback
from ik_node.motion.trajectory import SHORTEST_SEGMENT, Trajectory
from ik_node.motion.witnesses import Witnesses

# A joint may sit this far off its command through sag or friction alone.
SAG = 0.03

_ARRIVED, _NEGLIGIBLE = 0.001, 1e-5
_LATENCY = 0.02  # of messages out and back, which delays everything alike
_LONGEST_LAG = 0.2  # of an arm behind its controller
_RATE_SMOOTHING = 0.25
_SEARCH = np.concatenate([np.arange(0, 0.25, 0.005), np.geomspace(0.25, 30, 50)])
_STALL_TIME, _SETTLING_TIME, _DOUBT_TIME = 1.5, 1.0, 0.15


class Progress:
    """Times here are along `path`, which is the commands so far joined end to start.

    With `exact`, the node plays the path itself, so the controller is always on the clock.
    """

    def __init__(self, path: Trajectory, feedback: Feedback, q: Array, n: int, exact: bool) -> None:
        """q is as measured, and its first n joints are the chain's."""
        self.path = path
        self.clock = 0.0
        self.deviation = np.zeros(n)  # how far each of those is off the path, unexplained
        self.never_moved = True
        self._feedback, self._exact, self._n = feedback, exact, n
        self._witnesses, self._leeway = Witnesses(n, path, q), np.zeros(n)
        self._seen, self._seen_ago = 0.0, 0.0  # the last measurement's place, and its age
        self._rate = 1.0  # seconds of path per second
        self._joined = 0.0  # where the latest command begins
        self._ease = float(path.times[1])
        self._rivals: Trajectory | None = None
        self._measured = self._anchor = q
        self._advanced = False  # along the path, since the arm was at the anchor
        self._unchanged = self._stuck = self._overdue = 0.0
        self._on_time = True  # as far as the last measurement showed

    def advance(self, dt: float) -> None:
        self.clock = min(self.clock + dt, self.path.duration)
        self._seen_ago += dt

    def observe(self, q: Array, age: float) -> None:
        elapsed, resolution = max(self._seen_ago - age, 1e-6), self._feedback.resolution()
        self._witnesses.observe(q, elapsed, resolution, under_way=not self.never_moved)
        start, span = self._seen, self.clock - self._seen
        # Close together at first, where the arm is likely to be, and further apart beyond.
        offsets = _SEARCH if span > _SEARCH[-1] else _SEARCH[: _SEARCH.searchsorted(span)]
        times = np.append(start + offsets, self.clock)
        states = self.path.sample(times)
        gaps = self._gap(q, states[:, 0])
        i = _first_approach(np.sqrt((gaps**2).sum(axis=1)).tolist(), resolution)
        self._unchanged = self._unchanged + elapsed if (q == self._measured).all() else 0.0
        self._seen, self._seen_ago, self._measured = times[i], age, q
        if self._exact:  # a held arm would jump to its command, so being behind counts as well
            off, leeway = gaps[-1], _LONGEST_LAG / 2 * np.abs(states[-1, 1, : self._n])
        else:
            off, leeway = gaps[i], self._leeway
        self.deviation = np.maximum(np.abs(off[: self._n]) - leeway, 0.0)

        near = np.abs(gaps[i:]).max() <= SAG  # all the way: the path may leave and come back
        rate = 1.0 if near and self.standing else (self._seen - start) / elapsed
        self._rate += (rate - self._rate) * min(elapsed / _RATE_SMOOTHING, 1.0)
        # Progress is motion along the path. A flickering encoder only moves.
        self._advanced |= self._seen > start
        if self._advanced and np.abs(self._gap(q, self._anchor)).max() > resolution:
            self._anchor, self._stuck, self._overdue = q, 0.0, 0.0
            self._advanced = self.never_moved = False
        else:
            self._stuck = 0.0 if near else self._stuck + elapsed
            self._overdue = self._overdue + elapsed if self.played else 0.0
        self._on_time = near

    def join(self, command: Trajectory) -> None:
        """Carry on with a command that starts at `due`."""
        due = self.due
        rivals = np.concatenate([self._rivals_at(due), self.path.sample(self._unseen(due))])
        cut = min(self._seen, due)
        if due - cut >= SHORTEST_SEGMENT:
            self.path = self.path.part(cut, due).then(command)
        else:
            self.path, cut = command, due
        self.clock = self._joined = due - cut
        self._seen = 0.0
        # A controller that measures no velocities blends from a standstill, along another path.
        swerve = 0.2 * command.times[1] * np.abs(command.states[0, 1, : self._n])
        self._leeway = np.maximum(swerve, self._leeway / 2)
        self._witnesses.expect(self.path)
        self.suspect(rivals, command)

    def suspect(self, starts: Array, command: Trajectory) -> None:
        """The controller may also blend to the latest command from these states."""
        starts = starts[np.abs(starts - command.states[0]).max(axis=(1, 2)) > _NEGLIGIBLE]
        self._rivals = None
        if len(starts):  # side by side, as if they were more joints
            ends = np.tile(command.states[1], len(starts))
            self._rivals = Trajectory.between(np.hstack(list(starts)), ends, command.times[1])

    @property
    def reached(self) -> float:
        """Where the arm is."""
        return min(self.clock, self._seen + min(self._rate, 1.0) * self._seen_ago)

    @property
    def due(self) -> float:
        """The furthest on that the controller can be."""
        leash = self.reached + _LATENCY + _LONGEST_LAG * min(self._rate, 1.0)
        trusted = self._exact or leash >= self.clock or (self._silent and self._on_time)
        return self.clock if trusted or self._near(leash, self.clock) else leash

    def window(self, widest: bool = False) -> tuple[Array, float]:
        """The states that the controller may be in, the one at `due` first; and how long it is.

        The `widest` ends with the state on the clock.
        """
        due = self.due
        lag = 0.0 if self._exact else max(due - self.reached - _LATENCY, 0.0)
        times = ([due, due - lag] if lag else [due]) + self._unseen(due)
        if widest:
            times += [max(self.reached - _LATENCY, 0.0), self.reached]
        if widest or (self.doubtful and self.clock > due):
            times += np.linspace(due, self.clock, 6)[1:].tolist()
        on_path = self.path.sample(times)
        return np.concatenate([on_path[:1], self._rivals_at(due), on_path[1:]]), lag

    @property
    def under_way(self) -> bool:
        """Whether the arm has got to the latest command.

        By default the controller restarts from the measured state, and so a lagging arm that is
        sent commands faster than this would never get going.
        """
        if self._joined == 0 and len(self._rivals_at(self.clock)):
            return False  # the start from rest soon removes the doubt, if it is left to
        if self._exact or self.reached + _LATENCY >= self._joined:
            return True
        # A sagging arm never quite gets there, but it keeps pace, and stands when the command ends.
        waited = self.played or self.clock - self._joined > _LONGEST_LAG
        keeps_up = self._rate > 0.6 or self.standing
        return waited and keeps_up and self._near(self.reached, self._joined)

    @property
    def played(self) -> bool:
        return self.clock >= self.path.duration

    @property
    def doubtful(self) -> bool:
        """The joint states do not show where the controller is: they repeat while the command
        runs on, or the path is too slow to tell a stall from sag."""
        repeated = self._stuck > 0 and self._unchanged > _DOUBT_TIME
        return repeated or (self.due - self.reached > _STALL_TIME and not self._silent)

    @property
    def surely_stuck(self) -> bool:
        """Fresh joint states, and no repeats of old ones, show the arm standing behind."""
        return self._stuck > 0 and self._unchanged <= _DOUBT_TIME and not self._silent

    @property
    def overshot(self) -> bool:
        """The arm is off the path and still moving, so it may not have got this command."""
        return self.deviation.max() > 2 * SAG and not self._feedback.resting()

    @property
    def standing(self) -> bool:
        """The command has run out and the arm has stood still since, wherever that is."""
        return self._overdue > _DOUBT_TIME and self._feedback.resting()

    @property
    def stalled(self) -> bool:
        if self.never_moved:  # a slider stretches the wait at the start as well
            return self._stuck > _STALL_TIME + 5 * self._ease
        return self._stuck > _STALL_TIME or (self._stuck > 0 and self._unchanged > _STALL_TIME / 2)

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
        return float(np.abs(self._gap(self._measured, self.path.goal)).max())

    @property
    def _silent(self) -> bool:
        return self._seen_ago > _DOUBT_TIME

    def _gap(self, a: Array, b: Array) -> Array:
        return self._feedback.gap(a, b) * self._witnesses.mask

    def _unseen(self, due: float) -> list[float]:
        """Where the controller is, if it has sped up while the joint states were silent."""
        furthest = min(due + (1 - self._rate) * self._seen_ago, self.clock)
        return [furthest] if self._silent and furthest > due else []

    def _rivals_at(self, time: float) -> Array:
        width = self.path.states.shape[2]
        if self._rivals is None or time - self._joined >= self._rivals.duration:
            return np.empty((0, 3, width))
        return self._rivals.at(time - self._joined).reshape(3, -1, width).swapaxes(0, 1)

    def _near(self, a: float, b: float) -> bool:
        """Whether the path stays within sag between two times."""
        path = self.path.sample(np.linspace(a, b, 5))[:, 0, self._witnesses.mask]
        return bool(np.ptp(path, axis=0).max() <= SAG)


def _first_approach(distances: list[float], noise: float) -> int:
    """The nearest point of the first pass that is as close as any: a path may double back."""
    enough, best = min(distances) + noise, None
    for i, (distance, following) in enumerate(pairwise([*distances, distances[-1]])):
        if distance <= enough + abs(following - distance):
            best = i if best is None or distance <= distances[best] + 1e-9 else best
        elif best is not None:
            break
    return best or 0
