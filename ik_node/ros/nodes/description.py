"""Getting the robot description: from a parameter, a file or the topic."""

from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import tostring

from rclpy.node import Node
from std_msgs.msg import String

from ik_node.config.node_settings import ArmSettings
from ik_node.errors import DescriptionError
from ik_node.model.macros import parse_arguments
from ik_node.model.markup import parse_xml
from ik_node.model.robot import Robot, description_of, parse_description
from ik_node.ros.runtime.entities import LATCHED, subscribe
from ik_node.ros.runtime.loop import Timer

_LONGEST_COMPARED = 2**19  # characters; parsing a longer one would hold up a stop


def get_description(
    node: Node,
    settings: ArmSettings,
    on_robot: Callable[[Robot], None],
    on_repeat: Callable[[bool], None] = lambda same: None,
) -> None:
    """Call `on_robot` with the first description, and `on_repeat` for each later one.

    Text that comes over ROS is never taken for a path, nor run through xacro. The robot has
    its hard limits: whether the soft ones hold is for the caller to decide.
    """
    mappings = parse_arguments(settings.xacro_arguments)

    def from_text(text: str, origin: str) -> Robot:
        try:
            return Robot(parse_description(text, mappings))
        except DescriptionError as error:
            raise DescriptionError(f"{origin}: {error}") from None

    if settings.robot_description:
        return on_robot(from_text(settings.robot_description, "parameter 'robot_description'"))
    if settings.urdf_file:
        path = Path(settings.urdf_file)
        return on_robot(Robot.from_urdf(path, mappings=mappings, soft_limits=False))
    first: bytes | None = None
    first_text = ""

    def on_message(message: String) -> None:
        nonlocal first, first_text
        if first is None:
            reminder.cancel()
            robot = from_text(message.data, f"topic {subscription.topic_name}")
            first, first_text = tostring(description_of(robot).element), message.data
            return on_robot(robot)
        if message.data == first_text or len(message.data) > _LONGEST_COMPARED:
            return on_repeat(message.data == first_text)
        try:
            same = tostring(parse_xml(message.data)) == first  # comments and layout aside
        except DescriptionError:
            same = False
        return on_repeat(same)

    subscription = subscribe(node, String, "robot_description", on_message, LATCHED)
    waiting = (
        f"waiting for a description on {subscription.topic_name}; "
        "or set the parameter robot_description or urdf_file"
    )
    node.get_logger().info(waiting)
    reminder = Timer(5.0, lambda: node.get_logger().warning(waiting))
    return None
