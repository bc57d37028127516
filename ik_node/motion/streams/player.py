"""The servo for chunks: the future is known, so each target is met at its own time."""

import math
from collections.abc import Mapping

import numpy as np

from ik_node.cause import Cause
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.chunk import Chunk
from ik_node.motion.streams.follower import Follower, Heading
from ik_node.motion.streams.servo import StreamMessage
from ik_node.status import Status

_AHEAD = 0.02  # s from the handover to where the curve's tangent is taken; a change takes that long
_APART = 0.02  # s between the two solutions that give that tangent
_AUXILIARY_AHEAD = 0.05  # s; those joints go from rest to rest, and would be late
_BEHIND = 0.02  # rad or m, of any joint, from which the status says so


class Player(Follower):
    chunk: Chunk | None = None
    _time = -math.inf  # that `target` is for; inf for the end
    _played = False  # the auxiliary joints have had their last targets
    _behind: str | None = None  # a joint that could not keep up, when that was last judged

    def on_message(self, message: StreamMessage, now: float) -> None:
        assert message.times is not None
        newer = Chunk(message.times, message.values)
        self.chunk = self.chunk.replaced_by(newer, now) if self.chunk else newer
        self.heard_at = self.obeyed_at = now
        self._time, self._unreached, self._played = -math.inf, True, False

    @property
    def expects_more(self) -> bool:
        return self._time < math.inf

    def auxiliary(self, start: Handover) -> Mapping[str, float]:
        assert self.chunk is not None
        self._played = start.time + _AUXILIARY_AHEAD >= self.chunk.times[-1]
        return self._named(start, self.chunk.at(start.time + _AUXILIARY_AHEAD))

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        return self._played and super().done(now, monitor, settings)

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        self._unreached |= self.expects_more or self._provisional or not self._played
        return self._unreached and now >= self._next_try

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        """Make for the last target from where the arm must brake to rest there."""
        assert self.chunk is not None
        limits, (q, v, _) = start.arm.plan_limits(settings.velocity_scale), start.state
        stopping = np.abs(v) / limits.acceleration + limits.acceleration / limits.jerk
        if self.expects_more:
            ends = start.time + _AHEAD + stopping.max() / 2 >= self.chunk.times[-1]
            self._time = math.inf if ends else start.time + _AHEAD
            self._set_target(self.chunk.at(self._time))
        plan = super().plan(start, settings)
        if self.expects_more and self._descent:
            gaps = np.abs(self._descent.q - q - _AHEAD * v * start.speed_scaling)
            behind = gaps.max() > _BEHIND and start.time > self.chunk.times[0]
            self._behind = start.arm.joint_names[gaps.argmax()] if behind else None
        if self._behind and self.report.ok:
            message = f"the chunk is too fast: joint {self._behind!r} fell behind it"
            self.report = Outcome(Status.JOINT_LIMITS, message, Cause(joint=self._behind))
        return plan

    def _heading(self, start: Handover, q: Array) -> Heading | None:
        assert self.chunk is not None
        if not self.expects_more:
            return None
        later = self._descend(
            self._controlled(self.chunk.at(self._time + _APART)), q, self._posture, 4
        )
        v = (later.q - q) / _APART
        return Heading(v, self._time - start.time, _APART) if np.abs(v).max() > 1e-4 else None
