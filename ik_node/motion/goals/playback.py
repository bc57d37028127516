"""Sending a timed path: in parts if it is long, and more slowly if that is asked for.

Each command is a part of the path under a time scaling (see `trajectory/ramps`), so the tool never
leaves the path. A command that does not reach the end of the path ends with a brake along it.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ik_node.control.command import Handover, Plan
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory import timing
from ik_node.trajectory.envelope import Envelope
from ik_node.trajectory.ramps import ramps
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import TrajectoryValidator

_POINTS = 400  # in a command; a larger one would delay a stop, and reach the controller late
_MARGIN = 0.1  # s that a handover keeps from a change of speed
_SEARCH_SPAN = 1.5  # s of the path, which is more than a brake covers from one tick to the next
_SEARCH_STEP = 0.002  # s
_ON_PATH = 1e-5  # rad or m by which a brake may miss the path
# A path that is at a limit leaves no room for speeding up. Then it first goes on more slowly.
_RESUMING_RATES = (1.0, 0.9, 0.5)


class _Piece(NamedTuple):
    """A ramp or a cruise within a command."""

    scaling: Trajectory  # the time on the path, as a function of the time in the piece
    motion: Trajectory


@dataclass(frozen=True, eq=False)
class _Command:
    """The timing of one command: a ramp to its rate, a cruise, and a brake."""

    scaling: Trajectory  # the time on the path, as a function of the time in the command
    rate: float  # of the cruise, as a share of the planned speed
    cruise_begin: float
    cruise_end: float
    is_last: bool
    origin: float = 0.0  # the motion's progress at which it begins


class Playback:
    """Cuts a path into commands.

    `path` was timed for `velocity_scale`, and found collision-free in the scene's `revision`.

    Attributes:
        began: The motion's progress at which the path's first command took over.
    """

    def __init__(
        self, path: Trajectory, velocity_scale: float, revision: int, validator: TrajectoryValidator
    ) -> None:
        self.began = -math.inf
        self._path = path
        self._top_acceleration = np.abs(path.states[:, 2]).max(axis=0)
        self._scale = velocity_scale
        self._revision = revision
        self._validator = validator
        self._sent = _Command(
            scaling=_constant_rate(0.0, 1.0, 1.0),
            rate=1.0,
            cruise_begin=0.0,
            cruise_end=0.0,
            is_last=False,
        )

    @property
    def all_sent(self) -> bool:
        """Whether the running command reaches the end of the path."""
        return self._sent.is_last

    def time(self, progress: float) -> float:
        """The time on the path, at this progress of the motion."""
        return float(self._sent.scaling.at(progress - self._sent.origin)[0, 0])

    def is_due(self, progress: float, velocity_scale: float) -> bool:
        """Whether to send the next part, or the same part at another speed."""
        sent = self._sent
        elapsed = progress - sent.origin
        if elapsed >= sent.scaling.duration:
            return not sent.is_last
        if not sent.cruise_begin <= elapsed < sent.cruise_end - _MARGIN:
            return False
        half_done = elapsed > (sent.cruise_begin + sent.cruise_end) / 2
        return (half_done and not sent.is_last) or self._rate(velocity_scale) != sent.rate

    def first(self, start: Handover) -> Plan:
        """The first command, at the planned speed."""
        plan = self._plan(start, time=0.0, rate=1.0, new_rate=1.0)

        def on_sent(origin: float) -> None:
            plan.on_sent(origin)
            self.began = origin

        return replace(plan, on_sent=on_sent)

    def next(self, start: Handover, velocity_scale: float) -> Plan | None:
        """The next command, at that speed; None if it cannot take over at this handover."""
        sent = self._sent
        elapsed = start.progress - sent.origin
        ended = elapsed >= sent.scaling.duration
        if not (ended or sent.cruise_begin <= elapsed <= sent.cruise_end):
            return None
        rate = 0.0 if ended else sent.rate
        try:
            return self._plan(start, self.time(start.progress), rate, self._rate(velocity_scale))
        except Refusal:
            if ended:
                raise
            return None  # a later attempt may succeed

    def resume(self, start: Handover, passed: float | None, velocity_scale: float) -> Plan:
        """The command that goes on from rest after a brake. `passed` is as for `time_of`."""
        time = self.time_of(start.state[0], passed)
        limits = start.arm.plan_limits(min(self._scale, velocity_scale))
        if time > self._path.duration - _MARGIN / 10:
            approach = timing.move(start.state, self._path.goal, limits)
            command = _Command(
                scaling=_constant_rate(self._path.duration, 0.0, 1.0),
                rate=0.0,
                cruise_begin=0.0,
                cruise_end=0.0,
                is_last=True,
            )
            return Plan(approach, self._scale, on_sent=partial(self._on_sent, command))
        # The brake has ended on the path but for some microradians, which would be a jolt.
        approach = timing.move(start.state, self._path.at(time)[0], limits)
        rest = self._plan_from_rest(start, time, self._rate(velocity_scale))
        return replace(
            rest,
            trajectory=approach.then(rest.trajectory),
            on_sent=lambda origin: rest.on_sent(origin + approach.duration),
        )

    def time_of(self, q: Array, passed: float | None) -> float:
        """Find the time on the path at which a brake is, from its positions.

        A path may come by the same place again. So this is the first such time from `passed` on,
        which is where the command was a moment ago, or None at the path's start.
        """
        times = (passed or 0.0) + np.arange(0.0, _SEARCH_SPAN, _SEARCH_STEP)
        samples = self._path.sample(times)
        distances = np.linalg.norm(samples[:, 0] - q, axis=1)
        steps = _SEARCH_STEP * np.linalg.norm(samples[:, 1], axis=1)
        is_near = distances <= distances.min() + steps + _ON_PATH
        is_nearest = np.append(distances[:-1] <= distances[1:], True)
        time = float(times[np.argmax(is_near & is_nearest)])
        for _ in range(3):  # Newton's method
            position, velocity, _ = self._path.at(min(time, self._path.duration))
            step = (q - position) @ velocity / (velocity @ velocity + 1e-12)
            time += float(np.clip(step, -_SEARCH_STEP, _SEARCH_STEP))
        return min(max(time, 0.0), self._path.duration)

    def _plan_from_rest(self, start: Handover, time: float, rate: float) -> Plan:
        for share in _RESUMING_RATES[:-1]:
            with suppress(Refusal):
                return self._plan(start, time, 0.0, share * rate)
        return self._plan(start, time, 0.0, _RESUMING_RATES[-1] * rate)

    def _rate(self, velocity_scale: float) -> float:
        return min(velocity_scale / self._scale, 1.0)

    def _plan(self, start: Handover, time: float, rate: float, new_rate: float) -> Plan:
        """Plan a command that begins at this time on the path, and at this rate."""
        path = self._path
        envelope = self._envelope(start)
        pieces = []
        cruise_begin = 0.0
        if rate != new_rate:
            ramp = self._ramp(start, time, rate, new_rate, envelope)
            pieces.append(ramp)
            time = float(ramp.scaling.goal[0])
            cruise_begin = ramp.scaling.duration
        last = int(path.times.searchsorted(time)) + _POINTS
        until = path.duration if last >= len(path.times) - _POINTS // 4 else path.times[last]
        if time < until:
            cruise = _slowed_part(path, time, until, new_rate)
            pieces.append(_Piece(_constant_rate(time, new_rate, cruise.duration), cruise))
        cruise_end = sum(piece.scaling.duration for piece in pieces)
        if until < path.duration:
            pieces.append(self._ramp(start, until, new_rate, 0.0, envelope))
        scaling = Trajectory.joined([piece.scaling for piece in pieces])
        command = _Command(
            scaling=scaling,
            rate=new_rate,
            cruise_begin=cruise_begin,
            cruise_end=cruise_end,
            is_last=scaling.goal[0] >= path.duration - 1e-9,
        )
        motion = Trajectory.joined([piece.motion for piece in pieces])
        return Plan(motion, self._scale, self._revision, on_sent=partial(self._on_sent, command))

    def _envelope(self, start: Handover) -> Envelope:
        """The bounds for a ramp. A path that someone else has timed may accelerate harder."""
        limits = start.arm.controlled_limits
        if (self._top_acceleration > limits.plan_acceleration).any():
            limits = limits.for_brakes()
        return Envelope.around(start.state, limits, self._scale, start.velocity_scale, start.blend)

    def _ramp(
        self, start: Handover, time: float, rate: float, new_rate: float, envelope: Envelope
    ) -> _Piece:
        limits = start.arm.limits[: start.arm.n]
        for scaling, motion in ramps(self._path, time, rate, new_rate, limits):
            if self._validator.allows(motion, envelope):
                return _Piece(scaling, motion)
        raise Refusal(Status.JOINT_LIMITS, "the speed cannot be changed along the path")

    def _on_sent(self, command: _Command, origin: float) -> None:
        self._sent = replace(command, origin=origin)


def playback_if_curved(
    start: Handover, velocity_scale: float, validator: TrajectoryValidator
) -> Playback | None:
    """A playback of the running command from `start` on, unless that is straight in joint space.

    A direct move is curved if it has taken over in motion. Planned again, it would be straight.
    """
    path = start.controlled_remaining.trimmed()
    offsets = path.states[:, 0] - path.goal
    direction = offsets[0] / max(float(np.linalg.norm(offsets[0])), _ON_PATH)
    if np.abs(offsets - np.outer(offsets @ direction, direction)).max() <= _ON_PATH:
        return None
    # It may still have the speed of the motion that it took over from.
    speed = np.abs(path.states[:, 1] / start.arm.controlled_limits.velocity).max()
    scale = start.velocity_scale if speed > velocity_scale else velocity_scale
    return Playback(path, scale, validator.scene_revision(), validator)


def _slowed_part(path: Trajectory, start: float, end: float, rate: float) -> Trajectory:
    """The path between two times, at a lower rate.

    It is slowed before it is cut, since that moves its next point further from the cut.
    """
    before = float(path.times[path.times.searchsorted(start, side="right") - 1])
    return path.part(before, end).at_rate(rate).part((start - before) / rate)


def _constant_rate(time: float, rate: float, duration: float) -> Trajectory:
    """A time scaling that begins at `time` on the path."""
    first = np.c_[[time, rate, 0.0]]
    last = np.c_[[time + rate * duration, rate, 0.0]]
    return Trajectory.between(first, last, duration)
