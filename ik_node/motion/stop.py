"""The source that brings the arm to rest."""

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
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory import braking, timing
from ik_node.trajectory.validator import TrajectoryValidator

_PATIENCE = 1.5  # s for which a brake that is missed, or a return, is tried again


def plan_brake(start: Handover, validator: TrajectoryValidator, on_path: bool) -> Plan | None:
    """None if the running command is the better brake."""
    limits = start.arm.limits.scaled(start.velocity_scale or SLOWEST_SCALE)
    # Two hands may carry one thing, and would pull it apart off their paths.
    on_path = on_path or len(start.arm.chains) > 1 or len(start.arm.controllers) > 1
    trajectory = braking.brake(start.remaining, limits, validator, on_path, start.blend)
    return Plan(trajectory, start.velocity_scale, is_brake=True) if trajectory else None


class _Phase(Enum):
    BRAKE_DUE = auto()
    BRAKING = auto()
    HOLDING = auto()  # in place of a brake, at 0% speed scaling
    RETURN_DUE = auto()
    RETURNING = auto()
    GIVEN_UP = auto()


class Stop:
    """Brakes along the command. If the arm then rests far from it, the command is returned to the
    arm, which it would otherwise pull along whenever it could."""

    def __init__(
        self,
        status: Status,
        message: str,
        validator: TrajectoryValidator,
        measure: Callable[[], Array],
        on_path: bool = False,
        off_path: bool = False,
    ) -> None:
        """`on_path` keeps the tool on its line. `off_path` says that the arm has left it."""
        self.status, self.message, self.off_path = status, message, off_path
        self._validator, self._measure, self._on_path = validator, measure, on_path
        self._phase, self._returned = _Phase.BRAKE_DUE, False
        self._deadline = self._last_miss = -math.inf

    @property
    def wants_hold(self) -> bool:
        """If the speed scaling is at 0%."""
        return self._phase not in (_Phase.HOLDING, _Phase.GIVEN_UP)

    def on_held(self) -> None:
        self._phase = _Phase.HOLDING

    def on_missed(self, now: float) -> None:
        """The arm goes on as if the brake had not come."""
        if now - self._last_miss > _PATIENCE:
            self._deadline = now + _PATIENCE
        self._last_miss, self._phase = now, _Phase.BRAKE_DUE
        if now > self._deadline:
            self._phase, self.status = _Phase.GIVEN_UP, Status.NOT_FOLLOWING
            self.message = f"{self.message}, but the controller did not take the brake"

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        return self._phase in (_Phase.BRAKE_DUE, _Phase.RETURN_DUE)

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        if self._phase is _Phase.RETURN_DUE:
            if plan := self._plan_return(start, settings.velocity_scale):
                self._phase = _Phase.RETURNING
                if self.status is not Status.NOT_FOLLOWING:
                    self.status = Status.NOT_FOLLOWING
                    self.message = f"{self.message}, but the arm rested far from its command"
        elif plan := plan_brake(start, self._validator, self._on_path):
            self._phase = _Phase.BRAKING
        return plan

    def on_refused(self, refusal: Refusal) -> None:
        if self._phase is _Phase.BRAKING:
            self._phase = _Phase.BRAKE_DUE
        elif isinstance(refusal, MissedHandover):
            self._phase = _Phase.RETURN_DUE
        else:
            self.message = f"{self.message}; the command stays away from the arm, since {refusal}"

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        if monitor is None or self._phase is _Phase.GIVEN_UP:
            return True
        if self._phase is _Phase.RETURN_DUE:
            return now > self._deadline
        far = SAG if self.off_path else settings.max_tracking_error
        if self._returned or not monitor.is_further_than(far):
            return monitor.done or (self._returned and monitor.rests_within(math.inf))
        if monitor.settled or monitor.rests_within(math.inf):
            self._phase, self._returned, self._deadline = _Phase.RETURN_DUE, True, now + _PATIENCE
        return False

    def _plan_return(self, start: Handover, velocity_scale: float) -> Plan | None:
        arm, q = start.arm, start.state[0]
        offset = arm.difference(self._measure()[: arm.n], q)
        if np.abs(offset).max() <= SAG:  # the two measurements of the arm disagree
            return None
        move = partial(
            timing.move,
            start.state,
            np.clip(q + offset, arm.controlled.lower, arm.controlled.upper),
        )
        trajectory = self._validator.within_tool_speed(move, arm.plan_limits(velocity_scale))
        return Plan(trajectory, velocity_scale)
