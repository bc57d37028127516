"""All that `moveit_interfaces` adds to the node."""

from ik_node.model.robot import Robot
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit.model import RobotModel
from ik_node.ros.moveit.path_service import ComputeCartesianPath, digest
from ik_node.ros.moveit.semantics import Semantics
from ik_node.ros.moveit.services import CheckStateValidity, ComputeFK, ComputeIK
from ik_node.ros.moveit.servo_node import ServoNode
from ik_node.ros.queued_service import QueuedService
from ik_node.ros.threaded_service import ThreadedService
from ik_node.ros.topics import InputTopics


class MoveItInterfaces:
    def __init__(self, server: MotionServer, robot: Robot, topics: InputTopics) -> None:
        semantics = Semantics.of(robot, server.settings)
        for warning in semantics.warnings:
            server.node.get_logger().warning(warning)
        server.posture = semantics.posture
        model = RobotModel(robot, server.supervisor.arm, semantics)
        for service in (ComputeIK, ComputeFK, CheckStateValidity):
            handler = service(server, model)
            QueuedService(server.node, service.kind, service.name, handler, handler.refuse)
        path = ComputeCartesianPath(server, model)
        self.close = ThreadedService(server.node, path.kind, path.name, digest, path.respond).close
        ServoNode(server, topics)
