"""One controller, and the choice of the interface through which it is commanded."""

from pkgutil import resolve_name

from ik_node.config.arm import Arm
from ik_node.config.controller_kinds import CONTROLLER_KINDS
from ik_node.config.motion_settings import MotionSettings
from ik_node.control import interfaces
from ik_node.control.interfaces.interface import ControllerInterface
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.monitors.joint_states import JointStateMonitor, JointStatesPart


class Controller:
    """A controller of some of the arm's joints.

    Attributes:
        columns: The indices of its joints in the arm's arrays.
        n: How many of those, the first, are controlled joints.
        preferred: The best interface for its kind. This one reads the controller's state, if any.
        interface: The interface of the running motion, or of the next.
    """

    def __init__(
        self,
        name: str,
        arm: Arm,
        columns: list[int],
        link: ControllerLink,
        joint_states: JointStateMonitor,
        settings: MotionSettings,
    ) -> None:
        self.name = name
        self.columns = columns
        self.link = link
        joints = arm.part(columns)
        self.n = joints.n
        own_states = JointStatesPart(joint_states, columns)
        self._candidates: list[ControllerInterface] = [
            resolve_name(f"{interfaces.__name__}.{path}")(joints, link, own_states, settings)
            for path in CONTROLLER_KINDS[settings.controller_type].interfaces
        ]
        self.preferred = self._candidates[0]
        self.interface = self._candidates[-1]

    def update(self, now: float, in_motion: bool) -> None:
        """Read what the controller and the joint states have reported."""
        self.preferred.update(now)
        if in_motion and self.interface is not self.preferred:
            self.interface.update(now)

    def choose_interface(self, now: float) -> None:
        """Choose the first usable interface. Call it only between motions."""
        self.interface = next(each for each in self._candidates if each.usable(now))
