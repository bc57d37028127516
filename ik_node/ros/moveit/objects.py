"""MoveIt's collision objects as obstacles of the scene.

The shapes of object `box` are the obstacles `box/0`, `box/1` and so on, as markers and the client
name theirs. Any other obstacle is an object of one shape.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ik_node.collision.check.constraint import Axes
from ik_node.collision.scene import checks
from ik_node.collision.scene.body import Body
from ik_node.collision.scene.draft import Draft, LinkPoses
from ik_node.collision.scene.scene import Scene, add_obstacle
from ik_node.collision.shapes.geometry import Geometry
from ik_node.collision.shapes.mesh import LoadedMesh, TriangleList, listed_triangles
from ik_node.errors import RequestError, unknown
from ik_node.model.compound import link_under
from ik_node.model.poses import Array, inverse
from ik_node.ros.convert.marker_details import namespace_and_id
from ik_node.ros.convert.obstacles import MAX_LISTED_TRIANGLES
from ik_node.ros.moveit.semantic_text import unchecked_pairs

MAX_WAITING_PAIRS = 100_000

_SAME_POSE = 1e-9

Pair = frozenset[str]
Color = tuple[float, float, float, float]


class ObjectShape(NamedTuple):
    """One shape of an object."""

    geometry: Geometry
    pose: Array  # T_object_shape


@dataclass(frozen=True, eq=False)
class SceneObject:
    """The obstacles of one object. They are all fixed to one link."""

    names: tuple[str, ...]
    pieces: tuple[ObjectShape, ...]
    subframes: Mapping[str, Array] = field(default_factory=dict)  # T_object_subframe

    def axes(self, obstacles: Mapping[str, Body]) -> Axes:
        """Where it is now."""
        shape = obstacles[self.names[0]].shape
        return Axes(shape.link, shape.pose @ inverse(self.pieces[0].pose))

    def is_intact(self, obstacles: Mapping[str, Body]) -> bool:
        """False once one of its shapes has been edited by other means."""
        if not obstacles.keys() >= set(self.names):
            return False
        link, pose = self.axes(obstacles)
        pairs = zip(self.names, self.pieces, strict=True)
        return all(_is(obstacles[name], piece, link, pose) for name, piece in pairs)


@dataclass(frozen=True, eq=False)
class ObjectNotes:
    """What MoveIt says of objects, and the scene has no place for.

    Attributes:
        objects: Those that came from MoveIt, by their ids.
        colors: By id.
        waiting_pairs: Allowed contacts of objects that do not exist yet.
    """

    objects: Mapping[str, SceneObject] = field(default_factory=dict)
    colors: Mapping[str, Color] = field(default_factory=dict)
    waiting_pairs: frozenset[Pair] = frozenset()

    def objects_of(self, obstacles: Mapping[str, Body]) -> dict[str, SceneObject]:
        """All the obstacles as objects, by their ids."""
        objects = {id: each for id, each in self.objects.items() if each.is_intact(obstacles)}
        known = {name for each in objects.values() for name in each.names}
        for name, body in obstacles.items():
            if name not in known:
                short = name.removesuffix("/0")
                id = name if short in objects or short in obstacles else short
                objects[id] = SceneObject((name,), (ObjectShape(body.shape.geometry, np.eye(4)),))
        return objects

    def ids(self, obstacles: Mapping[str, Body]) -> dict[str, str]:
        """The id of each obstacle's object, by the obstacle's name."""
        return {name: id for id, each in self.objects_of(obstacles).items() for name in each.names}


def object_frame(
    objects: Mapping[str, SceneObject], obstacles: Mapping[str, Body], name: str
) -> Axes | None:
    """The frame `<id>` or `<id>/<subframe>`, if there is one."""
    if name in objects:
        return objects[name].axes(obstacles)
    id, _, subframe = name.rpartition("/")
    if id not in objects or subframe not in objects[id].subframes:
        return None
    link, pose = objects[id].axes(obstacles)
    return Axes(link, pose @ objects[id].subframes[subframe])


class ObjectEditor:
    """MoveIt's operations on a draft of `scene`. Each raises a RequestError if it cannot be done.

    An object that is given again as it is stays untouched, with its clearance and its grasp. So a
    client may fetch the whole scene, change one thing, and send it all back.

    Args:
        scene: The scene, inside `editing`.
        draft: Its draft.
        notes: What is known of its objects.
        link_poses: Gives T_root_link of all links. It is called only if they are needed.
        world_link: The link that objects of the world are fixed to.
        clearance: For new objects, in m.

    Attributes:
        objects: The draft's objects, by their ids.
        colors: Their colours.
    """

    def __init__(
        self,
        scene: Scene,
        draft: Draft,
        notes: ObjectNotes,
        link_poses: Callable[[], LinkPoses],
        world_link: str,
        clearance: float = 0.0,
    ) -> None:
        self.objects = notes.objects_of(draft.obstacles)
        self.colors = dict(notes.colors)
        self._scene = scene
        self._draft = draft
        self._tree = draft.original.tree
        self._waiting_pairs = notes.waiting_pairs
        self._link_poses = link_poses
        self._world_link = world_link
        self._clearance = clearance

    def finish(self) -> ObjectNotes:
        """Allow the contacts of the objects that exist by now, and return the new notes."""
        waiting = set()
        for pair in self._waiting_pairs:
            first, second = map(self._bodies, pair)
            self._draft.allowed.update(map(frozenset, product(first, second)))
            if not (first and second):
                waiting.add(pair)
        colors = {id: color for id, color in self.colors.items() if id in self.objects}
        return ObjectNotes(self.objects, colors, frozenset(waiting))

    def frame(self, name: str) -> Axes | None:
        """A link, an object or a subframe of that name."""
        if link := link_under(self._tree, self._world_link, name):
            return Axes(link, np.eye(4))
        return object_frame(self.objects, self._draft.obstacles, name)

    def is_attached(self, id: str) -> bool:
        """Whether it is held, or was added as a part of a moving link."""
        name = self.objects[id].names[0]
        return name in self._draft.grasps or not self._draft.obstacles[name].is_fixed

    def add(
        self, id: str, axes: Axes, pieces: Sequence[ObjectShape], subframes: Mapping[str, Array]
    ) -> None:
        """Add an object to the world, in place of any of that id."""
        if id in self.objects and self.is_attached(id):
            raise RequestError(f"{id!r} is attached; detach it before adding it to the world")
        link = self._world_link
        self._put(id, Axes(link, self._pose_in(link, axes)), pieces, subframes)

    def append(self, id: str, axes: Axes, pieces: Sequence[ObjectShape]) -> None:
        """Add shapes to an object, attached or not."""
        old = self.objects[id]
        own = old.axes(self._draft.obstacles)
        T_old_new = inverse(own.pose) @ self._pose_in(own.link, axes)
        added = [piece._replace(pose=T_old_new @ piece.pose) for piece in pieces]
        grasp = self._draft.grasps.get(old.names[0])
        self._put(id, own, [*old.pieces, *added], old.subframes)
        if grasp:
            self._hold(id, own.link, grasp.touch_links)

    def move(self, id: str, axes: Axes) -> None:
        """Give an object of the world another pose."""
        old = self._object(id)
        self.add(id, axes, old.pieces, old.subframes)

    def remove(self, id: str) -> None:
        """Remove an object, attached or not."""
        self._check_editable(id)
        for name in self.objects.pop(id).names:
            self._draft.remove(name)

    def remove_all(self, attached: bool, but: Iterable[str] = ()) -> None:
        """Remove the attached objects, or the world's. Those from the node's parameters stay."""
        for id in self.objects.keys() - set(but):
            if self.is_attached(id) == attached and not self._is_from_parameters(id):
                self.remove(id)

    def attach(self, id: str, link: str, touch_links: Iterable[str]) -> None:
        """Attach an object where it is."""
        self._object(id)
        self._hold(id, link, checks.checked_links(self._tree, touch_links, id))

    def add_attached(
        self,
        id: str,
        link: str,
        axes: Axes,
        pieces: Sequence[ObjectShape],
        subframes: Mapping[str, Array],
        touch_links: Iterable[str],
    ) -> None:
        """Add an object that a link holds, in place of any of that id."""
        touching = checks.checked_links(self._tree, touch_links, id)
        changed = self._put(id, Axes(link, self._pose_in(link, axes)), pieces, subframes)
        if changed or touching or not self.is_attached(id):
            self._hold(id, link, touching)

    def detach(self, id: str, link: str = "") -> None:
        """Put an object back into the world. With no id, all objects, or all on that link."""
        if id and not (self._object(id) and self.is_attached(id)):
            raise RequestError(f"{id!r} is not attached")
        for each in [self.objects[id]] if id else self.objects.values():
            holder = self._draft.obstacles[each.names[0]].shape.link
            if id and link not in ("", holder):
                raise RequestError(f"{id!r} is attached to {holder!r}, and not to {link!r}")
            for name in each.names:
                if link in ("", holder) and (id or name in self._draft.grasps):
                    self._draft.detach(name, self._link_poses())

    def set_contacts(self, allowed: set[Pair], forbidden: set[Pair]) -> None:
        """Replace the allowed contacts of links and objects. Those of point clouds stay."""
        world = self._draft.original
        unchecked = unchecked_pairs(world)
        if contradicted := sorted(map(sorted, forbidden & unchecked)):
            first, second = contradicted[0]
            raise RequestError(
                f"{first!r} and {second!r} are never checked against each other; change the SRDF"
            )
        if len(allowed) > MAX_WAITING_PAIRS:
            raise RequestError(f"the allowed contacts are past the limit of {MAX_WAITING_PAIRS:,}")
        self._draft.allowed = {pair for pair in self._draft.allowed if pair & world.maps.keys()}
        self._waiting_pairs = frozenset(allowed - unchecked)

    def _put(
        self, id: str, axes: Axes, pieces: Sequence[ObjectShape], subframes: Mapping[str, Array]
    ) -> bool:
        """Fix an object's shapes to a link. Returns whether that has changed the scene."""
        checks.check_obstacle_name(id)
        if not pieces:
            raise RequestError(f"{id!r} has no shapes")
        # In the order in which a message lists them, so that one which comes back is the same.
        pieces = sorted(pieces, key=lambda piece: piece.geometry.kind == TriangleList.kind)
        draft = self._draft
        old = self.objects.get(id)
        names = old.names[: len(pieces)] if old else ()
        names += tuple(f"{id}/{number}" for number in range(len(names), len(pieces)))
        pairs = list(zip(names, pieces, strict=True))
        is_same = old is not None and old.names == names
        is_same = is_same and all(self._is_at(name, piece, axes) for name, piece in pairs)
        if not is_same:
            clearance = draft.obstacles[names[0]].clearance if old else self._clearance
            if old:
                self.remove(id)
            for name, piece in pairs:
                if name in draft.obstacles:
                    raise RequestError(f"{id!r} needs the name {name!r}, which is taken")
                self._check_triangles(piece.geometry)
                pose = axes.pose @ piece.pose
                add_obstacle(self._scene, name, piece.geometry, pose, clearance, axes.link)
        loaded = [
            ObjectShape(draft.obstacles[name].shape.geometry, piece.pose) for name, piece in pairs
        ]
        self.objects[id] = SceneObject(names, tuple(loaded), subframes)
        return not is_same

    def _hold(self, id: str, link: str, touch_links: frozenset[str]) -> None:
        draft = self._draft
        for name in self.objects[id].names:
            if name in draft.grasps and draft.obstacles[name].shape.link == link:
                if draft.grasps[name].touch_links != touch_links:
                    draft.grasps[name] = replace(draft.grasps[name], touch_links=touch_links)
                continue
            if name in draft.grasps:
                draft.detach(name, self._link_poses())
            draft.attach(name, link, self._link_poses(), touch_links, (), None)

    def _is_at(self, name: str, piece: ObjectShape, axes: Axes) -> bool:
        body = self._draft.obstacles[name]
        link = body.shape.link
        is_rigid = link in self._tree.rigid_with(axes.link)
        return is_rigid and _is(body, piece, link, self._pose_in(link, axes))

    def _pose_in(self, link: str, axes: Axes) -> Array:
        """T_link_axes. The joint states are needed only if a joint lies between the two."""
        frame, T_frame_link = self._tree.frames.placements[link]
        other_frame, T_frame_other = self._tree.frames.placements[axes.link]
        if frame == other_frame:
            return np.asarray(inverse(T_frame_link) @ T_frame_other @ axes.pose)
        poses = self._link_poses()
        return np.asarray(inverse(poses[link]) @ poses[axes.link] @ axes.pose)

    def _object(self, id: str) -> SceneObject:
        if id not in self.objects:
            raise RequestError(unknown("object", id, self.objects))
        return self.objects[id]

    def _bodies(self, name: str) -> tuple[str, ...]:
        if name in self.objects:
            return self.objects[name].names
        return (name,) if name in self._tree.links else ()

    def _is_from_parameters(self, id: str) -> bool:
        return namespace_and_id(self._object(id).names[0]) is None

    def _check_editable(self, id: str) -> None:
        if self._is_from_parameters(id):
            raise RequestError(f"{id!r} comes from the node's parameters, and stays as it is")

    def _check_triangles(self, geometry: Geometry) -> None:
        if isinstance(geometry, TriangleList):
            others = (body.shape.geometry for body in self._draft.obstacles.values())
            count = len(geometry.faces) + sum(map(listed_triangles, others))
            if count > MAX_LISTED_TRIANGLES:
                raise RequestError(
                    f"the scene would have {count:,} triangles from messages, past the limit of "
                    f"{MAX_LISTED_TRIANGLES:,}"
                )


def _is(body: Body, piece: ObjectShape, link: str, T_link_object: Array) -> bool:
    """Whether an obstacle is this piece of an object."""
    shape = body.shape
    if shape.link != link or np.abs(shape.pose - T_link_object @ piece.pose).max() > _SAME_POSE:
        return False
    if isinstance(shape.geometry, LoadedMesh) and isinstance(piece.geometry, TriangleList):
        vertices, faces = shape.geometry.surface
        same_faces = np.array_equal(faces, piece.geometry.faces)
        return same_faces and np.array_equal(vertices, piece.geometry.vertices)
    return shape.geometry == piece.geometry
