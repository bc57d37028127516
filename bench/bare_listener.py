"""An rclpy node that only listens to the arm's two topics: the yardstick for processor time."""

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from ik_node.ros.runtime.control_msgs import controller_state_type

rclpy.init()
node = rclpy.create_node("bare_listener")
for kind, topic in (
    (JointState, "joint_states"),
    (controller_state_type(), "joint_trajectory_controller/controller_state"),
):
    node.create_subscription(kind, topic, lambda message: None, qos_profile_sensor_data)
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
