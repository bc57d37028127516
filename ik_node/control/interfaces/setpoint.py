"""The base for controllers that take one setpoint at a time, and report nothing.

Such a controller does not interpolate. So the node keeps the command itself, and publishes one
sample of it on every tick. Only the joint states can show whether the controller is active.
"""

from collections.abc import Callable

import numpy as np

from ik_node.cause import Cause
from ik_node.config.arm_joints import ArmJoints
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import OVERLAP, Command
from ik_node.control.interfaces.interface import ControllerInterface, Message, Splice
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.monitors.block import ArmBlocked
from ik_node.control.monitors.joint_states import JointStatesPart
from ik_node.control.monitors.lead import LeadMonitor
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.trajectory.trajectory import Trajectory


class SetpointInterface(ControllerInterface):
    """A subclass implements `tick`, which advances `_progress` and publishes a setpoint."""

    allowed_lag = 0.1
    _lead: LeadMonitor  # of the running motion

    def __init__(
        self,
        arm: ArmJoints,
        link: ControllerLink,
        joint_states: JointStatesPart,
        settings: MotionSettings,
    ) -> None:
        super().__init__(arm, link, joint_states, settings)
        self._period = 1 / settings.update_rate
        self._progress = 0.0
        self._last_tick = 0.0
        self._fault: Refusal | None = None  # why the running motion was abandoned

    def progress(self, now: float) -> float:
        return self._progress

    def align(self, now: float, progress: float) -> None:
        self._progress = progress

    def begin(self, now: float) -> None:
        super().begin(now)
        self._last_tick = now
        self._restart_lead_monitor()

    def end(self) -> None:
        super().end()
        self._fault = None

    def in_sync(self, now: float) -> bool:
        return self._fault is None and super().in_sync(now)

    @property
    def has_given_up(self) -> bool:
        return isinstance(self._fault, ArmBlocked)

    def check(self, now: float) -> None:
        if self._fault:
            raise self._fault

    def prepare(self, splice: Splice, check: Callable[[Trajectory], None]) -> Message:
        return Message(publish=lambda *_: self._switch_to(splice))

    def missed_command(self, now: float) -> bool:
        return False  # every tick sends the command again

    def resynchronize(self, now: float) -> None:
        """Do nothing: this controller runs only what the node sends."""

    def _switch_to(self, splice: Splice) -> None:
        if splice.at_rest:
            # The plan may start from an earlier reading of a noisy encoder.
            self.command = Command(Trajectory.hold(splice.plan.states[0, 0]), origin=-1.0)
        self.command = self.command.spliced(splice.plan, splice.handover, splice.seen - OVERLAP)

    def _abandon_standing_arm(self, missed: Array) -> None:
        """End the motion of an arm whose controlled joints have missed this travel.

        It stands still, so it needs no brake.
        """
        message = "the arm does not follow; it is blocked, or its controller is inactive"
        cause = Cause(joint=self._arm.joint_names[np.abs(missed).argmax()])
        self._fault = self._fault or ArmBlocked(message, cause, direction=missed)
        self._hold_at_arm()

    def _hold_at_arm(self) -> None:
        """Replace the command by one that holds the arm where it is."""
        commanded = self.command.at(self._progress)[0]
        hold = Trajectory.hold(commanded + self._offset(commanded) + self._sag)
        self.command = Command(hold, origin=self._progress - 1.0)
        self._restart_lead_monitor()

    def _restart_lead_monitor(self) -> None:
        start = self.command.trajectory.goal
        self._lead = LeadMonitor(
            self._arm, self._joint_states, start, self._sag, self._period, self.allowed_lag
        )
