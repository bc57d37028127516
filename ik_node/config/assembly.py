"""Assembling an arm from a description and the settings.

The node, the simulated arm and the `ik` command all get their arm here.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.scene.srdf_text import scene_from_text
from ik_node.config.arm import Arm, owners_of
from ik_node.config.controller_kinds import CONTROLLER_KINDS
from ik_node.config.limits_file import LimitsFile, read_limits_file
from ik_node.config.node_settings import ArmSettings, CollisionSettings, NodeSettings
from ik_node.config.obstacle_parameters import add_from_parameters
from ik_node.errors import DescriptionError, NoShapes, RequestError, UnusableShapes, unknown
from ik_node.model.chain import MAX_MOVING_JOINTS, Chain
from ik_node.model.compound import local_root, mobile_joint_above
from ik_node.model.group import JointGroup
from ik_node.model.macros import is_xacro
from ik_node.model.robot import Robot, description_of
from ik_node.model.srdf import VirtualJoint, parse_srdf, read_srdf, virtual_joint
from ik_node.solver.problem import mid_range

MAX_TIPS = 16
MAX_CONTROLLERS = 16


def assemble(
    robot: Robot,
    settings: NodeSettings,
    obstacles: Mapping[str, Any] | None = None,
    controllers: Mapping[str, Any] | None = None,
    moves_base: bool = False,
) -> Arm:
    """Make the arm, with its scene unless `avoid_collisions` is false.

    Args:
        robot: The description, with its hard position limits.
        settings: The node's parameters.
        obstacles: The parameters whose names begin with `obstacles.`.
        controllers: The parameters whose names begin with `controllers.`.
        moves_base: Whether a chain may have a planar or floating joint. No node drives one, so
            otherwise the default base link is the link that it carries.

    Raises:
        IKError: If the description or a parameter cannot be used.
    """
    arm = assemble_without_scene(robot, settings, controllers, moves_base)
    return with_scene(arm, settings, obstacles)


def assemble_without_scene(
    robot: Robot,
    settings: NodeSettings,
    controllers: Mapping[str, Any] | None = None,
    moves_base: bool = False,
) -> Arm:
    """The first step of `assemble`: the chains, the limits and the controllers."""
    robot = Robot(description_of(robot).with_base_held())
    if settings.soft_limits:
        robot = Robot(description_of(robot).with_soft_limits())
    robot, file = _with_limits_file(robot, settings.joint_limits_file)
    if moves_base:
        robot = _with_base_free(robot, settings)
    chain, tips = _chains(robot, settings)
    owned = _known_controllers(robot, settings, controllers or {})
    arm = Arm.of(robot, chain, settings, file, owned, tips=tips)
    return replace(arm, warnings=(*unused_arguments(robot, settings), *arm.warnings))


def with_scene(arm: Arm, settings: NodeSettings, obstacles: Mapping[str, Any] | None = None) -> Arm:
    """The second step of `assemble`: add the scene and its obstacles, if collisions are checked."""
    check_planning(settings)
    if not settings.avoid_collisions:
        return arm
    try:
        scene = scene_of(arm, settings)
        add_from_parameters(scene, obstacles or {}, settings.clearance)
    except UnusableShapes as error:
        return replace(arm, unusable_shapes=str(error))
    except NoShapes as error:
        if obstacles:
            raise NoShapes(f"the obstacles cannot be avoided: {error}") from None
        return arm
    _check_obstacle_links(arm, scene)
    return replace(arm, scene=scene)


def scene_of(arm: Arm, settings: CollisionSettings) -> Scene:
    """Make a scene of the robot alone. Raises UnusableShapes or NoShapes, among other errors."""
    if settings.robot_description_semantic:
        scene = scene_from_text(arm.robot, settings.robot_description_semantic)
    else:
        scene = Scene(arm.robot, Path(settings.srdf_file) if settings.srdf_file else None)
    # The first check raises NoShapes. Let that happen now, and not during a motion.
    scene.contact(arm.controlled, mid_range(arm.controlled))
    return scene


def virtual_joint_of(robot: Robot, settings: CollisionSettings) -> VirtualJoint | None:
    """The virtual joint of the SRDF in the parameters, if any. Raises DescriptionError."""
    description = description_of(robot)
    if settings.robot_description_semantic:
        return virtual_joint(parse_srdf(settings.robot_description_semantic), description.tree)
    if settings.srdf_file:
        srdf = read_srdf(Path(settings.srdf_file), description.mappings)
        return virtual_joint(srdf, description.tree)
    return None


def why_unchecked(arm: Arm, settings: NodeSettings) -> str | None:
    """Say why collisions are not checked. None if they are, or if the user turned that off."""
    if arm.scene or not settings.avoid_collisions:
        return None
    no_shapes = "no link that the arm moves has a <collision> shape"
    return f"collisions are not checked: {arm.unusable_shapes or no_shapes}"


def note_on_base(arm: Arm) -> str | None:
    """Say that the arm's mobile base is not driven, if the description has one."""
    joint = mobile_joint_above(arm.tree, arm.chain.base)
    if joint is None:
        return None
    return (
        f"the node does not drive the {joint.kind} joint {joint.name!r}; solve_tasks with "
        f"place_base finds where {joint.child!r} should stand"
    )


