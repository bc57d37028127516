"""Sending a timed path: a stretch at a time if it is long, and slower if that is asked for.

Each command is a part of the path under a clock (see `trajectory/ramps`), so the tool never leaves
it. A command that does not reach the path's end brakes along it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ik_node.control.command import Handover, Plan
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.ramps import ramps
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import Envelope, TrajectoryValidator

_POINTS = 400  # in a command; a larger one would hold up a stop, and reach the controller late
_MARGIN = 0.1  # s that a handover keeps from a change of speed


@dataclass(frozen=True, eq=False)
class _Sent:
    clock: Trajectory
    rate: float  # at which it cruises
    cruise: tuple[float, float]  # from when to when
    is_last: bool
    origin: float = 0.0  # the progress at which it begins


class Playback:
    """`path` was timed for `velocity_scale`, and found free in the scene's `revision`."""

    def __init__(
        self, path: Trajectory, velocity_scale: float, revision: int, validator: TrajectoryValidator
    ) -> None:
        self._path, self._scale, self._revision = path, velocity_scale, revision
        self._validator, self._sent = validator, _Sent(_steady(0.0, 1.0, 1.0), 1.0, (0, 0), False)

    @property
    def all_sent(self) -> bool:
        return self._sent.is_last

    def time(self, progress: float) -> float:
        """The time on the path, at this progress of the motion."""
        return float(self._sent.clock.at(progress - self._sent.origin)[0, 0])

    def is_due(self, progress: float, velocity_scale: float) -> bool:
        sent, rate = self._sent, self._rate(velocity_scale)
        elapsed, (begin, end) = progress - sent.origin, sent.cruise
        if elapsed >= sent.clock.duration:
            return not sent.is_last
        renew = not sent.is_last and elapsed > (begin + end) / 2
        return begin <= elapsed < end - _MARGIN and (renew or rate != sent.rate)

    def first(self, start: Handover) -> Plan:
        return self._plan(start, 0.0, 1.0, 1.0)

    def next(self, start: Handover, velocity_scale: float) -> Plan | None:
        """The next stretch, at that speed; None if it cannot take over at this handover."""
        sent, elapsed = self._sent, start.progress - self._sent.origin
        ended = elapsed >= sent.clock.duration
        if not (ended or sent.cruise[0] <= elapsed <= sent.cruise[1]):
            return None
        time, rate = self.time(start.progress), 0.0 if ended else sent.rate
        try:
            return self._plan(start, time, rate, self._rate(velocity_scale))
        except Refusal:
            if ended:
                raise
            return None  # it may work further on

    def _rate(self, velocity_scale: float) -> float:
        return min(velocity_scale / self._scale, 1.0)

    def _plan(self, start: Handover, time: float, rate: float, to: float) -> Plan:
        path, pieces = self._path, []
        envelope = start.envelope(self._scale, start.arm.n)
        if rate != to:
            pieces.append(self._ramp(start, time, rate, to, envelope))
            time = float(pieces[0][0].goal[0])
        begin = pieces[0][0].duration if pieces else 0.0
        last = int(path.times.searchsorted(time)) + _POINTS
        until = path.duration if last >= len(path.times) - _POINTS // 4 else path.times[last]
        if time < until:
            motion = _slowed_part(path, time, until, to)
            pieces.append((_steady(time, to, motion.duration), motion))
        end = sum(clock.duration for clock, _ in pieces)
        if until < path.duration:
            pieces.append(self._ramp(start, until, to, 0.0, envelope))
        clock, motion = (Trajectory.joined(parts) for parts in zip(*pieces, strict=True))
        sent = _Sent(clock, to, (begin, end), clock.goal[0] >= path.duration - 1e-9)
        return Plan(motion, self._scale, self._revision, on_sent=partial(self._on_sent, sent))

    def _ramp(
        self, start: Handover, time: float, rate: float, to: float, envelope: Envelope
    ) -> tuple[Trajectory, Trajectory]:
        for clock, motion in ramps(self._path, time, rate, to, start.arm.limits[: start.arm.n]):
            if self._validator.allows(motion, envelope):
                return clock, motion
        raise Refusal(Status.JOINT_LIMITS, "the speed cannot be changed along the path")

    def _on_sent(self, sent: _Sent, origin: float) -> None:
        self._sent = replace(sent, origin=origin)


def _slowed_part(path: Trajectory, start: float, end: float, rate: float) -> Trajectory:
    """Slow the path before cutting it, since that moves its next point away from the cut."""
    before = float(path.times[path.times.searchsorted(start, side="right") - 1])
    return path.part(before, end).at_rate(rate).part((start - before) / rate)


def _steady(time: float, rate: float, duration: float) -> Trajectory:
    ends = np.c_[[time, rate, 0.0]], np.c_[[time + rate * duration, rate, 0.0]]
    return Trajectory.between(*ends, duration)
