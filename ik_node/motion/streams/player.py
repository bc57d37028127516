"""The servo for chunks. Their future is known, so each target is met at its own time."""

from collections.abc import Mapping

import numpy as np

from ik_node.cause import Cause
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.chunk import Chunk
from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.target_servo import Heading, TargetServo
from ik_node.status import Status

_AHEAD = 0.02  # s from the handover to the target. A change of velocity takes about that long.
_TANGENT_STEP = 0.02  # s between the two solutions that give the target's velocity
_TANGENT_DESCENT = 4  # steps, from the first of those to the second
_AUXILIARY_AHEAD = 0.05  # s; those joints move from rest to rest, and would otherwise be late
_BEHIND = 0.02  # rad or m by which a joint may fall behind, before the status says so


class Player(TargetServo):
    """Chases a target that moves along the chunk's curve, and comes to rest at its last point."""

    chunk: Chunk | None = None
    _at_last_point = False  # the target is the chunk's last point
    _auxiliary_done = False  # the auxiliary joints have had their last targets
    _slow_joint: str | None = None  # one that could not keep up, when that was last judged

    def on_message(self, message: StreamMessage, now: float) -> None:
        assert message.times is not None
        newer = Chunk(message.times, message.values)
        self.chunk = self.chunk.replaced_by(newer, now) if self.chunk else newer
        self.heard_at = now
        self.obeyed_at = now
        self._command_due = True
        self._at_last_point = False
        self._auxiliary_done = False

    @property
    def expects_more(self) -> bool:
        return not self._at_last_point

    def auxiliary(self, start: Handover) -> Mapping[str, float]:
        assert self.chunk is not None
        time = start.time + _AUXILIARY_AHEAD
        self._auxiliary_done = time >= self.chunk.times[-1]
        return self.space.auxiliary_in(self.chunk.at(time), start.arm.joint_names)

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        return self._auxiliary_done and super().done(now, monitor, settings)

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        if self._chasing or not (self._at_last_point and self._auxiliary_done):
            self._command_due = True
        return super().wants_to_plan(now, settings)

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        if not self._at_last_point:
            self._advance_target(start, settings.velocity_scale)
        plan = super().plan(start, settings)
        if not self._at_last_point and self._descent:
            self._slow_joint = self._joint_behind(start, self._descent.q)
        if self._slow_joint and self.report.ok:
            message = f"the chunk is too fast: joint {self._slow_joint!r} fell behind it"
            self.report = Outcome(Status.JOINT_LIMITS, message, Cause(joint=self._slow_joint))
        return plan

    def _advance_target(self, start: Handover, velocity_scale: float) -> None:
        """When only the braking distance is left, aim at the chunk's last point."""
        assert self.chunk is not None
        limits = start.arm.plan_limits(velocity_scale)
        speeds = np.abs(start.state[1])
        braking_time = (speeds / limits.acceleration + limits.acceleration / limits.jerk).max()
        time = start.time + _AHEAD
        self._at_last_point = bool(time + braking_time / 2 >= self.chunk.times[-1])
        self._set_target(self.chunk.targets[-1] if self._at_last_point else self.chunk.at(time))

    def _joint_behind(self, start: Handover, solution: Array) -> str | None:
        assert self.chunk is not None
        q, v, _ = start.state
        gaps = np.abs(solution - q - _AHEAD * v * start.speed_scaling)
        if gaps.max() > _BEHIND and start.time > self.chunk.times[0]:
            return str(start.arm.joint_names[gaps.argmax()])
        return None

    def _heading(self, start: Handover, solution: Array) -> Heading | None:
        assert self.chunk is not None
        if self._at_last_point:
            return None
        next_target = self.space.target_in(self.chunk.at(start.time + _AHEAD + _TANGENT_STEP))
        later = self._descend(next_target, solution, self._home, _TANGENT_DESCENT)
        velocity = (later.q - solution) / _TANGENT_STEP
        if np.abs(velocity).max() <= 1e-4:
            return None
        return Heading(velocity=velocity, due=_AHEAD, period=_TANGENT_STEP)
