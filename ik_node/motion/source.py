"""What the supervisor needs of a command source."""

from typing import Protocol

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.refusal import Refusal
from ik_node.status import Status


class CommandSource(Protocol):
    """One source is active at a time. It neither publishes nor knows the controller."""

    status: Status
    message: str

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        """Asked on every tick."""

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        """What to do from the handover on; None leaves the running command as it is."""

    def on_refused(self, refusal: Refusal) -> None:
        """The last plan was not sent."""

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        """Whether its work is over, and `status` final. There is no monitor without a command."""
