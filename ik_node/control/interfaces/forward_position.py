"""The forward position controller. It does not interpolate, so the node plays each command.

It forgets what it was sent while it was inactive, and jumps to the first position that comes after
that. So the node publishes nothing while the arm is left behind. If the arm stays where it is, the
command is put there.
"""

from collections.abc import Callable

from ik_node.config.arm import JointSet
from ik_node.control.command import OVERLAP, Command
from ik_node.control.interfaces.interface import ControllerInterface, Message, Splice
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.monitors.joint_states import JointStatesPart
from ik_node.control.monitors.lead import LeadMonitor
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory

_PATIENCE = 0.3  # s for which an arm that is left behind is waited for


class ForwardPositionInterface(ControllerInterface):
    allowed_lag = 0.1  # an arm that was held back would jump to its command
    why_stuck = "its controller may be inactive, or the arm blocked"
    _lead: LeadMonitor  # of the running motion

    def __init__(
        self, arm: JointSet, link: ControllerLink, joint_states: JointStatesPart, period: float
    ) -> None:
        super().__init__(arm, link, joint_states)
        self._period = period
        self._progress = 0.0
        self._last_tick = 0.0
        self._waited = 0.0  # s for which the arm has been left behind
        self._gave_up = False  # in the running motion

    def progress(self, now: float) -> float:
        return self._progress

    def begin(self, now: float) -> None:
        super().begin(now)
        self._last_tick = now
        self._watch_from_rest()

    def end(self) -> None:
        super().end()
        self._waited = 0.0
        self._gave_up = False

    def in_sync(self, now: float) -> bool:
        return not self._gave_up and super().in_sync(now)

    def check(self, now: float) -> None:
        if self._gave_up:
            raise Refusal(Status.NOT_FOLLOWING, f"the arm does not follow; {self.why_stuck}")

    def finished(self, now: float) -> bool:
        return not self._waited and super().finished(now)

    def align(self, now: float, progress: float) -> None:
        self._progress = progress

    def prepare(self, splice: Splice, check: Callable[[Trajectory], None]) -> Message:
        def publish(*_: object) -> None:
            if splice.at_rest:  # a first plan starts at an earlier reading of a noisy encoder
                self.command = Command(Trajectory.hold(splice.plan.states[0, 0]), -1.0)
            self.command = self.command.spliced(splice.plan, splice.handover, splice.seen - OVERLAP)

        return Message(publish)

    def missed_command(self, now: float) -> bool:
        return False  # each tick repeats it

    def resynchronize(self, now: float) -> None:
        """This controller is always on the command, wherever the arm is."""

    def tick(self, now: float) -> None:
        """A late tick counts as one period, so the positions never skip ahead."""
        elapsed = min(now - self._last_tick, self._period)
        self._last_tick = now
        self._lead.update()
        if self._lead.arm_left_behind:
            self._waited += elapsed
            if self._waited < _PATIENCE:
                return
            self._give_up()
        self._waited = 0.0
        self._progress += elapsed
        q = self.command.at(self._progress)[0]
        self._link.publish_positions(q)
        self._lead.on_published(now, q)

    def _give_up(self) -> None:
        """Hold the arm where it stands. It does not move, so it needs no brake."""
        commanded = self.command.at(self._progress)[0]
        hold = Trajectory.hold(commanded + self._offset(commanded))
        self.command = Command(hold, self._progress - 1.0)
        self._gave_up = True
        self._watch_from_rest()

    def _watch_from_rest(self) -> None:
        start = self.command.trajectory.goal
        self._lead = LeadMonitor(
            self._arm, self._joint_states, start, self._period, self.allowed_lag
        )
