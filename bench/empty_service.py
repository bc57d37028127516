"""A node whose `solve_ik` does nothing: what a round trip costs before any work."""

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException

from ik_node.srv import SolveIK

rclpy.init()
node = rclpy.create_node("empty")
node.create_service(SolveIK, "solve_ik", lambda _, response: response)
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
