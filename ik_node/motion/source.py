"""The interface of whatever produces commands: a goal, a stream's servo or a stop."""

from typing import Protocol

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.motion.outcome import Outcome
from ik_node.refusal import Refusal


class CommandSource(Protocol):
    """Produces plans. One source is active at a time, and it knows nothing of the controller."""

    @property
    def report(self) -> Outcome:
        """How the motion is going. It is final once `done` has returned true."""

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        """Whether `plan` should be called. It is asked on every tick."""

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        """Plan the motion from the handover on. None leaves the running command as it is."""

    def on_refused(self, refusal: Refusal) -> None:
        """Handle the refusal of the last plan, which was not sent."""

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        """Whether the source has finished. `monitor` is None if no command is running."""
