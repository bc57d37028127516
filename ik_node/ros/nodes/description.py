"""Getting the robot description: from a parameter, a file or the topic."""

from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import tostring

from rclpy.node import Node
from std_msgs.msg import String

from ik_node.config.node_settings import ArmSettings
from ik_node.errors import DescriptionError
from ik_node.model.description import parse_description
from ik_node.model.macros import parse_arguments
from ik_node.model.markup import parse_xml
from ik_node.model.robot import Robot, description_of, read_robot
from ik_node.ros.runtime.entities import LATCHED, subscribe
from ik_node.ros.runtime.loop import Timer

_LONGEST_COMPARED = 2**19  # characters; parsing a longer description would delay a stop
_REMINDER_PERIOD = 5.0  # s


def get_description(
    node: Node,
    settings: ArmSettings,
    on_robot: Callable[[Robot], None],
    on_repeat: Callable[[bool], None] = lambda same: None,
) -> None:
    """Call `on_robot` with the first description, and `on_repeat` for each later one.

    Text that comes over ROS is never taken for a path, nor run through xacro. The robot has its
    hard limits. Whether the soft ones hold is for the caller to decide. No node drives a planar
    or floating joint, so those are held.
    """
    mappings = parse_arguments(settings.xacro_arguments)

    def parse(text: str, origin: str) -> Robot:
        try:
            return Robot(parse_description(text, mappings).with_base_held())
        except DescriptionError as error:
            raise DescriptionError(f"{origin}: {error}") from None

    if settings.robot_description:
        on_robot(parse(settings.robot_description, "parameter 'robot_description'"))
    elif settings.urdf_file:
        robot = read_robot(Path(settings.urdf_file), mappings)
        on_robot(Robot(description_of(robot).with_base_held()))
    else:
        _DescriptionTopic(node, parse, on_robot, on_repeat)


class _DescriptionTopic:
    def __init__(
        self,
        node: Node,
        parse: Callable[[str, str], Robot],
        on_robot: Callable[[Robot], None],
        on_repeat: Callable[[bool], None],
    ) -> None:
        self._parse = parse
        self._on_robot = on_robot
        self._on_repeat = on_repeat
        self._first_text: str | None = None
        self._first_xml = b""  # without comments and layout
        subscription = subscribe(node, String, "robot_description", self._on_message, LATCHED)
        self._topic = subscription.topic_name
        waiting = (
            f"waiting for a description on {self._topic}; "
            "or set the parameter robot_description or urdf_file"
        )
        node.get_logger().info(waiting)
        self._reminder = Timer(_REMINDER_PERIOD, lambda: node.get_logger().warning(waiting))

    def _on_message(self, message: String) -> None:
        if self._first_text is not None:
            self._on_repeat(self._is_same(message.data))
            return
        self._reminder.cancel()
        robot = self._parse(message.data, f"topic {self._topic}")
        self._first_text = message.data
        self._first_xml = tostring(description_of(robot).element)
        self._on_robot(robot)

    def _is_same(self, text: str) -> bool:
        if text == self._first_text:
            return True
        try:
            return len(text) <= _LONGEST_COMPARED and tostring(parse_xml(text)) == self._first_xml
        except DescriptionError:
            return False
