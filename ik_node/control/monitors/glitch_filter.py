"""Recognising joint states that no arm could have reached, such as a second publisher's zeros."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ik_node.config.arm import Arm
from ik_node.model.poses import Array

GAP = 0.25  # s between two states, in which the arm could reach almost any position

# No joint moves faster than this factor times its velocity limit, plus one step of its encoder.
_OVERSPEED = 1.5
_LARGEST_ENCODER_STEP = 0.05  # rad or m
_BURST = 0.03  # s within which queued messages may arrive, so that their spacing says nothing
_LONGEST_DELAY = 2.0  # s; stamps that imply more come from a clock that runs slow, or stands still
_LONGEST_STEP = 0.1  # s between two messages that counts towards the duration of a glitch
_MARGIN = 0.15  # rad or m by which a state after a gap may be off what was expected

# An arrival time, a position, and a delay. The delay is the arrival less the stamp. The two clocks
# need not agree, so only the difference between two delays has a meaning.
Reading = tuple[float, float, float]

# Takes the times at which a gap began and ended, and returns rows of the positions to which the
# node may have moved the joints meanwhile. It returns None if they may be anywhere.
Commanded = Callable[[float, float], Array | None]


class _Glitch(NamedTuple):
    """One joint's latest wrong reading."""

    time: float
    position: float
    duration: float  # s for which such readings had kept coming by then

    def duration_at(self, now: float) -> float:
        """The duration, if the next reading comes at `now`. A silence confirms nothing."""
        return self.duration + min(now - self.time, _LONGEST_STEP)


class GlitchFilter:
    """Judges each message by the controllers' joints. One joint that jumps discredits them all.

    A position is compared with a good one that is at least `_BURST` older. After a gap, that says
    little. So a controlled joint must then be where it was, or on its way to where it was sent.

    Attributes:
        commanded: Says where it was sent. By default, it may be anywhere.
    """

    def __init__(self, arm: Arm, timeout: float) -> None:
        self.commanded: Commanded = lambda *_: None
        self._timeout = timeout
        self._columns = {name: i for i, name in enumerate(arm.controlled.joint_names)}
        self._top_speeds = {
            joint.name: _OVERSPEED * max(joint.max_velocity or 0.0, limit)
            for joint, limit in zip(arm.joints, arm.limits.velocity.tolist(), strict=True)
        }
        self._continuous = {joint.name for joint in arm.joints if joint.kind == "continuous"}
        self._latest: dict[str, Reading] = {}
        self._least_delays: dict[str, float] = {}
        # Two snapshots of `_latest`, taken at least _BURST apart.
        self._earlier: dict[str, Reading] = {}
        self._later: dict[str, Reading] = {}
        self._snapshot_time = -math.inf
        self._glitches: dict[str, _Glitch] = {}

    @property
    def glitching(self) -> bool:
        """Whether some joint's latest state was a glitch."""
        return bool(self._glitches)

    def accepts(self, now: float, message: Mapping[str, float], stamp: float) -> bool:
        """Judge a message that arrived at `now`, and remember it. `stamp` is 0 if there is none."""
        if now - self._snapshot_time >= _BURST:
            self._earlier = self._later
            self._later = self._latest.copy()
            self._snapshot_time = now
        delay = now - stamp if stamp else math.inf
        jumps = {name: q for name, q in message.items() if self._jumps(now, name, q, delay)}
        if jumps or self._glitches:
            running = message.keys() & self._glitches
            # The joints share one duration, or they would never all be believed at once.
            durations = [self._glitches.pop(name).duration_at(now) for name in running]
            for name, q in jumps.items():
                self._glitches[name] = _Glitch(now, q, max(durations, default=0.0))
        if jumps:
            return False
        for name, q in message.items():
            if name in self._top_speeds:
                self._latest[name] = (now, q, delay)
                if delay <= self._least_delays.get(name, math.inf):
                    self._least_delays[name] = delay
        return True

    def _jumps(self, now: float, name: str, q: float, delay: float) -> bool:
        reading = self._later.get(name)
        if reading and now - reading[0] < 1.5 * _BURST:
            reading = self._earlier.get(name)
        if reading is None:
            return False
        time, good, good_delay = reading
        if abs(q - good) <= _LARGEST_ENCODER_STEP and not self._glitches:
            return False
        distance = self._distance(name, q, good)
        glitch = self._glitches.get(name)
        if glitch and self._distance(name, q, glitch.position) < distance / 2:
            # The glitch goes on. Believe it only once any motion has been halted.
            return glitch.duration_at(now) <= self._timeout + 0.1
        elapsed = now - time
        if elapsed > GAP and not self._is_expected(name, q, time, now):
            return True
        if elapsed > self._timeout:
            return False
        # If the good state was delayed more than this one, the arm had that much longer to move.
        # The least delay is a floor, so that a publisher gains nothing by a clock that is ahead.
        lateness = good_delay - max(delay, self._least_delays[name])
        if 0 < lateness <= _LONGEST_DELAY:
            elapsed += lateness
        return distance > self._top_speeds[name] * elapsed + _LARGEST_ENCODER_STEP

    def _is_expected(self, name: str, q: float, since: float, now: float) -> bool:
        """Whether a position is between the latest good one and those commanded in a gap."""
        _, latest, _ = self._latest[name]
        if name not in self._columns or self._distance(name, q, latest) <= _MARGIN:
            return True
        if (rows := self.commanded(since, now)) is None:
            return True
        commanded = rows[:, self._columns[name]]
        if name in self._continuous and len(commanded):  # its driver may wrap it
            latest = commanded[0] + math.remainder(latest - commanded[0], math.tau)
        low = commanded.min(initial=latest)
        high = commanded.max(initial=latest)
        return bool(self._distance(name, q, (low + high) / 2) <= (high - low) / 2 + _MARGIN)

    def _distance(self, name: str, a: float, b: float) -> float:
        return abs(math.remainder(a - b, math.tau) if name in self._continuous else a - b)
