"""The scene and a robot state as MoveIt's messages. A large scene takes long, so use a thread."""

from typing import Any

from geometry_msgs.msg import Transform, Vector3
from moveit_msgs.msg import (
    AllowedCollisionEntry,
    AttachedCollisionObject,
    CollisionObject,
    ObjectColor,
    PlanningScene,
)
from moveit_msgs.msg import PlanningSceneComponents as Components
from shape_msgs.msg import Mesh
from std_msgs.msg import ColorRGBA

from ik_node.collision.scene.world import World
from ik_node.model.poses import Array
from ik_node.ros.convert.messages import fill_pose, pose_message
from ik_node.ros.moveit.model import RobotModel, RobotState
from ik_node.ros.moveit.objects import ObjectNotes, SceneObject
from ik_node.ros.moveit.semantic_text import unchecked_pairs
from ik_node.ros.moveit.shape_messages import shape_message
from ik_node.ros.runtime.workers import with_pauses

_WORLD = Components.WORLD_OBJECT_NAMES | Components.WORLD_OBJECT_GEOMETRY
_STATE = Components.ROBOT_STATE | Components.ROBOT_STATE_ATTACHED_OBJECTS
_ALL = -1


def fill_state(
    message: Any, model: RobotModel, state: RobotState, T_model_root: Array | None = None
) -> None:
    """Write the joints into a RobotState, and the virtual joint if its pose is given."""
    joints = message.joint_state
    joints.header.frame_id = model.frame
    joints.name.extend(model.joint_names)  # assigning would check each value
    joints.position.extend(model.positions(state))
    virtual = model.semantics.virtual_joint
    if virtual and not virtual.fixed and T_model_root is not None:
        pose = pose_message(T_model_root)
        translation = Vector3(x=pose.position.x, y=pose.position.y, z=pose.position.z)
        floating = message.multi_dof_joint_state
        floating.header.frame_id = model.frame
        floating.joint_names.append(virtual.name)
        floating.transforms.append(Transform(translation=translation, rotation=pose.orientation))


def scene_message(
    model: RobotModel,
    world: World | None,
    notes: ObjectNotes,
    state: RobotState,
    T_model_root: Array,
    components: int = 0,
) -> PlanningScene:
    """A whole scene, with the parts that the bits of `components` name. 0 means all."""
    wanted = components or _ALL
    scene = PlanningScene(name="ik_node", robot_model_name=model.arm.robot.name)
    if wanted & _STATE:
        fill_state(scene.robot_state, model, state, T_model_root)
    if world is None:
        return scene
    objects = notes.objects_of(world.obstacles)
    for id, each in with_pauses(objects.items()):
        link, T_link_object = each.axes(world.obstacles)
        grasp = world.grasps.get(each.names[0])
        if grasp or link not in model.fixed:
            if wanted & Components.ROBOT_STATE_ATTACHED_OBJECTS:
                attached = AttachedCollisionObject(
                    link_name=link,
                    object=_object_message(id, each, link, T_link_object),
                    touch_links=sorted(grasp.touch_links) if grasp else [],
                )
                scene.robot_state.attached_collision_objects.append(attached)
        elif wanted & Components.WORLD_OBJECT_GEOMETRY:
            pose = T_model_root @ model.fixed[link] @ T_link_object
            scene.world.collision_objects.append(_object_message(id, each, model.frame, pose))
        elif wanted & _WORLD:
            scene.world.collision_objects.append(CollisionObject(id=id))
    if wanted & Components.ALLOWED_COLLISION_MATRIX:
        _fill_matrix(scene.allowed_collision_matrix, world, notes)
    if wanted & Components.OBJECT_COLORS:
        for id, (r, g, b, a) in notes.colors.items():
            scene.object_colors.append(ObjectColor(id=id, color=ColorRGBA(r=r, g=g, b=b, a=a)))
    return scene


def _object_message(id: str, source: SceneObject, frame: str, pose: Array) -> CollisionObject:
    message = CollisionObject(id=id)
    message.header.frame_id = frame
    fill_pose(message.pose, pose)
    for geometry, T_object_shape in with_pauses(source.pieces):
        shape = shape_message(geometry)
        is_mesh = isinstance(shape, Mesh)
        (message.meshes if is_mesh else message.primitives).append(shape)
        poses = message.mesh_poses if is_mesh else message.primitive_poses
        poses.append(pose_message(T_object_shape))
    message.subframe_names.extend(source.subframes)
    message.subframe_poses.extend(map(pose_message, source.subframes.values()))
    return message


def _fill_matrix(matrix: Any, world: World, notes: ObjectNotes) -> None:
    """It names the links that have shapes, and the objects that may touch something."""
    ids = notes.ids(world.obstacles)
    own = (pair for pair in world.allowed if not pair & world.maps.keys())
    allowed = {frozenset(ids.get(name, name) for name in pair) for pair in own}
    allowed |= unchecked_pairs(world) | notes.waiting_pairs
    names = sorted({part.name for part in world.parts}.union(*allowed))
    matrix.entry_names.extend(names)
    for name in with_pauses(names):
        entry = AllowedCollisionEntry()
        entry.enabled.extend(frozenset((name, other)) in allowed for other in names)
        matrix.entry_values.append(entry)
