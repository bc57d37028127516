"""A node whose services do nothing: what a round trip costs before any work."""

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException

from ik_node.srv import SolveIK, SolveIKBatch

rclpy.init()
node = rclpy.create_node("empty")
# One service to a node, since each further one slows the executor.
if node.declare_parameter("batch", False).value:
    node.create_service(SolveIKBatch, "solve_ik_batch", lambda _, response: response)
elif node.declare_parameter("moveit", False).value:
    from moveit_msgs.srv import GetPositionIK

    node.create_service(GetPositionIK, "compute_ik", lambda _, response: response)
elif node.declare_parameter("move_action", False).value:
    from moveit_msgs.action import MoveGroup
    from rclpy.action import ActionServer

    ActionServer(node, MoveGroup, "move_action", lambda goal: goal.succeed() or MoveGroup.Result())
else:
    node.create_service(SolveIK, "solve_ik", lambda _, response: response)
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
