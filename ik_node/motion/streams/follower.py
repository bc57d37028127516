"""The servo for single targets that keep coming: poses of one or more tips, or joint values."""

from collections.abc import Mapping
from typing import Any

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover
from ik_node.model.poses import Array
from ik_node.motion.streams.servo import LEAST_SCALING, StreamMessage
from ik_node.motion.streams.target_filter import TargetFilter
from ik_node.motion.streams.target_servo import Heading, TargetServo, is_same
from ik_node.motion.streams.velocity_estimator import VelocityEstimator
from ik_node.status import Status
from ik_node.tasks.differential import Descent

_TRAIL = 0.016  # s that the arm keeps behind the target, so that it can stop when the target does


class Follower(TargetServo):
    """Keeps only the newest target, and estimates its velocity from the earlier ones."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._estimator = VelocityEstimator(self.heard_at)
        self._filter = TargetFilter()
        self._target_moved = False  # the last two messages differ

    def on_message(self, message: StreamMessage, now: float) -> None:
        values = message.values
        if self.asked is not None:
            values = self.space.completed(values, self.asked)
            self._target_moved = not is_same(values, self.asked)
        self._estimator.on_message(now, message.stamp, self._target_moved)
        self.asked = values
        self.heard_at = now
        cutoff = self._settings.target_filter_cutoff
        self._set_target(self._filter.smoothed(self.space.target_in(values), now, cutoff))
        if not self._refused:
            self.obeyed_at = now
        if self._chasing or self._target_moved:
            self._command_due = True
        if self.report.status is Status.PATH_BLOCKED:  # the obstacle may have gone
            self._command_due = True
            if self._settings.on_contact == "slide":
                self._descent = None

    @property
    def expects_more(self) -> bool:
        return self._target_moved

    def auxiliary(self, start: Handover) -> Mapping[str, float]:
        assert self.asked is not None
        return self.space.auxiliary_in(self.asked, start.arm.joint_names)

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        if self._estimator.overdue(now) and self.asked is not None:
            self._set_target(self.asked)  # the stream has stopped, so bypass the filter
            self._command_due |= self._chasing
        return super().wants_to_plan(now, settings)

    def _solve(self, present: Array) -> Descent:
        descent = super()._solve(present)
        self._estimator.on_solution(descent.q)
        return descent

    def _heading(self, start: Handover, solution: Array) -> Heading | None:
        """The arm keeps a little behind the solution, and further under speed scaling."""
        estimator = self._estimator
        if estimator.overdue(start.now) or (velocity := estimator.velocity()) is None:
            return None
        trail = max(_TRAIL / max(start.speed_scaling, LEAST_SCALING), 0.8 * estimator.period)
        due = estimator.arrival + trail - start.time
        return Heading(velocity=velocity, due=due, period=estimator.period)
