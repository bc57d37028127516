"""The node `sim_camera`: a depth camera that sees the robot, the node's scene, and other things."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import JointState, PointCloud2
from visualization_msgs.msg import MarkerArray

from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.urdf_shapes import collision_shapes
from ik_node.config.motion_settings import setting
from ik_node.config.node_settings import ArmSettings
from ik_node.dependencies import explained_imports
from ik_node.errors import IKError, RequestError, unknown
from ik_node.model.poses import checked_array, pose_from_rpy
from ik_node.model.robot import Robot, description_of
from ik_node.ros.convert.point_clouds import cloud_message
from ik_node.ros.nodes.description import get_description
from ik_node.ros.nodes.sim_world import named_markers, shapes_of
from ik_node.ros.runtime.entities import LATCHED, PolledSubscription, advertise, best_effort
from ik_node.ros.runtime.loop import Timer
from ik_node.ros.runtime.parameters import Parameters
from ik_node.ros.runtime.spin import run
from ik_node.sim.optics import Optics

with explained_imports():
    from ik_node.sim.camera import DepthCamera


@dataclass(frozen=True)
class SimCameraSettings(Optics, ArmSettings):
    """The parameters of `sim_camera`."""

    link: str = setting("", "The link that it is fixed to; the root if empty.")
    pose: tuple[float, ...] = setting((), "Its x, y, z, roll, pitch and yaw there. z is ahead.")
    frame_id: str = setting("sim_camera", "The frame that its clouds name.")
    rate: float = setting(15.0, "Frames a second.", (0.1, 100.0))


class SimCameraNode(Node):
    """Publishes `~/points`. A marker on `~/things` is seen until the scene has one of its name.

    A loose part of the simulated arm's physics is seen where it really is.
    """

    def __init__(self) -> None:
        super().__init__("sim_camera")
        self._settings = Parameters(self, SimCameraSettings).settings
        get_description(self, self._settings, self._start, lambda same: None)

    def _start(self, robot: Robot) -> None:
        settings = self._settings
        self._description = description_of(robot)
        tree = self._description.tree
        self._link = settings.link or tree.root
        if self._link not in tree.links:
            raise RequestError(f"parameter 'link': {unknown('link', self._link, tree.links)}")
        pose = checked_array(settings.pose or np.zeros(6), (6,), "parameter 'pose'")
        self._T_link_camera = pose_from_rpy(pose[:3], pose[3:].tolist())
        self._robot_shapes = collision_shapes(self._description)
        self._camera = DepthCamera(settings, self._robot_shapes, self._description)
        self._obstacles: dict[str, Shape] = {}
        self._things: dict[str, Shape] = {}
        self._parts: dict[str, Shape] = {}
        self._named: set[str] = set()  # all that the scene has had
        self._shown: dict[str, Shape] = {}
        self._positions: dict[str, float] = {}
        self._states = PolledSubscription(self, JointState, "joint_states", best_effort(2))
        self._scene_topic = PolledSubscription(self, MarkerArray, "ik_node/scene", LATCHED)
        self._things_topic = PolledSubscription(self, MarkerArray, "~/things", LATCHED)
        self._parts_topic = PolledSubscription(self, MarkerArray, "sim_arm/parts", LATCHED)
        self._publisher = advertise(self, PointCloud2, "~/points", 1)
        self._timer = Timer(1 / settings.rate, self._take_frame)
        self.get_logger().info(f"ready: publishing on {self._publisher.topic_name}")

    def _take_frame(self) -> None:
        try:
            self._update_shapes()
        except (IKError, ValueError) as error:
            self.get_logger().warning(f"a marker is not shown: {error}")
        states = [taken.message for taken in self._states.take_all()]
        if not states:
            return
        for state in states:
            self._positions.update(zip(state.name, state.position, strict=False))
        links = self._description.tree.link_poses(self._positions)
        placed = {f"/{name}": links[each.link] @ each.pose for name, each in self._shown.items()}
        points = self._camera.points(links[self._link] @ self._T_link_camera, links | placed)
        message = cloud_message(points, self._settings.frame_id)
        message.header.stamp = states[-1].header.stamp
        self._publisher.publish(message)

    def _update_shapes(self) -> None:
        if taken := self._scene_topic.take():
            self._obstacles = self._shapes_of(taken[0])
            self._named.update(self._obstacles)
        if taken := self._things_topic.take():
            self._things = self._shapes_of(taken[0])
        if taken := self._parts_topic.take():
            self._parts = self._shapes_of(taken[0])
        unnamed = {name: each for name, each in self._things.items() if name not in self._named}
        shown = self._obstacles | unnamed | self._parts
        if _forms(shown) != _forms(self._shown):
            # Each is a link of its own, so that moving it needs no new model.
            loose = [replace(each, link=f"/{name}", pose=np.eye(4)) for name, each in shown.items()]
            shapes = [*self._robot_shapes, *loose]
            self._camera = DepthCamera(self._settings, shapes, self._description)
        self._shown = shown

    def _shapes_of(self, array: MarkerArray) -> dict[str, Shape]:
        links = self._description.tree.links
        shapes = shapes_of(named_markers(array))
        return {name: shape for name, shape in shapes.items() if shape.link in links}


def _forms(shapes: dict[str, Shape]) -> list[object]:
    return [(name, shape.geometry) for name, shape in shapes.items()]


def main() -> NoReturn:
    run(SimCameraNode)
