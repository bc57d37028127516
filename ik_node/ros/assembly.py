"""From a description and the parameters to the arm that the node drives."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ik_node.errors import DescriptionError, RequestError
from ik_node.model.macros import is_xacro
from ik_node.model.robot import Robot, description_of
from ik_node.motion.arm import Arm, with_limits_file
from ik_node.ros.settings import NodeSettings
from ik_node.solver.problem import mid_range

if TYPE_CHECKING:
    from ik_node.collision import Scene


def assemble(
    robot: Robot, settings: NodeSettings, obstacles: Mapping[str, Any]
) -> tuple[Robot, Arm]:
    """The robot within all its position limits, and its arm."""
    if settings.soft_limits:
        robot = Robot(description_of(robot).with_soft_limits())
    robot, file = with_limits_file(robot, settings.joint_limits_file)
    try:
        chain = robot.chain(settings.base_link or None, settings.tip_link or None, settings.tool())
    except DescriptionError as error:
        raise DescriptionError(f"base_link and tip_link: {error}") from None
    scene = _scene(robot, settings, obstacles) if settings.avoid_collisions else None
    if scene:  # which refuses a chain without shapes now, and not in mid-motion
        scene.contact(chain, mid_range(chain))
    arm = Arm.of(robot, chain, settings, file, settings.controller_joints, scene)
    return robot, replace(arm, warnings=(*unused_arguments(robot, settings), *arm.warnings))


def unused_arguments(robot: Robot, settings: NodeSettings) -> list[str]:
    """A warning for each xacro argument that `urdf_file` does not know, unless the SRDF may."""
    description = description_of(robot)
    if description.path is None or is_xacro(Path(settings.srdf_file)):
        return []
    return description.unused_mappings()


def _scene(robot: Robot, settings: NodeSettings, obstacles: Mapping[str, Any]) -> "Scene":
    try:
        from ik_node.collision.scene import Scene, scene_from_text
        from ik_node.ros.obstacle_parameters import add_from_parameters
    except ImportError as error:
        raise RequestError(f"avoid_collisions cannot be done: {error}") from None
    if settings.robot_description_semantic:
        scene = scene_from_text(robot, settings.robot_description_semantic)
    else:
        scene = Scene(robot, Path(settings.srdf_file) if settings.srdf_file else None)
    add_from_parameters(scene, obstacles, settings.clearance)
    return scene
