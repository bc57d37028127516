"""The source that brings the arm to rest."""

from collections.abc import Callable

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion.arm import SAG
from ik_node.motion.execution.command import Handover, Plan
from ik_node.motion.execution.execution_monitor import ExecutionMonitor
from ik_node.motion.settings import MotionSettings
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory import braking, timing
from ik_node.trajectory.validator import TrajectoryValidator

_MOST_BRAKES = 10  # that a controller may miss before the stop is given up


def plan_brake(start: Handover, validator: TrajectoryValidator, on_path: bool) -> Plan | None:
    """None if the running command is the better brake."""
    limits = start.arm.limits.scaled(max(start.velocity_scale, 0.01))
    trajectory = braking.brake(start.remaining, limits, validator, on_path)
    return Plan(trajectory, start.velocity_scale, is_brake=True) if trajectory else None


class Stop:
    """Brakes along the command.

    If the arm has left its command, `measured` says where it is. Once the brake is over, the
    command is then taken there, or it would pull the arm back whenever it could.
    """

    def __init__(
        self,
        status: Status,
        message: str,
        validator: TrajectoryValidator,
        on_path: bool,
        measured: Callable[[], Array] | None,
    ) -> None:
        self.status, self.message, self.measured = status, message, measured
        self.returning = False  # the command is on its way to the arm
        self._validator, self._on_path = validator, on_path
        self._due, self._brakes = True, 0

    def repeat(self) -> None:
        """The controller has missed the brake."""
        self._due, self.returning = True, False

    def on_held(self) -> None:
        """The executor has replaced the command by a hold."""
        self._due = False

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        return self._due and self._brakes < _MOST_BRAKES

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        if self.returning:
            self._due = False
            return self._plan_return(start, settings.velocity_scale)
        if plan := plan_brake(start, self._validator, self._on_path):
            self._due, self._brakes = False, self._brakes + 1
        return plan

    def on_refused(self, refusal: Refusal) -> None:
        if not self.returning:
            self._due, self._brakes = True, self._brakes - 1

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        if monitor is None:
            return True
        if self._due and self._brakes >= _MOST_BRAKES:
            self.status = Status.NOT_FOLLOWING
            self.message = f"{self.message}, but the controller did not take the brake"
            return True
        if self.measured is None:
            return monitor.done
        if not (monitor.settled or monitor.rests_within(np.inf)):
            return False
        if self.returning:
            return not self._due
        self._due = self.returning = True
        return False

    def _plan_return(self, start: Handover, velocity_scale: float) -> Plan | None:
        assert self.measured is not None
        arm, q = start.arm, start.state[0]
        offset = arm.difference(self.measured()[: arm.n], q)
        if np.abs(offset).max() <= SAG:
            return None
        goal = np.clip(q + offset, arm.chain.lower, arm.chain.upper)
        limits = arm.plan_limits(velocity_scale)
        trajectory = self._validator.within_tool_speed(
            lambda limits: timing.move(start.state, goal, limits), limits
        )
        return Plan(trajectory, velocity_scale)
