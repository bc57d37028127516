"""A controller that takes one position for each joint, such as the forward position controller.

It forgets what it was sent while it was inactive, and jumps to the first position that comes after
that. So the node publishes nothing while the arm is left behind. If the arm stays where it is, the
command is moved there, and the motion ends.
"""

from collections.abc import Callable

from ik_node.control.interfaces.interface import Message, Splice
from ik_node.control.interfaces.setpoint import SetpointInterface
from ik_node.trajectory.trajectory import Trajectory

_PATIENCE = 0.3  # s to wait for an arm that is left behind


class ForwardPositionInterface(SetpointInterface):
    """Publishes the command's position on every tick."""

    _waited = 0.0  # s for which the arm has been left behind

    def end(self) -> None:
        super().end()
        self._waited = 0.0

    def finished(self, now: float) -> bool:
        return not self._waited and super().finished(now)

    def prepare(self, splice: Splice, check: Callable[[Trajectory], None]) -> Message:
        if splice.at_rest:
            self._measure_sag()
        return super().prepare(splice, check)

    def tick(self, now: float) -> None:
        # A late tick counts as one period, so that the positions never skip ahead.
        elapsed = min(now - self._last_tick, self._period)
        self._last_tick = now
        self._learn_sag(self._joint_states.latest[0])
        self._lead.update()
        if self._lead.arm_left_behind:
            self._waited += elapsed
            if self._waited < _PATIENCE:
                return
            self._abandon_standing_arm(self._lead.missed)
        self._waited = 0.0
        self._progress += elapsed
        q = self.command.at(self._progress)[0]
        self._link.publish_setpoint(q)
        self._lead.on_published(now, q)
