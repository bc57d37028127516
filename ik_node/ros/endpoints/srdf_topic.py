"""The topic `robot_description_semantic`, on which MoveIt's launch files publish the SRDF."""

from functools import partial

from rclpy.node import Node
from std_msgs.msg import String

from ik_node.collision.scene.scene import Scene, use_srdf
from ik_node.errors import DescriptionError
from ik_node.ros.runtime.entities import LATCHED, subscribe
from ik_node.ros.runtime.scheduler import WorkQueue


def follow_srdf_topic(node: Node, scene: Scene) -> None:
    """Have the scene check the pairs of the latest usable SRDF, in place of those that it found."""
    queue = WorkQueue(node)  # parsing a large one would hold up a stop

    def apply(text: str) -> None:
        try:
            use_srdf(scene, text)
        except DescriptionError as error:
            node.get_logger().warning(f"ignoring the SRDF on {topic}: {error}")
        else:
            node.get_logger().info(f"checking the pairs of links of the SRDF on {topic}")

    def on_message(message: String) -> None:
        queue.submit(partial(apply, message.data))

    topic = subscribe(node, String, "robot_description_semantic", on_message, LATCHED).topic_name
