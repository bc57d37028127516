"""From a description and the parameters to the arm that the node drives."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ik_node.collision.scene.scene import Scene, scene_from_text
from ik_node.config.arm import Arm, owners_of, with_limits_file
from ik_node.config.controller_kinds import CONTROLLER_KINDS
from ik_node.config.node_settings import ArmSettings, CollisionSettings, NodeSettings
from ik_node.config.obstacle_parameters import add_from_parameters
from ik_node.errors import DescriptionError, NoShapes, RequestError, UnusableShapes, unknown
from ik_node.model.chain import MAX_MOVING_JOINTS, Chain
from ik_node.model.group import JointGroup
from ik_node.model.macros import is_xacro
from ik_node.model.poses import Array
from ik_node.model.robot import Robot, description_of
from ik_node.planning.joint_ways import require_planner
from ik_node.solver.problem import mid_range

MAX_TIPS = MAX_CONTROLLERS = 16


def assemble(
    robot: Robot,
    settings: NodeSettings,
    obstacles: Mapping[str, Any],
    controllers: Mapping[str, Any] | None = None,
) -> tuple[Robot, Arm]:
    """The robot within all its position limits, and its arm. The last two arguments are the
    parameters that begin with `obstacles.` and `controllers.`."""
    if settings.soft_limits:
        robot = Robot(description_of(robot).with_soft_limits())
    robot, file = with_limits_file(robot, settings.joint_limits_file)
    chain, tips = chains_of(robot, settings, settings.tool())
    check_planning(settings)
    scene, unusable_shapes = None, ""
    if settings.avoid_collisions:
        try:
            scene = scene_of(robot, JointGroup.of([chain, *tips]), settings)
            add_from_parameters(scene, obstacles, settings.clearance)
        except UnusableShapes as error:
            unusable_shapes = str(error)
        except NoShapes as error:
            if obstacles:
                raise NoShapes(f"the obstacles cannot be avoided: {error}") from None
    given = controller_joints(settings, controllers or {})
    if not all(given.values()):  # the states will show the rest
        known = {name: joints for name, joints in given.items() if joints}
        owners_of(known, description_of(robot).tree, ())
        if settings.controller_names and CONTROLLER_KINDS[settings.controller_type].setpoint:
            name = next(name for name in given if name not in known)
            raise RequestError(
                f"a {settings.controller_type} controller has no state; "
                f"set controllers.{name}.joints"
            )
    arm = Arm.of(robot, chain, settings, file, given if all(given.values()) else None, scene, tips)
    warnings = (*unused_arguments(robot, settings), *arm.warnings)
    return robot, replace(arm, warnings=warnings, unusable_shapes=unusable_shapes)


def why_unchecked(arm: Arm, settings: NodeSettings) -> str | None:
    """Why collisions are not checked, unless they are, or the user has turned that off."""
    if arm.scene or not settings.avoid_collisions:
        return None
    no_shapes = "no link that the arm moves has a <collision> shape"
    return f"collisions are not checked: {arm.unusable_shapes or no_shapes}"


def why_no_motion(arm: Arm) -> str | None:
    """Why a real arm must not move, if its collision shapes cannot be used."""
    if not arm.unusable_shapes:
        return None
    return (
        f"the arm will not move, since collisions cannot be checked: {arm.unusable_shapes}. "
        "Mend that, or set avoid_collisions to false to move without checks"
    )


def check_planning(settings: NodeSettings) -> None:
    if settings.plan_around_obstacles:
        if not settings.avoid_collisions:
            raise RequestError("plan_around_obstacles needs avoid_collisions")
        require_planner()


def chains_of(
    robot: Robot, settings: ArmSettings, tool: Array | None = None
) -> tuple[Chain, list[Chain]]:
    """The chain of `tip_link`, which has the tool, and those of `tip_links`."""
    base, links = settings.base_link or None, settings.tip_links
    if len(links) > MAX_TIPS:
        raise RequestError(f"{len(links):,} tip_links are past the limit of {MAX_TIPS}")
    try:
        tips = [robot.chain(base, link) for link in links]
    except DescriptionError as error:
        raise DescriptionError(f"base_link and tip_links: {error}") from None
    if len({tip.tip for tip in tips}) < len(tips):
        raise RequestError("tip_links names a link twice")
    try:
        chain = robot.chain(base, settings.tip_link or next(iter(links), None), tool)
    except DescriptionError as error:
        raise DescriptionError(f"base_link and tip_link: {error}") from None
    if (count := len(JointGroup.of([chain, *tips]).joint_names)) > MAX_MOVING_JOINTS:
        raise DescriptionError(f"the tips need {count} joints; the limit is {MAX_MOVING_JOINTS}")
    return chain, [chain if tip.tip == chain.tip else tip for tip in tips]


def controller_joints(
    settings: ArmSettings, parameters: Mapping[str, Any]
) -> dict[str, tuple[str, ...]]:
    """Each controller's joints, as far as the parameters give them."""
    keys = {f"controllers.{name}.joints": name for name in settings.controller_names}
    if len(keys) < len(settings.controller_names):
        raise RequestError("controller_names names a controller twice")
    if len(keys) > MAX_CONTROLLERS:
        raise RequestError(
            f"{len(keys):,} controller_names are past the limit of {MAX_CONTROLLERS}"
        )
    for key, joints in parameters.items():
        if key not in keys:
            raise RequestError(f"{unknown('parameter', key, keys)} (see controller_names)")
        if not isinstance(joints, list | tuple) or not all(isinstance(j, str) for j in joints):
            raise RequestError(f"parameter {key!r} is {joints!r:.80}, and must be a list of texts")
    if not keys:
        return {"controller_joints": settings.controller_joints}
    for name in ("controller_joints", "controller_state_topic"):
        if getattr(settings, name):
            raise RequestError(f"{name} is for one controller, and cannot go with controller_names")
    return {name: tuple(parameters.get(key, ())) for key, name in keys.items()}


def unused_arguments(robot: Robot, settings: NodeSettings) -> list[str]:
    """A warning for each xacro argument that `urdf_file` does not know, unless the SRDF may."""
    description = description_of(robot)
    if description.path is None or is_xacro(Path(settings.srdf_file)):
        return []
    return description.unused_mappings()


def scene_of(robot: Robot, controlled: JointGroup, settings: CollisionSettings) -> Scene:
    """The robot without obstacles. Raises UnusableShapes or NoShapes, among other errors."""
    if settings.robot_description_semantic:
        scene = scene_from_text(robot, settings.robot_description_semantic)
    else:
        scene = Scene(robot, Path(settings.srdf_file) if settings.srdf_file else None)
    scene.contact(
        controlled, mid_range(controlled)
    )  # which raises NoShapes now, and not in mid-motion
    return scene
