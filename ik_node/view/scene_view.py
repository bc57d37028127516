"""What the view draws: the robot, the obstacles and the floor, in the root link's frame.

Nodes are numbered and never named after links, since viser reads a name as a path.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import viser
from transforms3d.quaternions import mat2quat

from ik_node.cli.output import warn
from ik_node.collision.shapes.cylinder import Cylinder
from ik_node.collision.shapes.drawing import Figure
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.urdf_shapes import collision_shapes, visual_shapes
from ik_node.errors import DescriptionError
from ik_node.model.description import Description
from ik_node.model.joint import Joint
from ik_node.model.poses import Array, pose_from_rpy
from ik_node.view.meshes import Color, read_parts

_PLAIN = (206, 212, 218)
_TOUCHED = (240, 62, 62)
_JOINT_COLOR = (0.13, 0.45, 0.78)
# In units of the robot's size: from its centre to the camera's target, and on to the camera.
_FROM_THE_RIGHT = np.array([[0.36, 0.24, -0.14], [1.6, -2.5, 1.1]])
_FROM_AHEAD = np.array([[0.26, 0.36, -0.14], [3.0, -0.75, 1.35]])
_FACETS: dict[str, Any] = {"flat_shading": True, "side": "double"}


@dataclass(frozen=True)
class _Drawn:
    handle: Any
    color: Color


class SceneView:
    """The 3D scene.

    Attributes:
        size: The diagonal of the robot's bounding box, in metres.
        frames: The scene's node for each link.
        load_errors: Why some of the robot's shapes could not be drawn.
    """

    def __init__(self, scene: viser.SceneApi, description: Description) -> None:
        self._scene = scene
        self._description = description
        self._numbers = itertools.count()
        tree = description.tree
        self._rest = np.array([T[:3, 3] for T in tree.link_poses({}).values()])
        self.size = max(0.2, float(np.linalg.norm(np.ptp(self._rest, axis=0))))
        self.frames = {
            link: scene.add_frame(f"/link{i}", show_axes=False) for i, link in enumerate(tree.links)
        }
        self._links: dict[str, list[_Drawn]] = defaultdict(list)
        self._obstacles: dict[str, tuple[Shape, list[_Drawn]]] = {}
        self._positions: dict[str, float] | None = None
        self._touched: set[str] | None = None  # None until all colours have been set
        self.load_errors: list[str] = []
        self._draw_robot()
        self._floor = self._draw_floor()

    def aim_camera(self, camera: Any, positions: Mapping[str, float], ahead: bool = False) -> None:
        """Point the camera from the front right, with the robot to the left of the panel.

        With `ahead` it stands further to the front, so that both sides of a divider show.
        """
        shift, eye = _FROM_AHEAD if ahead else _FROM_THE_RIGHT
        poses = self._description.tree.link_poses(positions)
        points = np.array([T[:3, 3] for T in poses.values()])
        centre = (points.min(axis=0) + points.max(axis=0)) / 2 + self.size * shift
        camera.fov = np.radians(35)
        camera.look_at = centre
        camera.position = centre + self.size * eye

    def show_joints(self, positions: Mapping[str, float]) -> None:
        if positions != self._positions:
            self._positions = dict(positions)
            for link, T in self._description.tree.link_poses(positions).items():
                place(self.frames[link], T)

    def show_obstacles(self, obstacles: Mapping[str, Shape]) -> None:
        for name, (shape, drawn) in list(self._obstacles.items()):
            if obstacles.get(name) is not shape:
                del self._obstacles[name]
                for part in drawn:
                    part.handle.remove()
        for name, shape in obstacles.items():
            if name not in self._obstacles:
                self._obstacles[name] = shape, self._draw_obstacle(name, shape)
                self._touched = None

    def show_touching(self, bodies: Collection[str]) -> None:
        """Draw these links and obstacles in red, and all others in their own colours."""
        touched = set(bodies)
        if touched == self._touched:
            return
        self._touched = touched
        obstacles = {name: drawn for name, (_, drawn) in self._obstacles.items()}
        for name, drawn in (self._links | obstacles).items():
            for part in drawn:
                part.handle.color = _TOUCHED if name in touched else part.color

    def _draw_obstacle(self, name: str, shape: Shape) -> list[_Drawn]:
        tree = self._description.tree
        drawing = shape.geometry.drawing()
        if drawing.figure is Figure.CUBE and tree.root in tree.rigid_with(shape.link):
            bottom = shape.pose[2, 3] - np.abs(shape.pose[2, :3]) @ drawing.scale / 2
            self._floor.position = (0, 0, min(self._floor.position[2], bottom))  # below a table
        try:
            return self._draw(shape, _PLAIN)
        except DescriptionError as error:  # such as a file that has gone since the node read it
            warn(f"the obstacle {name!r} is not drawn: {error}")
            return []

    def _draw_floor(self) -> viser.GridHandle:
        return self._scene.add_grid(
            "/floor",
            cell_size=0.1,
            section_size=0.5,
            cell_color=(222, 226, 230),
            section_color=(196, 202, 208),
            infinite_grid=True,
            fade_from="origin",
            fade_distance=4 * self.size,
            position=(0, 0, self._rest[:, 2].min() - 0.002),
        )

    def _draw_robot(self) -> None:
        """Draw each link by its visual shapes, else its collision shapes, else as rods."""
        description = self._description
        self._draw_links(visual_shapes(description))
        try:
            self._draw_links(collision_shapes(description))
        except DescriptionError as error:
            self.load_errors.append(str(error))
        if self.load_errors or not self._links:
            bare = set(description.tree.links) - set(self._links)
            for joint in description.tree.joints.values():
                if joint.parent in bare:
                    for shape in _rods(joint, self.size):
                        self._links[shape.link] += self._draw(shape, _PLAIN)

    def _draw_links(self, shapes: list[Shape]) -> None:
        """Draw the shapes of those links that have none yet."""
        missing = [shape for shape in shapes if shape.link not in self._links]
        for shape in missing:
            try:
                drawn = self._draw(shape, _PLAIN)
            except DescriptionError as error:
                self.load_errors.append(str(error))
            else:
                self._links[shape.link] += drawn

    def _draw(self, shape: Shape, default: Color) -> list[_Drawn]:
        red, green, blue = (round(255 * v) for v in shape.color[:3]) if shape.color else default
        color = (red, green, blue)
        scene = self._scene

        def add(adder: Any, color: Color = color, **form: Any) -> _Drawn:
            name = f"{self.frames[shape.link].name}/shape{next(self._numbers)}"
            handle = adder(name, color=color, **form)
            place(handle, shape.pose)
            return _Drawn(handle, color)

        drawing = shape.geometry.drawing()
        x, _, z = drawing.scale
        match drawing.figure:
            case Figure.CUBE:
                return [add(scene.add_box, dimensions=drawing.scale)]
            case Figure.SPHERE:
                return [add(scene.add_icosphere, radius=x / 2)]
            case Figure.CYLINDER:
                return [add(scene.add_cylinder, radius=x / 2, height=z, radial_segments=48)]
            case Figure.TRIANGLE_LIST:
                points = drawing.vertices * drawing.scale
                return [add(scene.add_mesh_simple, vertices=points, faces=drawing.faces, **_FACETS)]
            case Figure.MESH_RESOURCE:
                return [
                    add(
                        scene.add_mesh_simple,
                        p.color or color,
                        vertices=p.vertices,
                        faces=p.faces,
                        **_FACETS,
                    )
                    for p in read_parts(drawing, self._description.path)
                ]


def _rods(joint: Joint, size: float) -> list[Shape]:
    """A rod from the parent link to the joint, and a cylinder around the joint's axis."""

    def cylinder(centre: Array, axis: Array, radius: float, length: float, color: Any) -> Shape:
        x, y, z = axis
        T = pose_from_rpy(centre, (0, math.atan2(math.hypot(x, y), z), math.atan2(y, x)))
        return Shape(joint.parent, T, Cylinder(radius, length), color)

    end = joint.origin[:3, 3]
    radius = size / 45
    shapes = []
    if length := float(np.linalg.norm(end)):
        shapes.append(cylinder(end / 2, end, radius, length, None))
    if joint.movable:
        axis = joint.origin[:3, :3] @ joint.axis
        shapes.append(cylinder(end, axis, 1.5 * radius, 3.5 * radius, _JOINT_COLOR))
    return shapes


def place(handle: Any, T: Array) -> None:
    """Set the pose of a node of the scene, in its parent."""
    handle.position = T[:3, 3]
    handle.wxyz = mat2quat(T[:3, :3])
