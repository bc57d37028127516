"""All that `moveit_interfaces` adds to the node."""

from ik_node.model.robot import Robot
from ik_node.model.semantics import Semantics
from ik_node.ros.endpoints.topics import InputTopics
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit.model import RobotModel
from ik_node.ros.moveit.path_service import ComputeCartesianPath
from ik_node.ros.moveit.services import CheckStateValidity, ComputeFK, ComputeIK
from ik_node.ros.moveit.servo_node import ServoNode
from ik_node.ros.moveit.threaded_queue import ThreadedQueue
from ik_node.ros.runtime.threaded_service import ThreadedService


class MoveItInterfaces:
    def __init__(self, server: MotionServer, robot: Robot, topics: InputTopics) -> None:
        settings = server.settings
        semantics = Semantics.of(robot, settings.robot_description_semantic, settings.srdf_file)
        for warning in semantics.warnings:
            server.node.get_logger().warning(warning)
        server.posture = semantics.positions_of
        model = RobotModel(robot, server.supervisor.arm, semantics)
        handlers = ComputeIK, ComputeFK, CheckStateValidity
        self._services = [ThreadedQueue(server.node, each(server, model)) for each in handlers]
        path = ComputeCartesianPath(server, model)
        self._paths = ThreadedService(server.node, path.kind, path.name, path.digest, path.respond)
        ServoNode(server, topics)

    def close(self) -> None:
        self._paths.close()
        for service in self._services:
            service.close()
