"""The way out to the controller."""

from dataclasses import replace

from rclpy.node import Node
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from ik_node.motion.arm import Arm
from ik_node.motion.drive import Drive
from ik_node.motion.trajectory import Trajectory
from ik_node.refusal import Refusal
from ik_node.ros.entities import advertise
from ik_node.ros.messages import trajectory_message
from ik_node.ros.settings import NodeSettings
from ik_node.status import Status


class Outlet:
    def __init__(self, node: Node, arm: Arm, settings: NodeSettings) -> None:
        self.plays_commands = settings.controller_type == "position"
        self._names = settings.controller_joints or arm.joint_names
        self._order = [arm.joint_names.index(name) for name in self._names]
        kind = Float64MultiArray if self.plays_commands else JointTrajectory
        self._publisher = advertise(node, kind, settings.trajectory_topic)
        self.topic: str = self._publisher.topic_name

    def check(self) -> None:
        if not self._publisher.get_subscription_count():
            message = (
                f"nobody listens on {self.topic}; start the controller, or set trajectory_topic"
            )
            raise Refusal(Status.NOT_READY, message)

    def message(self, command: Trajectory) -> JointTrajectory:
        return trajectory_message(command, self._names, self._order)

    def send(self, command: Trajectory, late: float) -> None:
        """The command was planned `late` seconds ago, and the arm has moved on since."""
        if not self.plays_commands:
            times = command.times - min(late, command.times[1] / 2)
            self._publisher.publish(self.message(replace(command, times=times)))

    def tick(self, drive: Drive) -> None:
        if self.plays_commands and (progress := drive.progress):
            positions = progress.path.at(progress.clock)[0, self._order]
            self._publisher.publish(Float64MultiArray(data=positions.tolist()))
