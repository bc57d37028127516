"""What the joint states say about the arm."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from ik_node.config.arm import Arm
from ik_node.errors import listing
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status

TIMEOUT = 0.5  # s after which a joint's state is too old to move by

_SAMPLE_INTERVAL = 0.008  # s
_LEAST_NOISE = 2e-4  # rad or m
_REST_SPEED = 0.02  # rad/s or m/s
# No arm moves faster than this share of its velocity limit, plus a step of its encoders.
_OVERSPEED, _LARGEST_STEP = 1.5, 0.05
_BURST = 0.03  # s within which queued messages may arrive, so that their spacing says nothing
_LONGEST_GLITCH = TIMEOUT + 0.1  # s; by then any motion has been halted for lack of states
_LONGEST_DELAY = 2.0  # s; stamps that imply more come from a clock that runs slow, or stands still

Reading = tuple[float, float]  # a time and a position


class JointStateMonitor:
    """Merges partial messages by name, judges their age by arrival, and leaves out glitches.

    Reported velocities are often missing or NaN, so motion is read from the positions.
    """

    def __init__(self, arm: Arm) -> None:
        self.positions: dict[str, float] = {}
        self._arm, self._known = arm, frozenset(joint.name for joint in arm.tree.variables)
        self._arrivals: dict[str, float] = {}
        self._history: deque[tuple[float, Array]] = deque(maxlen=48)
        self._noise, self._noise_time = _LEAST_NOISE, -math.inf
        self._top_speeds = {
            joint.name: _OVERSPEED * max(joint.max_velocity or 0.0, limit)
            for joint, limit in zip(arm.joints, arm.limits.velocity.tolist(), strict=True)
        }
        self._continuous = {joint.name for joint in arm.joints if joint.kind == "continuous"}
        # Arrival less stamp, of each joint's latest good state and of its quickest. The clocks need
        # not agree, so only differences between these say something.
        self._delays: dict[str, float] = {}
        self._least_delays: dict[str, float] = {}
        # Two snapshots of arrival, position and delay, at least _BURST apart. New states are judged
        # against the earlier one.
        self._earlier: dict[str, tuple[float, float, float]] = {}
        self._later = dict(self._earlier)
        self._snapshot_time = -math.inf
        self._glitches: dict[str, Reading] = {}  # since when, and the latest position

    def for_arm(self, arm: Arm) -> "JointStateMonitor":
        """A monitor of other joints of the same robot, which knows the latest states."""
        monitor = JointStateMonitor(arm)
        monitor.positions, monitor._arrivals = self.positions, self._arrivals
        return monitor

    def update(
        self, now: float, names: Iterable[str], positions: Iterable[float], stamp: float = 0.0
    ) -> None:
        """`stamp` is by the sender's clock, or 0 if it gives none."""
        message = {
            name: position
            for name, position in zip(names, positions, strict=False)
            if name in self._known and math.isfinite(position)
        }
        delay = now - stamp if stamp else math.inf
        if not self._is_glitch(now, message, delay):
            self.positions.update(message)
            self._arrivals.update(dict.fromkeys(message, now))
            for name in message.keys() & self._top_speeds.keys():
                self._delays[name] = delay
                self._least_delays[name] = min(delay, self._least_delays.get(name, delay))

    @property
    def glitching(self) -> bool:
        """Whether the latest state of some joint was one that no arm could have reached."""
        return bool(self._glitches)

    def silent(self, now: float, names: Iterable[str]) -> list[str]:
        return [name for name in names if now - self._arrivals.get(name, -math.inf) > TIMEOUT]

    def check(self, now: float, names: Iterable[str]) -> None:
        """Refuse to move by old states of these joints."""
        if silent := self.silent(now, names):
            message = f"no joint states in the last {TIMEOUT:g} s for {listing(silent)}"
            if self.glitching:
                message += ", other than ones that jump; is there a second publisher?"
            raise Refusal(Status.NOT_READY, message)

    def of(self, names: Iterable[str]) -> Array:
        return np.array([self.positions[name] for name in names])

    def sample(self) -> None:
        """Add the controller's joints to the history, if there is news. Call it on every tick."""
        times = [self._arrivals.get(name, -math.inf) for name in self._arm.controlled.joint_names]
        time, last = max(times), self.latest[0] if self._history else -math.inf
        if time - min(times) <= TIMEOUT and time >= last + _SAMPLE_INTERVAL:
            if time - last > TIMEOUT:
                self._history.clear()
            q = np.array([self.positions.get(name, 0.0) for name in self._arm.joint_names])
            self._history.append((time, q))

    @property
    def latest(self) -> tuple[float, Array]:
        """The newest sample and its time."""
        return self._before(0.0)

    def noise(self) -> float:
        """The least change that is motion and not noise."""
        if len(self._history) > 5 and self.latest[0] > self._noise_time + 0.2:
            postures = np.array([q for _, q in self._history])
            # Smooth motion hardly shows in third differences, and noise does.
            jitter = np.abs(np.diff(self._arm.difference(postures[1:], postures[:-1]), 2, axis=0))
            sigma = float(np.median(jitter)) / (0.6745 * math.sqrt(20))
            self._noise = max(_LEAST_NOISE, 7 * sigma)
            self._noise_time = self.latest[0]
        return self._noise

    def velocity(self) -> Array:
        """Steady motion over the last 0.16 s. A single jump, or noise, gives zero."""
        now, middle, early = (self._before(age) for age in (0.0, 0.08, 0.16))
        if not early[0] < middle[0] < now[0]:
            return np.zeros_like(now[1])
        recent = self._arm.difference(now[1], middle[1])
        earlier = self._arm.difference(middle[1], early[1])
        steady = (recent * earlier > 0) & (np.minimum(abs(recent), abs(earlier)) > self.noise())
        return np.asarray(steady * recent / (now[0] - middle[0]))

    def resting(self, columns: slice | list[int] = slice(None)) -> bool:
        (now, q), (then, q_then) = self._before(0.0), self._before(0.1)
        allowed = _REST_SPEED * (now - then) + self.noise()
        moved = np.abs(self._arm.difference(q, q_then)[columns]).max()
        return now > then and bool(moved <= allowed)

    def _before(self, age: float) -> tuple[float, Array]:
        """The latest sample that is at least this much older than the newest."""
        if not self._history:
            return 0.0, np.zeros(len(self._arm.joints))
        time = self._history[-1][0] - age
        return next((s for s in reversed(self._history) if s[0] <= time), self._history[0])

    def _is_glitch(self, now: float, message: dict[str, float], delay: float) -> bool:
        """One joint of the controller that jumps discredits its whole message."""
        if now - self._snapshot_time >= _BURST:
            later = {
                name: (self._arrivals[name], self.positions[name], its_delay)
                for name, its_delay in self._delays.items()
            }
            self._earlier, self._later, self._snapshot_time = self._later, later, now
        jumped = {name: q for name, q in message.items() if self._jumps(now, name, q, delay)}
        began = {name: self._glitches.pop(name)[0] for name in message.keys() & self._glitches}
        self._glitches |= {name: (began.get(name, now), q) for name, q in jumped.items()}
        return bool(jumped)

    def _jumps(self, now: float, name: str, q: float, delay: float) -> bool:
        if name not in self._earlier:
            return False
        time, good, good_delay = self._earlier[name]
        distance = self._distance(name, q, good)
        if name in self._glitches:  # a glitch that goes on does not become true by waiting
            since, bad = self._glitches[name]
            if self._distance(name, q, bad) < distance / 2:
                return now - since <= _LONGEST_GLITCH
        elapsed = now - time
        if elapsed > TIMEOUT:
            return False
        # If the good state came later than this one does, the arm had that much longer to move.
        # A second publisher gains nothing by a clock that is ahead.
        lateness = good_delay - max(delay, self._least_delays[name])
        if 0 < lateness <= _LONGEST_DELAY:
            elapsed += lateness
        return distance > self._top_speeds[name] * elapsed + _LARGEST_STEP

    def _distance(self, name: str, a: float, b: float) -> float:
        return abs(math.remainder(a - b, math.tau) if name in self._continuous else a - b)


class JointStatesPart:
    """What the monitor says of one controller's joints, which are these columns of the arm's."""

    def __init__(self, whole: JointStateMonitor, columns: list[int]) -> None:
        self._whole, self._columns, self.of = whole, columns, whole.of

    @property
    def glitching(self) -> bool:
        return self._whole.glitching

    @property
    def latest(self) -> tuple[float, Array]:
        time, q = self._whole.latest
        return time, q[self._columns]

    def velocity(self) -> Array:
        return self._whole.velocity()[self._columns]

    def noise(self) -> float:
        return self._whole.noise()

    def resting(self) -> bool:
        return self._whole.resting(self._columns)
