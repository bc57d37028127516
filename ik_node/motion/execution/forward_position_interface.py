"""The forward position controller. It does not interpolate, so the node plays each command."""

from collections.abc import Callable

from ik_node.motion.arm import JointSet
from ik_node.motion.execution.command import OVERLAP
from ik_node.motion.execution.controller_interface import ControllerInterface, Message, Splice
from ik_node.motion.execution.controller_link import ControllerLink
from ik_node.motion.execution.joint_state_monitor import JointStatesPart
from ik_node.trajectory.trajectory import Trajectory


class ForwardPositionInterface(ControllerInterface):
    allowed_lag = 0.1  # an arm that was held back would jump to its command

    def __init__(
        self, arm: JointSet, link: ControllerLink, joint_states: JointStatesPart, period: float
    ) -> None:
        super().__init__(arm, link, joint_states)
        self._period, self._progress, self._last_tick = period, 0.0, 0.0

    def progress(self, now: float) -> float:
        return self._progress

    def begin(self, now: float) -> None:
        super().begin(now)
        self._last_tick = now

    def align(self, now: float, progress: float) -> None:
        self._progress = progress

    def prepare(self, splice: Splice, check: Callable[[Trajectory], None]) -> Message:
        def publish(*_: object) -> None:
            self.command = self.command.spliced(splice.plan, splice.handover, splice.seen - OVERLAP)

        return Message(publish)

    def missed_command(self, now: float) -> bool:
        return False  # each tick repeats it

    def resynchronize(self, now: float) -> None:
        """This controller is always on the command, wherever the arm is."""

    def tick(self, now: float) -> None:
        """A late tick counts as one period, so the positions never skip ahead."""
        self._progress += min(now - self._last_tick, self._period)
        self._last_tick = now
        self._link.publish_positions(self.command.at(self._progress)[0])
