"""What the joint states say about the arm: its positions, their age, and whether it moves."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from ik_node.cause import Cause
from ik_node.config.arm import Arm
from ik_node.control.monitors.glitch_filter import GAP, Commanded, GlitchFilter
from ik_node.errors import listing
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status

TIMEOUT = 0.5  # s after which a joint's state is too old to move by

_SAMPLE_INTERVAL = 0.008  # s between samples in the history, at least
_HISTORY_LENGTH = 48  # samples
_NOISE_INTERVAL = 0.2  # s between estimates of the noise
_LEAST_NOISE = 2e-4  # rad or m
_REST_SPEED = 0.02  # rad/s or m/s

Sample = tuple[float, Array]  # an arrival time, and the positions of all the controllers' joints


class JointStateMonitor:
    """Merges partial messages by joint name, judges their age by arrival, and ignores glitches.

    Reported velocities are often missing or NaN, so motion is estimated from the positions. It
    works with every message, or with only the newest of each publisher at 20 Hz or more.

    Attributes:
        positions: The latest good position of each of the robot's joints that has been reported.
        latest: The newest sample. Its time is 0 until there is one.
    """

    def __init__(self, arm: Arm) -> None:
        self.positions: dict[str, float] = {}
        self.latest: Sample = (0.0, np.zeros(len(arm.joints)))
        self._arm = arm
        self._known = frozenset(joint.name for joint in arm.tree.variables)
        self._arrivals: dict[str, float] = {}
        self._filter = GlitchFilter(arm, TIMEOUT)
        self._history: deque[Sample] = deque(maxlen=_HISTORY_LENGTH)
        self._has_news = True  # a message has come since the last call of `sample`
        self._gap_ended_at = -math.inf
        self._noise = _LEAST_NOISE
        self._noise_time = -math.inf

    def for_arm(self, arm: Arm) -> "JointStateMonitor":
        """Return a monitor for other joints of the same robot, which knows the latest states."""
        monitor = JointStateMonitor(arm)
        monitor.positions = self.positions
        monitor._arrivals = self._arrivals
        return monitor

    def expect(self, commanded: Commanded) -> None:
        """Judge the states after a gap by where the arm was sent during it."""
        self._filter.commanded = commanded

    def update(
        self, now: float, names: Iterable[str], positions: Iterable[float], stamp: float = 0.0
    ) -> None:
        """Take in a message that arrived at `now`. `stamp` is in the sender's clock, or 0."""
        message = {
            name: position
            for name, position in zip(names, positions, strict=False)
            if name in self._known and math.isfinite(position)
        }
        if self._filter.accepts(now, message, stamp):
            self.positions.update(message)
            self._arrivals.update(dict.fromkeys(message, now))
            self._has_news = True

    @property
    def glitching(self) -> bool:
        """Whether some joint's latest state was one that no arm could have reached."""
        return self._filter.glitching

    @property
    def confirmed(self) -> bool:
        """Whether states have kept coming for `TIMEOUT` since their last gap.

        The first ones after a gap may be wrong, and still lie where the arm could be.
        """
        return self.latest[0] - self._gap_ended_at > TIMEOUT

    def silent(self, now: float, names: Iterable[str]) -> list[str]:
        """Return those of the joints whose state is too old."""
        return [name for name in names if now - self._arrivals.get(name, -math.inf) > TIMEOUT]

    def check(self, now: float, names: Iterable[str]) -> None:
        """Raise a Refusal if the state of any of these joints is too old."""
        if silent := self.silent(now, names):
            message = f"no joint states in the last {TIMEOUT:g} s for {listing(silent)}"
            if self.glitching:
                message += ", other than ones that jump; is there a second publisher?"
            raise Refusal(Status.NOT_READY, message, Cause(joint=silent[0]))

    def of(self, names: Iterable[str]) -> Array:
        """Return the latest positions of these joints."""
        return np.array([self.positions[name] for name in names])

    def sample(self) -> None:
        """Add the latest positions to the history, if they are new. Call it on every tick."""
        if not self._has_news:
            return
        self._has_news = False
        arrivals = [
            self._arrivals.get(name, -math.inf) for name in self._arm.controlled.joint_names
        ]
        time = max(arrivals)
        last_time = self.latest[0] if self._history else -math.inf
        if time - min(arrivals) <= TIMEOUT and time >= last_time + _SAMPLE_INTERVAL:
            if self._history and time - last_time > GAP:
                self._gap_ended_at = time
            if time - last_time > TIMEOUT:
                self._history.clear()
            q = np.array([self.positions.get(name, 0.0) for name in self._arm.joint_names])
            self.latest = (time, q)
            self._history.append(self.latest)

    def noise(self) -> float:
        """Return the smallest change of a position that is motion and not noise, in rad or m."""
        if len(self._history) > 5 and self.latest[0] > self._noise_time + _NOISE_INTERVAL:
            q = np.array([positions for _, positions in self._history])
            # Third differences remove smooth motion, and multiply the noise's variance by 20. The
            # median of a normal variable's magnitude is 0.6745 standard deviations.
            third_differences = np.diff(self._arm.difference(q[1:], q[:-1]), 2, axis=0)
            sigma = float(np.median(np.abs(third_differences))) / (0.6745 * math.sqrt(20))
            self._noise = max(_LEAST_NOISE, 7 * sigma)
            self._noise_time = self.latest[0]
        return self._noise

    def velocity(self) -> Array:
        """Estimate each joint's steady velocity over 0.16 s. A single jump, or noise, gives 0."""
        t_new, q_new = self.latest
        t_middle, q_middle = self._sample_before(0.08)
        t_old, q_old = self._sample_before(0.16)
        if not t_old < t_middle < t_new:
            return np.zeros_like(q_new)
        recent = self._arm.difference(q_new, q_middle)
        earlier = self._arm.difference(q_middle, q_old)
        steady = (recent * earlier > 0) & (np.minimum(abs(recent), abs(earlier)) > self.noise())
        return np.where(steady, recent / (t_new - t_middle), 0.0)

    def resting(self, columns: slice | list[int] = slice(None)) -> bool:
        """Whether these joints have been at rest for the last 0.1 s."""
        t_new, q_new = self.latest
        t_old, q_old = self._sample_before(0.1)
        allowed = _REST_SPEED * (t_new - t_old) + self.noise()
        moved = np.abs(self._arm.difference(q_new, q_old)[columns]).max()
        return t_new > t_old and bool(moved <= allowed)

    def _sample_before(self, age: float) -> Sample:
        """The latest sample that is at least this much older than the newest, else the oldest."""
        sample = self.latest
        for sample in reversed(self._history):
            if sample[0] <= self.latest[0] - age:
                break
        return sample


class JointStatesPart:
    """A `JointStateMonitor`'s view of one controller's joints, which are `columns` of the arm's."""

    def __init__(self, whole: JointStateMonitor, columns: list[int]) -> None:
        self._whole = whole
        self._columns = columns

    @property
    def glitching(self) -> bool:
        return self._whole.glitching

    @property
    def confirmed(self) -> bool:
        return self._whole.confirmed

    @property
    def latest(self) -> Sample:
        time, q = self._whole.latest
        return time, q[self._columns]

    def of(self, names: Iterable[str]) -> Array:
        return self._whole.of(names)

    def velocity(self) -> Array:
        return self._whole.velocity()[self._columns]

    def noise(self) -> float:
        return self._whole.noise()

    def resting(self) -> bool:
        return self._whole.resting(self._columns)
