"""Without physics, this stops the fingers on what they grip."""

import math
from collections.abc import Mapping

from ik_node.collision.scene.scene import Scene, add_obstacle, editing
from ik_node.collision.shapes.geometry import Shape
from ik_node.config.gripper_settings import GripperSettings
from ik_node.model.robot import Robot
from ik_node.motion.fingers import first_touch

_NO_STOPS = (-math.inf, math.inf)


class FingerStop:
    """Finds where closing fingers meet an obstacle.

    Raises:
        DescriptionError: If the robot's shapes cannot be used.
    """

    def __init__(self, robot: Robot, settings: GripperSettings) -> None:
        self._scene = Scene(robot)
        self._settings = settings
        self._stops: tuple[float, float] | None = None
        self.stops({}, settings.gripper_closed)  # raises if the fingers have no shapes

    def set_obstacles(self, shapes: Mapping[str, Shape]) -> None:
        """Replace the obstacles."""
        with editing(self._scene) as draft:
            for name in self._scene.obstacles:
                draft.remove(name)
            for name, shape in shapes.items():
                add_obstacle(self._scene, name, shape.geometry, shape.pose, link=shape.link)
        self._stops = None

    def stops(self, positions: Mapping[str, float], command: float) -> tuple[float, float]:
        """Return the lowest and highest positions of the gripper's joint.

        They are found when the fingers begin to close, and again when the obstacles change.
        """
        settings = self._settings
        if settings.is_near(command, settings.gripper_open):
            self._stops = None
            return _NO_STOPS
        if self._stops is None:
            self._scene.set_joint_positions(positions)
            grip = first_touch(
                self._scene, settings.gripper_joint, settings.gripper_open, settings.gripper_closed
            )
            if not grip.bodies:
                self._stops = _NO_STOPS
            elif settings.stroke > 0:
                self._stops = (-math.inf, grip.position)
            else:
                self._stops = (grip.position, math.inf)
        return self._stops
