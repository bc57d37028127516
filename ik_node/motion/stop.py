"""The command source that brings the arm to rest."""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial

import numpy as np

from ik_node.config.motion_settings import SAG, SLOWEST_SCALE, MotionSettings
from ik_node.control.command import Handover, MissedHandover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory import braking, timing
from ik_node.trajectory.validator import TrajectoryValidator

_RETURNED = 0.01  # rad or m
_RETRY_TIME = 1.5  # s for which a missed brake, or a missed return, is sent again


def plan_brake(start: Handover, validator: TrajectoryValidator, on_path: bool) -> Plan | None:
    """Plan a brake of all joints. Returns None if the running command is the better brake."""
    limits = start.arm.limits.scaled(start.velocity_scale or SLOWEST_SCALE)
    # Two hands may carry one object, and would pull it apart if they left their paths.
    on_path = on_path or start.moves_in_parts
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

    If the arm then rests far from the command, the command is *returned* to where it holds the
    arm. Otherwise the controller would pull the arm there as soon as it could, or go on pressing it
    against something. A return is not meant to move the arm, so it is braked if the arm does move.

    Args:
        reason: Why the arm is stopped.
        validator: Checks the brake.
        measure: Returns the controller's measured joint positions.
        on_path: Keep the tool on the path of the running command.
        tracking_lost: The arm has left its command, so even a small gap is closed by a return.
        blocked_sag: The sag of a blocked arm. The brake then ends with the return.
    """

    def __init__(
        self,
        reason: Outcome,
        validator: TrajectoryValidator,
        measure: Callable[[], Array],
        *,
        on_path: bool,
        tracking_lost: bool,
        blocked_sag: Array | None = None,
    ) -> None:
        self.report = reason
        self.tracking_lost = tracking_lost
        self._validator = validator
        self._measure = measure
        self._on_path = on_path
        self._phase = _Phase.BRAKE_DUE
        self._return_to: Array | None = None  # where the arm rested, once a return was due
        self._blocked_sag = blocked_sag
        self._sag: Array | float = 0.0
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

    def on_left_behind(self) -> None:
        """Say that the command has had to go back to the arm."""
        if self.report.status is not Status.NOT_FOLLOWING:
            remark = ", but the arm rested far from its command"
            self.report = self.report.extended(remark, Status.NOT_FOLLOWING)

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        return self._phase in (_Phase.BRAKE_DUE, _Phase.RETURN_DUE)

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        if self._phase is _Phase.RETURN_DUE:
            return self._plan_return(start, settings.velocity_scale)
        plan = self._plan_relief(start) or plan_brake(start, self._validator, self._on_path)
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
            self._sag = monitor.sag
            self._deadline = now + _RETRY_TIME
        return False

    def _plan_relief(self, start: Handover) -> Plan | None:
        """A brake that ends at the arm. It is tried once, and not on two hands, which may carry."""
        sag = self._blocked_sag
        self._blocked_sag = None
        arm = start.arm
        if (
            sag is None
            or len(self._validator.chains) > 1
            or (q := self._holding(start, sag)) is None
        ):
            return None
        state = start.remaining.states[0]
        limits = arm.limits.scaled(start.velocity_scale or SLOWEST_SCALE).with_headroom()
        goal = np.append(q, timing.stop(state, limits, together=False).goal[arm.n :])
        return Plan(timing.move(state, goal, limits), start.velocity_scale, is_brake=True)

    def _holding(self, start: Handover, sag: Array | float) -> Array | None:
        """The command that holds the arm where it is. None if the present one does that."""
        arm = start.arm
        commanded = start.state[0]
        offset = arm.difference(self._measure()[: arm.n] + sag, commanded)
        if np.abs(offset).max() <= _RETURNED:  # the controller and the joint states may disagree
            return None
        limits = arm.controlled_limits
        return np.asarray(np.clip(commanded + offset, limits.lower, limits.upper))

    def _plan_return(self, start: Handover, velocity_scale: float) -> Plan | None:
        arm = start.arm
        if (goal := self._holding(start, self._sag)) is None:
            return None
        move = partial(timing.move, start.state, goal)
        trajectory = self._validator.within_tool_speed(move, arm.plan_limits(velocity_scale))
        self._phase = _Phase.RETURNING
        self.on_left_behind()
        return Plan(trajectory, velocity_scale)
