"""Applying MoveIt's messages about the scene, by the rules of its PlanningScene."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations
from typing import Any

import numpy as np
from moveit_msgs.msg import CollisionObject

from ik_node.collision.check.constraint import Axes
from ik_node.collision.scene.draft import MAX_OBSTACLES
from ik_node.errors import IKError, RequestError, check_name
from ik_node.model.poses import Array, inverse
from ik_node.model.tree import Tree
from ik_node.ros.convert.messages import IDENTITY, transform_values
from ik_node.ros.moveit.objects import ObjectEditor, ObjectShape, Pair
from ik_node.ros.moveit.shape_messages import mesh_piece, placement, plane_piece, primitive_piece
from ik_node.ros.runtime.workers import share_time, with_pauses

MAX_ENTRIES = 5000  # in any list of a scene, and its shapes in all
MAX_MATRIX_NAMES = 1200


class SceneEdits:
    """Each method applies one kind of message, or raises a RequestError that names the object.

    Args:
        editor: The scene's draft.
        tree: The robot.
        locate: Finds a frame that is no link and no object. The empty name is the planning frame.
    """

    def __init__(self, editor: ObjectEditor, tree: Tree, locate: Callable[[str], Axes]) -> None:
        self._editor = editor
        self._tree = tree
        self._locate = locate

    def scene(self, message: Any) -> None:
        """A PlanningScene, which is a whole one or a diff."""
        if message.is_diff:
            self.diff(message)
            return
        self._check_supported(message)
        editor = self._editor
        attached = _limited(message.robot_state.attached_collision_objects, "attached objects")
        in_world = _limited(message.world.collision_objects, "objects")
        kept = {each.object.id for each in attached}
        for id in {each.id for each in in_world} & editor.objects.keys() - kept:
            if editor.is_attached(id):
                editor.detach(id)
        editor.remove_all(attached=True, but=kept)
        editor.remove_all(attached=False, but=kept | {each.id for each in in_world})
        editor.colors.clear()
        self._objects(message.world)
        self.attached_objects(attached)
        self._matrix(message.allowed_collision_matrix)
        self._colors(message.object_colors)

    def diff(self, message: Any) -> None:
        """A PlanningScene as a diff, whatever it says it is."""
        self._check_supported(message)
        self.attached_objects(message.robot_state.attached_collision_objects)
        self._objects(message.world)
        matrix = message.allowed_collision_matrix
        if matrix.entry_names or matrix.default_entry_names:
            self._matrix(matrix)
        self._colors(message.object_colors)

    def world(self, message: Any) -> None:
        """A PlanningSceneWorld, which replaces all objects that are not attached."""
        kept = [each.id for each in _limited(message.collision_objects, "objects")]
        self._editor.remove_all(attached=False, but=kept)
        self._objects(message)

    def collision_object(self, message: Any) -> None:
        editor = self._editor
        id = message.id
        with _naming(id):
            operation = _operation(message)
            if operation == CollisionObject.REMOVE and not id:
                editor.remove_all(attached=False)
            elif operation == CollisionObject.REMOVE:
                # Programs attach an object and remove it from the world in one message.
                if not (id in editor.objects and editor.is_attached(id)):
                    editor.remove(id)
            elif operation == CollisionObject.MOVE:
                editor.move(id, self._axes(message))
            elif operation == CollisionObject.APPEND and id in editor.objects:
                editor.append(id, *self._shapes(message)[:2])
            else:
                editor.add(id, *self._shapes(message))

    def attached_objects(self, messages: Sequence[Any]) -> None:
        for message in with_pauses(_limited(messages, "attached objects")):
            self.attached_object(message)

    def attached_object(self, message: Any) -> None:
        editor = self._editor
        own = message.object
        id = own.id
        with _naming(id):
            operation = _operation(own)
            check_name(message.link_name, "the link")
            if operation == CollisionObject.REMOVE:
                editor.detach(id, message.link_name and self._tree.link(message.link_name))
                return
            if operation == CollisionObject.MOVE:
                raise RequestError("an attached object cannot be moved; add it again")
            link = self._tree.link(message.link_name)
            is_attached = id in editor.objects and editor.is_attached(id)
            if not (own.primitives or own.meshes or own.planes):
                editor.attach(id, link, message.touch_links)
            elif operation == CollisionObject.APPEND and is_attached:
                editor.append(id, *self._shapes(own)[:2])
            else:
                editor.add_attached(id, link, *self._shapes(own), message.touch_links)

    def _objects(self, world: Any) -> None:
        if world.octomap.octomap.data:
            raise RequestError("an octomap is refused; give the node `point_cloud_topics`")
        for message in with_pauses(_limited(world.collision_objects, "objects")):
            self.collision_object(message)

    def _axes(self, message: Any) -> Axes:
        """Where a CollisionObject's pose is."""
        name = message.header.frame_id
        check_name(name, "frame_id")
        link, pose = self._editor.frame(name) or self._locate(name)
        return Axes(link, pose @ placement(message.pose, "its pose"))

    def _shapes(self, message: Any) -> tuple[Axes, list[ObjectShape], dict[str, Array]]:
        """A CollisionObject's pose, shapes and subframes."""
        kinds: list[tuple[Any, Any, Callable[[Any, Array], ObjectShape]]] = [
            (message.primitives, message.primitive_poses, primitive_piece),
            (message.meshes, message.mesh_poses, mesh_piece),
            (message.planes, message.plane_poses, plane_piece),
        ]
        if sum(len(shapes) for shapes, _, _ in kinds) > MAX_OBSTACLES:
            raise RequestError(f"its shapes are past the limit of {MAX_OBSTACLES:,}")
        pieces = []
        for shapes, poses, piece_of in kinds:
            if len(poses) > len(shapes):
                raise RequestError("it has more poses than shapes")
            for number, shape in enumerate(with_pauses(shapes)):
                has_pose = number < len(poses)
                pose = placement(poses[number], "a shape's pose") if has_pose else np.eye(4)
                pieces.append(piece_of(shape, pose))
        names = _limited(message.subframe_names, "subframes")
        if len(names) != len(message.subframe_poses):
            raise RequestError("it needs one pose for each subframe")
        poses = (placement(pose, "a subframe's pose") for pose in message.subframe_poses)
        subframes = dict(zip(names, with_pauses(poses), strict=True))
        axes = self._axes(message)
        if len(pieces) == 1 and np.array_equal(placement(message.pose, "its pose"), np.eye(4)):
            geometry, T_frame_shape = pieces[0]  # whose pose becomes the object's, as in MoveIt
            axes = Axes(axes.link, axes.pose @ T_frame_shape)
            pieces = [ObjectShape(geometry, np.eye(4))]
            subframes = {name: inverse(T_frame_shape) @ T for name, T in subframes.items()}
        return axes, pieces, subframes

    def _matrix(self, matrix: Any) -> None:
        names = matrix.entry_names
        defaults = matrix.default_entry_names
        if max(len(names), len(defaults)) > MAX_MATRIX_NAMES:
            raise RequestError(f"the matrix is past the limit of {MAX_MATRIX_NAMES:,} names")
        check_name(max([*names, *defaults], key=len, default=""), "in the matrix,")
        rows = [entry.enabled for entry in matrix.entry_values]
        is_square = len(rows) == len(names) and all(len(row) == len(names) for row in rows)
        if not is_square or len(defaults) != len(matrix.default_entry_values):
            raise RequestError("the allowed collision matrix needs a value for every two names")
        allowed: set[Pair] = set()
        forbidden: set[Pair] = set()
        links = set(self._tree.links)
        for i, j in combinations(range(len(names)), 2):
            if j == i + 1:
                share_time()
            if names[i] != names[j] and rows[j][i]:
                allowed.add(frozenset((names[i], names[j])))
            elif names[i] in links and names[j] in links:
                forbidden.add(frozenset((names[i], names[j])))
        by_default = dict(zip(defaults, matrix.default_entry_values, strict=True))
        listed = set(names)
        for name in with_pauses(name for name, allows in by_default.items() if allows):
            for other in {*links, *self._editor.objects} - {name}:
                if by_default.get(other, True) and not listed >= {name, other}:
                    allowed.add(frozenset((name, other)))
        self._editor.set_contacts(allowed, forbidden)

    def _colors(self, colors: Sequence[Any]) -> None:
        for each in _limited(colors, "colours"):
            color = each.color
            self._editor.colors[each.id] = (color.r, color.g, color.b, color.a)

    def _check_supported(self, scene: Any) -> None:
        if any(each.padding for each in _limited(scene.link_padding, "paddings")):
            raise RequestError("link_padding is refused; set the node's `clearance`")
        if any(each.scale != 1 for each in _limited(scene.link_scale, "scales")):
            raise RequestError("link_scale is refused; set the node's `clearance`")
        for each in _limited(scene.fixed_frame_transforms, "transforms"):
            # MoveIt always lists the planning frame itself.
            is_own = each.header.frame_id == each.child_frame_id
            if not (is_own and transform_values(each.transform) == IDENTITY):
                raise RequestError("fixed_frame_transforms are refused; publish them on /tf_static")


def is_empty_diff(scene: Any) -> bool:
    """Whether a PlanningScene changes nothing, other than by its joint positions."""
    matrix = scene.allowed_collision_matrix
    return not (
        scene.robot_state.attached_collision_objects
        or scene.world.collision_objects
        or scene.world.octomap.octomap.data
        or matrix.entry_names
        or matrix.default_entry_names
        or scene.link_padding
        or scene.link_scale
        or scene.fixed_frame_transforms
    )


def _operation(message: Any) -> Any:
    known = (CollisionObject.ADD, CollisionObject.REMOVE, CollisionObject.APPEND)
    if message.operation not in (*known, CollisionObject.MOVE):
        raise RequestError(f"operation {message.operation!r} is not ADD, REMOVE, APPEND or MOVE")
    return message.operation


def _limited(items: Sequence[Any], what: str) -> Sequence[Any]:
    if len(items) > MAX_ENTRIES:
        raise RequestError(f"{len(items):,} {what} are past the limit of {MAX_ENTRIES:,}")
    return items


@contextmanager
def _naming(id: str) -> Iterator[None]:
    check_name(id, "the object")
    share_time()
    try:
        yield
    except IKError as error:
        raise RequestError(f"object {id!r} is refused: {error}", error.cause) from None
