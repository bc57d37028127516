"""The simulated camera of `--camera`, and the things that only it tells the node about."""

import numpy as np
from visualization_msgs.msg import MarkerArray

from ik_node.cli.demo.bin import BLOCK, WALLS, detect, random_blocks
from ik_node.cli.demo.config import THINGS_TOPIC, DemoConfig
from ik_node.client import Arm
from ik_node.client.ros_node import LATCHED
from ik_node.collision.shapes.box import Box
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.sphere import Sphere
from ik_node.model.poses import Array, pose_from_rpy
from ik_node.ros.convert.scene_markers import marker_of
from ik_node.view.session import NODE_TIMEOUT, Session

BALL = "ball"

_WALL_COLOR = (0.45, 0.5, 0.56, 1.0)
_BALL_COLOR = (1.0, 0.57, 0.17, 1.0)


class Things:
    """A floor, a ball that can be moved, and in the cell for bin picking a bin with blocks.

    Attributes:
        shapes: Those that are worth drawing, by name. Each change replaces the mapping.
        parking: A place for the ball that is in sight, and out of the arm's way.
        blocks: The poses at which the loose blocks have started, by name.
    """

    def __init__(self, session: Session, config: DemoConfig) -> None:
        self._root = config.arm.tree.root
        self._publisher = session.connection.node.create_publisher(
            MarkerArray, THINGS_TOPIC, LATCHED
        )
        size = config.size
        lowest = min(T[2, 3] for T in config.arm.tree.link_poses({}).values())
        # Without something behind it, the camera could not see that the ball has gone.
        self._floor = self._box((20 * size, 20 * size, 0.1), (0.0, 0.0, lowest - 0.1))
        self._ball = Sphere(0.06 * size)
        self.parking = size * np.array([0.75, 0.4, 0.3])
        if config.has_bin:
            self.parking[0] = size  # beyond the places on the table
        self.shapes = {name: self._box(*box) for name, box in WALLS.items() if config.has_bin}
        self.blocks: dict[str, Array] = {}
        self.move_ball(self.parking)

    def move_ball(self, position: Array) -> None:
        """Put it at this position in the root link."""
        ball = Shape(self._root, pose_from_rpy(position, (0, 0, 0)), self._ball, _BALL_COLOR)
        self.shapes = self.shapes | {BALL: ball}
        self._publish()

    def fill_bin(self, seed: int | None = None) -> None:
        """Put the blocks into the bin at random, and tell the node of them as a detector would."""
        rng = np.random.default_rng(seed)
        self.blocks = random_blocks(rng)
        self._publish()
        with Arm(timeout=NODE_TIMEOUT) as arm:
            detect(arm, self.blocks, rng)

    def _publish(self) -> None:
        markers = [marker_of(*each) for each in (self.shapes | {"floor": self._floor}).items()]
        for name, T in self.blocks.items():
            markers.append(marker_of(name, Shape(self._root, T, Box(BLOCK))))
            markers[-1].frame_locked = False  # which makes it loose
        self._publisher.publish(MarkerArray(markers=markers))

    def _box(self, size: tuple[float, ...], centre: tuple[float, ...]) -> Shape:
        return Shape(self._root, pose_from_rpy(centre, (0, 0, 0)), Box(size), _WALL_COLOR)
