"""One controller, and the interface through which it is commanded."""

from ik_node.config.arm import JointSet
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.interfaces.forward_position import ForwardPositionInterface
from ik_node.control.interfaces.interface import ControllerInterface
from ik_node.control.interfaces.joint_trajectory import JointTrajectoryInterface
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.interfaces.speed_scaling import PAUSED
from ik_node.control.interfaces.zero_stamp import ZeroStampInterface
from ik_node.control.monitors.joint_states import JointStateMonitor, JointStatesPart
from ik_node.refusal import Refusal


class Controller:
    """It owns the `columns` of the arm's joints."""

    def __init__(
        self,
        name: str,
        arm: JointSet,
        columns: list[int],
        link: ControllerLink,
        joint_states: JointStateMonitor,
        settings: MotionSettings,
    ) -> None:
        self.name, self.columns, self.link = name, columns, link
        own = arm.part(columns), link, JointStatesPart(joint_states, columns)
        self._stamped: JointTrajectoryInterface | None = None
        self._unstamped: ControllerInterface
        if settings.controller_type == "position":
            self._unstamped = ForwardPositionInterface(*own, 1 / settings.update_rate)
        else:
            self._stamped = JointTrajectoryInterface(*own, settings.max_tracking_error)
            self._unstamped = ZeroStampInterface(*own)
        self.interface: ControllerInterface = self._unstamped

    def update(self, now: float, in_motion: bool) -> None:
        if self._stamped:
            self._stamped.update(now)
        if in_motion and self.interface is self._unstamped:
            self.interface.update(now)

    def choose_interface(self, now: float) -> None:
        """Stamps need a readable state. The choice holds for a whole motion."""
        if self._stamped:
            readable = self._stamped.active(now) or not self.link.why_no_state()
            self.interface = self._stamped if readable else self._unstamped

    def check_ready(self, now: float) -> None:
        if self._stamped and self.interface is self._stamped:
            self._stamped.check_ready(now)

    def states_read(self, now: float) -> int | None:
        """How many states it has been heard to publish; None unless it is active."""
        return self._stamped.states_read if self._stamped and self._stamped.active(now) else None

    def warning(self, now: float) -> str | None:
        """What keeps it from moving the arm as well as it could."""
        if self._stamped is None:
            return None
        try:
            self.link.check()
        except Refusal as refusal:
            return refusal.message
        if self._stamped.active(now):
            return self._stamped.why_paused if self._stamped.speed_scaling < PAUSED else None
        if reason := self.link.why_no_state():
            return f"{reason}; commands get zero stamps, and an arm that lags will jerk"
        return "the controller is inactive"