def why_no_motion(arm: Arm) -> str | None:
    """Say why a real arm must not move, if its collision shapes cannot be used."""
    if not arm.unusable_shapes:
        return None
    return (
        f"the arm will not move, since collisions cannot be checked: {arm.unusable_shapes}. "
        "Mend that, or set avoid_collisions to false to move without checks"
    )


def check_planning(settings: NodeSettings) -> None:
    """Raise RequestError if `plan_around_obstacles` is set but cannot work."""
    if settings.plan_around_obstacles and not settings.avoid_collisions:
        raise RequestError("plan_around_obstacles needs avoid_collisions")


def controller_joints(
    settings: ArmSettings, parameters: Mapping[str, Any]
) -> dict[str, tuple[str, ...]]:
    """Return each controller's joint names. They are empty where the parameters give none."""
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
    """Warn of each xacro argument that `urdf_file` does not use, unless the SRDF might use it."""
    description = description_of(robot)
    if description.path is None or is_xacro(Path(settings.srdf_file)):
        return []
    return description.unused_mappings()


def _check_obstacle_links(arm: Arm, scene: Scene) -> None:
    """Refuse an obstacle whose place depends on where a mobile base stands."""
    base = arm.chain.base
    for name, body in state_of(scene).world.obstacles.items():
        if local_root(arm.tree, body.shape.link) != local_root(arm.tree, base):
            raise RequestError(
                f"obstacle {name!r} is in {body.shape.link!r}, and a planar or floating joint lies "
                f"between that and {base!r}; set its frame to {base!r}, or send it as a marker, "
                "which TF places"
            )


def _with_limits_file(robot: Robot, path: str) -> tuple[Robot, LimitsFile]:
    """Read the limits file, and narrow the robot to its position limits."""
    if not path:
        return robot, LimitsFile()
    description = description_of(robot)
    joints = description.tree.joints
    file = read_limits_file(Path(path), list(joints))
    return Robot(description.with_joints(file.narrowed(joints))), file


def _with_base_free(robot: Robot, settings: NodeSettings) -> Robot:
    """Give the mobile joints their variables. A virtual one counts if `base_link` is its frame."""
    description = description_of(robot).with_base_free()
    if settings.base_link and not description.tree.find(settings.base_link):
        virtual = virtual_joint_of(robot, settings)
        if virtual and not virtual.fixed and virtual.frame == settings.base_link:
            description = description.with_virtual_joint(virtual)
    return Robot(description)


def _default_base(robot: Robot, tip: str | None) -> str | None:
    """The link that the last mobile joint above the tip carries, if there is one."""
    tree = description_of(robot).tree
    tips = [tree.find(tip)] if tip else tree.tips(tree.root)
    joint = mobile_joint_above(tree, tips[0]) if tips and tips[0] else None
    return joint.child if joint else None


def _chains(robot: Robot, settings: NodeSettings) -> tuple[Chain, list[Chain]]:
    """Return the chain of `tip_link`, which has the tool, and the chains of `tip_links`."""
    tool = settings.tool()
    links = settings.tip_links
    tip_link = settings.tip_link or next(iter(links), None)
    base = settings.base_link or _default_base(robot, tip_link)
    if len(links) > MAX_TIPS:
        raise RequestError(f"{len(links):,} tip_links are past the limit of {MAX_TIPS}")
    try:
        tips = [robot.chain(base, link) for link in links]
    except DescriptionError as error:
        raise DescriptionError(f"base_link and tip_links: {error}") from None
    if len({tip.tip for tip in tips}) < len(tips):
        raise RequestError("tip_links names a link twice")
    try:
        chain = robot.chain(base, tip_link, tool)
    except DescriptionError as error:
        raise DescriptionError(f"base_link and tip_link: {error}") from None
    count = len(JointGroup.of([chain, *tips]).joint_names)
    if count > MAX_MOVING_JOINTS:
        raise DescriptionError(f"the tips need {count} joints; the limit is {MAX_MOVING_JOINTS}")
    return chain, [chain if tip.tip == chain.tip else tip for tip in tips]


def _known_controllers(
    robot: Robot, settings: NodeSettings, parameters: Mapping[str, Any]
) -> Mapping[str, tuple[str, ...]] | None:
    """Return each controller's joint names, or None if some must come from a controller's state."""
    given = controller_joints(settings, parameters)
    if all(given.values()):
        return given
    known = {name: joints for name, joints in given.items() if joints}
    owners_of(known, description_of(robot).tree, ())
    if settings.controller_names and CONTROLLER_KINDS[settings.controller_type].setpoint:
        name = next(name for name in given if name not in known)
        raise RequestError(
            f"a {settings.controller_type} controller has no state; set controllers.{name}.joints"
        )
    return None
