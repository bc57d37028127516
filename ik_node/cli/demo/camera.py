"""The simulated camera of `--camera`, and the things that only it tells the node about."""

import numpy as np
from visualization_msgs.msg import MarkerArray

from ik_node.cli.demo.config import DemoConfig
from ik_node.client.ros_node import LATCHED
from ik_node.collision.shapes.box import Box
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.sphere import Sphere
from ik_node.model.poses import Array, pose_from_rpy
from ik_node.ros.convert.scene_markers import marker_of
from ik_node.view.session import Session

BALL = "ball"

_WALL_COLOR = (0.45, 0.5, 0.56, 1.0)
_BALL_COLOR = (1.0, 0.57, 0.17, 1.0)
# Of the cell for pick and place: the size and the centre of each box, in metres.
_BIN = {
    "bin, far wall": ((0.01, 0.3, 0.08), (0.62, -0.25, 0.04)),
    "bin, near wall": ((0.01, 0.3, 0.08), (0.24, -0.25, 0.04)),
    "bin, left wall": ((0.39, 0.01, 0.08), (0.43, -0.1, 0.04)),
    "bin, right wall": ((0.39, 0.01, 0.08), (0.43, -0.4, 0.04)),
    "block": ((0.04, 0.04, 0.05), (0.35, -0.25, 0.025)),  # for examples/pick_from_bin.py
}


class Things:
    """A floor, a ball that can be moved, and in the cell for pick and place a bin.

    Attributes:
        shapes: Those that are worth drawing, by name. Each change replaces the mapping.
        parking: A place for the ball that is in sight, and out of the arm's way.
    """

    def __init__(self, session: Session, config: DemoConfig) -> None:
        self._root = config.arm.tree.root
        self._publisher = session.connection.node.create_publisher(
            MarkerArray, "sim_camera/things", LATCHED
        )
        size = config.size
        lowest = min(T[2, 3] for T in config.arm.tree.link_poses({}).values())
        # Without something behind it, the camera could not see that the ball has gone.
        self._floor = self._box((20 * size, 20 * size, 0.1), (0.0, 0.0, lowest - 0.1))
        self._ball = Sphere(0.06 * size)
        self.parking = size * np.array([0.75, 0.4, 0.3])
        self.shapes = {name: self._box(*box) for name, box in _BIN.items() if config.has_part}
        self.move_ball(self.parking)

    def move_ball(self, position: Array) -> None:
        """Put it at this position in the root link."""
        ball = Shape(self._root, pose_from_rpy(position, (0, 0, 0)), self._ball, _BALL_COLOR)
        self.shapes = self.shapes | {BALL: ball}
        shapes = self.shapes | {"floor": self._floor}
        self._publisher.publish(MarkerArray(markers=[marker_of(*each) for each in shapes.items()]))

    def _box(self, size: tuple[float, ...], centre: tuple[float, ...]) -> Shape:
        return Shape(self._root, pose_from_rpy(centre, (0, 0, 0)), Box(size), _WALL_COLOR)
