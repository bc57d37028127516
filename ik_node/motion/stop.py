"""The command source that brings the arm to rest."""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial

import numpy as np

from ik_node.config.arm import SAG
from ik_node.config.motion_settings import SLOWEST_SCALE, MotionSettings
from ik_node.control.command import Handover, MissedHandover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory import braking, timing
from ik_node.trajectory.validator import TrajectoryValidator

_RETRY_TIME = 1.5  # s for which a missed brake, or a missed return, is sent again


def plan_brake(start: Handover, validator: TrajectoryValidator, on_path: bool) -> Plan | None:
    """Plan a brake of all joints. Returns None if the running command is the better brake."""
    limits = start.arm.limits.scaled(start.velocity_scale or SLOWEST_SCALE)
    # Two hands may carry one object, and would pull it apart if they left their paths.
    on_path = on_path or len(start.arm.chains) > 1 or len(start.arm.controllers) > 1
    trajectory = braking.brake(start.remaining, limits, validator, on_path, start.blend)
    return Plan(trajectory, start.velocity_scale, is_brake=True) if trajectory else None


class _Phase(Enum):
    BRAKE_DUE = auto()
    BRAKING = auto()
    HOLDING = auto()  # instead of braking, at 0% speed scaling
    RETURN_DUE = auto()
    RETURNING = auto()
    GIVEN_UP = auto()


class Stop:
    """Brakes the running command.

    If the arm then rests far from the command, the command is *returned* to where the arm is.
    Otherwise the controller would pull the arm there as soon as it could. A return is not meant
    to move the arm, so it is braked if the arm does move.

    Args:
        reason: Why the arm is stopped.
        validator: Checks the brake.
        measure: Returns the controller's measured joint positions.
        on_path: Keep the tool on the path of the running command.
        tracking_lost: The arm has left its command, so even a small gap is closed by a return.
    """

    def __init__(
        self,
        reason: Outcome,
        validator: TrajectoryValidator,
        measure: Callable[[], Array],
        *,
        on_path: bool,
        tracking_lost: bool,
    ) -> None:
        self.report = reason
        self.tracking_lost = tracking_lost
        self._validator = validator
        self._measure = measure
        self._on_path = on_path
        self._phase = _Phase.BRAKE_DUE
        self._return_to: Array | None = None  # where the arm rested, once a return was due
        self._deadline = -math.inf
        self._last_miss = -math.inf

    @property
    def wants_hold(self) -> bool:
        """Whether a command that 0% speed scaling has frozen must be replaced by a hold."""
        return self._phase not in (_Phase.HOLDING, _Phase.GIVEN_UP)

    def on_held(self) -> None:
        self._phase = _Phase.HOLDING

    def on_missed(self, now: float) -> None:
        """Brake again or give up, because the arm moves on as if the brake had not been sent."""
        if now - self._last_miss > _RETRY_TIME:
            self._deadline = now + _RETRY_TIME
        self._last_miss = now
        if now <= self._deadline:
            self._phase = _Phase.BRAKE_DUE
            return
        self._phase = _Phase.GIVEN_UP
        remark = ", but the controller did not take the brake"
        self.report = self.report.extended(remark, Status.NOT_FOLLOWING)

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        return self._phase in (_Phase.BRAKE_DUE, _Phase.RETURN_DUE)

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        if self._phase is _Phase.RETURN_DUE:
            return self._plan_return(start, settings.velocity_scale)
        plan = plan_brake(start, self._validator, self._on_path)
        if plan:
            self._phase = _Phase.BRAKING
        return plan

    def on_refused(self, refusal: Refusal) -> None:
        if self._phase is _Phase.BRAKING:
            self._phase = _Phase.BRAKE_DUE
        elif isinstance(refusal, MissedHandover):
            self._phase = _Phase.RETURN_DUE
        else:
            remark = f"; the command stays away from the arm, since {refusal}"
            self.report = self.report.extended(remark)

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        if monitor is None or self._phase is _Phase.GIVEN_UP:
            return True
        if self._phase is _Phase.RETURN_DUE:
            return now > self._deadline
        if self._return_to is not None:
            returning = self._phase is _Phase.RETURNING and not monitor.finished
            if returning and monitor.has_moved_from(self._return_to):
                self._phase = _Phase.BRAKE_DUE
            return monitor.done or monitor.rests_within(math.inf)
        if not monitor.is_further_than(SAG if self.tracking_lost else settings.max_tracking_error):
            return monitor.done
        if not monitor.position_confirmed:
            return False
        if monitor.settled or monitor.rests_within(math.inf):
            self._phase = _Phase.RETURN_DUE
            self._return_to, _ = monitor.measured_and_goal()
            self._deadline = now + _RETRY_TIME
        return False

    def _plan_return(self, start: Handover, velocity_scale: float) -> Plan | None:
        arm = start.arm
        commanded = start.state[0]
        offset = arm.difference(self._measure()[: arm.n], commanded)
        if np.abs(offset).max() <= SAG:  # the controller and the joint states disagree
            return None
        goal = np.clip(commanded + offset, arm.controlled.lower, arm.controlled.upper)
        move = partial(timing.move, start.state, goal)
        trajectory = self._validator.within_tool_speed(move, arm.plan_limits(velocity_scale))
        self._phase = _Phase.RETURNING
        if self.report.status is not Status.NOT_FOLLOWING:
            remark = ", but the arm rested far from its command"
            self.report = self.report.extended(remark, Status.NOT_FOLLOWING)
        return Plan(trajectory, velocity_scale)
