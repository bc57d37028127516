"""The forward position controller. It does not interpolate, so the node plays each command."""

from collections.abc import Callable

from ik_node.motion.arm import Arm
from ik_node.motion.execution.command import OVERLAP
from ik_node.motion.execution.controller_interface import ControllerInterface
from ik_node.motion.execution.controller_link import ControllerLink
from ik_node.motion.execution.joint_state_monitor import JointStateMonitor
from ik_node.trajectory.trajectory import Trajectory


class ForwardPositionInterface(ControllerInterface):
    allowed_lag = 0.1  # an arm that was held back would jump to its command

    def __init__(
        self, arm: Arm, link: ControllerLink, joint_states: JointStateMonitor, period: float
    ) -> None:
        super().__init__(arm, link, joint_states)
        self._period, self._progress, self._last_tick = period, 0.0, 0.0

    def progress(self, now: float) -> float:
        return self._progress

    def begin(self, now: float) -> None:
        super().begin(now)
        self._last_tick = now

    def send(self, plan: Trajectory, handover: float, check: Callable[[Trajectory], None]) -> None:
        self.command = self.command.spliced(plan, handover, self._progress - OVERLAP)

    def missed_command(self, now: float) -> bool:
        return False  # each tick repeats it

    def resynchronize(self, now: float) -> None:
        """This controller is always on the command, wherever the arm is."""

    def tick(self, now: float) -> None:
        """A late tick counts as one period, so the positions never skip ahead."""
        self._progress += min(now - self._last_tick, self._period)
        self._last_tick = now
        self._link.publish_positions(self.command.at(self._progress)[0])
