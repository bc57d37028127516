"""All that `moveit_interfaces` adds to the node."""

from ik_node.model.semantics import Semantics
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit.model import RobotModel
from ik_node.ros.moveit.path_service import ComputeCartesianPath
from ik_node.ros.moveit.services import CheckStateValidity, ComputeFK, ComputeIK
from ik_node.ros.moveit.servo_node import offer_servo

_SERVICES = (ComputeIK, ComputeFK, CheckStateValidity, ComputeCartesianPath)


def offer_moveit_interfaces(server: MotionServer) -> None:
    robot = server.arm.robot
    settings = server.settings
    semantics = Semantics.of(robot, settings.robot_description_semantic, settings.srdf_file)
    for warning in semantics.warnings:
        server.node.get_logger().warning(warning)
    server.named_posture = semantics.positions_of
    model = RobotModel(server.arm, semantics)
    for service in _SERVICES:
        service(server, model).offer()
    offer_servo(server)
