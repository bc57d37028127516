"""The node's controllers, and finding out which joints each of them owns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rclpy.node import Node

from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings
from ik_node.errors import IKError
from ik_node.refusal import Refusal
from ik_node.ros.controllers.topics import ControllerTopics
from ik_node.ros.convert.messages import trajectory_message
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory


class Controllers:
    """Makes the topics of each controller, and gives each its joints.

    `given` has the joints that the parameters give to each controller, in its order. Where it has
    none, they are read from that controller's state. `check_node` raises a Refusal while no motion
    may start.

    Attributes:
        links: One for each controller. Until all joints are known there is only the first, whose
            `check` says why nothing can move.
    """

    def __init__(
        self,
        node: Node,
        arm: Arm,
        settings: NodeSettings,
        given: Mapping[str, Sequence[str]],
        now: Callable[[], float],
        check_node: Callable[[], None],
    ) -> None:
        self._given = given
        self._check_node = check_node
        command_topics = settings.command_topics(settings.controller_type)
        self._topics = {
            name: ControllerTopics(node, topic, settings, now, self._check)
            for name, topic in zip(given, command_topics, strict=True)
        }
        self.links = list(self._topics.values())[:1]
        self._arm = arm
        self._names = settings.controller_joints or arm.joint_names  # in an answer's trajectory
        self._why_unknown: str | None = "the controllers' joints are not known yet"
        self._last_tried: Mapping[str, Sequence[str]] = {}
        if not settings.controller_names:
            self._assign(arm, dict.fromkeys(given, self._names))
        elif all(given.values()):
            self._assign(arm, given)

    @property
    def topics(self) -> list[str]:
        """The full names of the command topics."""
        return [each.topic for each in self._topics.values()]

    def discover(self, arm_with: Callable[[Mapping[str, Sequence[str]]], Arm]) -> Arm | None:
        """Look for the unknown joints in the controllers' states. Call it on every tick.

        `arm_with` makes the arm for each controller's joints. That arm is returned once, as soon
        as all are known.
        """
        if self._why_unknown is None:
            return None
        joints = {
            name: own or self._topics[name].reported_joints() for name, own in self._given.items()
        }
        if silent := [name for name, own in joints.items() if not own]:
            self._last_tried = {}
            self._why_unknown = (
                f"the joints of {silent[0]} are unknown, since no state has come from it; "
                f"activate it, or set controllers.{silent[0]}.joints"
            )
            return None
        if joints == self._last_tried:
            return None
        self._last_tried = joints
        try:
            arm = arm_with(joints)
        except IKError as error:
            self._why_unknown = str(error)
            return None
        self._names = arm.joint_names
        self._assign(arm, joints)
        return arm

    def message(self, sent: Trajectory) -> Any:
        """Convert a trajectory of all the joints to a JointTrajectory, for an answer."""
        points = list(zip(sent.times[1:].tolist(), sent.states[1:], strict=True))
        order = [self._arm.joint_names.index(name) for name in self._names]
        return trajectory_message(points, self._names, order)

    def close(self) -> None:
        """Leave no velocity controller moving. Call it before the node is destroyed."""
        for each in self._topics.values():
            each.close()

    def _assign(self, arm: Arm, joints: Mapping[str, Sequence[str]]) -> None:
        self._arm = arm
        self._why_unknown = None
        self.links = list(self._topics.values())
        for link, own, columns in zip(
            self.links, joints.values(), arm.controllers.values(), strict=True
        ):
            link.assign(own, [arm.joint_names[column] for column in columns])

    def _check(self) -> None:
        self._check_node()
        if self._why_unknown:
            raise Refusal(Status.NOT_READY, self._why_unknown)
