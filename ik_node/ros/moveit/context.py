"""What MoveIt's endpoints share."""

from pathlib import Path
from xml.etree.ElementTree import tostring

from moveit_msgs.msg import DisplayTrajectory

from ik_node.model.semantics import Semantics
from ik_node.model.srdf import read_srdf
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit.gripper import GripperCommander
from ik_node.ros.moveit.model import RobotModel
from ik_node.ros.moveit.requests import RequestReader
from ik_node.ros.moveit.shared_scene import SharedScene
from ik_node.ros.runtime.entities import advertise


class MoveItContext:
    """Reads the SRDF in the node's parameters.

    Attributes:
        srdf: The text of the user's SRDF, from the parameters or the topic. It may be empty.
        display: The publisher of `display_planned_path`.
    """

    def __init__(self, server: MotionServer) -> None:
        settings = server.settings
        self.srdf = settings.robot_description_semantic
        if settings.srdf_file and not self.srdf:
            element = read_srdf(Path(settings.srdf_file), server.arm.description.mappings)
            self.srdf = tostring(element, encoding="unicode")
        semantics = Semantics.of(server.arm.robot, self.srdf)
        self.server = server
        self.model = RobotModel(server.arm, semantics, settings.gripper_joint)
        self.scene = SharedScene(server, self.model)
        self.reader = RequestReader(server, self.model, self.scene)
        self.gripper = GripperCommander(server)
        self.display = advertise(server.node, DisplayTrajectory, "display_planned_path")
