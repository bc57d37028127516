"""The changes to a world, on a copy. Each either applies or raises."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ik_node.collision.check.broad import PARENT
from ik_node.collision.scene.body import Body
from ik_node.collision.scene.support import Support, leaves_free, named_support, support_of
from ik_node.collision.scene.world import Grasp, World
from ik_node.errors import IKError, RequestError, unknown
from ik_node.model.poses import Array, inverse
from ik_node.model.shapes import Triangles

MAX_OBSTACLES = 1000
MAX_TOTAL_TRIANGLES = 500_000  # coal's trees take 550 bytes for each

_ROUNDING = 1e-12  # that a pose may gain on its way through a quaternion

LinkPoses = Mapping[str, Array]  # T_root_link


@dataclass(frozen=True)
class SupportEntry:
    """A support of a part that was picked up earlier, perhaps in another scene."""

    name: str  # of an obstacle or a link
    link: str  # that it is posed in
    shape: int | None  # which of a link's collision shapes; None for an obstacle
    T_body_part: Array | None  # if the part rested on it
    up: Array | None  # in `link`, if the user named it


class Draft:
    def __init__(self, world: World) -> None:
        self.original = world
        self.obstacles = dict(world.obstacles)
        self.grasps = dict(world.grasps)
        self.allowed = set(world.allowed)
        self._skeleton = world.skeleton

    @contextmanager
    def keeping_on_error(self, name: str) -> Iterator[None]:
        """If the block fails to replace an obstacle, keep it, even if this draft had removed it."""
        source = self if name in self.obstacles else self.original
        body = source.obstacles.get(name)
        grasp = source.grasps.get(name)
        try:
            yield
        except IKError:
            if body:
                self.obstacles[name] = body
            else:
                self.obstacles.pop(name, None)
            if grasp:
                self.grasps[name] = grasp
            raise

    def check_room(self, name: str) -> None:
        """Whether an obstacle of this name may be added, whatever its shape."""
        if name in self.grasps:
            link = self.obstacles[name].shape.link
            raise RequestError(f"{name!r} is attached to {link!r}; detach it before adding it anew")
        if name not in self.obstacles and len(self.obstacles) >= MAX_OBSTACLES:
            raise RequestError(f"no room for {name!r}: the limit is {MAX_OBSTACLES} obstacles")

    def add(self, body: Body) -> None:
        self.check_room(body.name)
        if isinstance(body.shape.geometry, Triangles):
            self._check_triangles(body)
        old = self.original.obstacles.get(body.name)
        self.obstacles[body.name] = old if old and _same(old, body) else body

    def moved(self, body: Body, link: str, pose: Array, clearance: float) -> Body:
        """A body of the same name and shape, at `pose` in `link`. It is not added."""
        shape = replace(body.shape, link=link, pose=pose)
        return self._skeleton.body(body.name, shape, body.solid, clearance)

    def remove(self, name: str) -> None:
        self._obstacle(name)
        del self.obstacles[name]
        self.grasps.pop(name, None)

    def attach(
        self,
        name: str,
        link: str,
        poses: LinkPoses,
        touch_links: frozenset[str],
        supports: Sequence[str],
    ) -> None:
        part = self._obstacle(name)
        if name in self.grasps:
            raise RequestError(f"{name!r} is attached to {part.shape.link!r} already")
        ups = {link: T[2, :3] for link, T in poses.items()}
        self.grasps[name] = Grasp(touch_links, self._supports(part, poses, supports), ups)
        self.obstacles[name] = self._in_link(part, link, poses)

    def hold(self, name: str, touch_links: frozenset[str], entries: Sequence[SupportEntry]) -> None:
        """Attach an obstacle to the link that it is posed in, with the supports that it had."""
        part = self._obstacle(name)
        ups = {link: T[2, :3] for link, T in self._skeleton.tree.link_poses({}).items()}
        ups |= {entry.link: entry.up for entry in entries if entry.up is not None}
        supports = []
        for entry in entries:
            # It stands for the support until `_renewed` finds that, which may be added later.
            absent = replace(part, name=entry.name, shape=replace(part.shape, link=entry.link))
            support = Support(absent, entry.T_body_part, (), named=entry.up is not None)
            if entry.shape is not None:
                support = self._on_body(part, support, self._link_shape(entry), ups)
            supports.append(support)
        self.grasps[name] = Grasp(touch_links, tuple(supports), ups)

    def detach(self, name: str, poses: LinkPoses) -> None:
        part = self._obstacle(name)
        if name not in self.grasps:
            raise RequestError(f"{name!r} is not attached")
        del self.grasps[name]
        self.obstacles[name] = self._in_link(part, self._skeleton.tree.root, poses)

    def allow_contact(self, a: str, b: str, allow: bool) -> None:
        pair = frozenset(map(self._link_or_obstacle, (a, b)))
        if len(pair) == 1:
            raise RequestError(f"a pair needs two names, and not {a!r} twice")
        (self.allowed.add if allow else self.allowed.discard)(pair)

    def world(self) -> World:
        """The old one, if nothing has changed."""
        old, names = self.original, {*self._skeleton.tree.links, *self.obstacles}
        allowed = frozenset(pair for pair in self.allowed if pair <= names)
        if (self.obstacles, self.grasps, allowed) == (old.obstacles, old.grasps, old.allowed):
            return old
        grasps = {
            name: replace(grasp, supports=tuple(self._renewed(name, s) for s in grasp.supports))
            for name, grasp in self.grasps.items()
        }
        return World(old.skeleton, old.parts, old.checked, self.obstacles, grasps, allowed)

    def _supports(self, part: Body, poses: LinkPoses, named: Sequence[str]) -> tuple[Support, ...]:
        fixed = [body for body in self.original.parts if not body.row[PARENT]]
        bodies = [body for body in (*fixed, *self.obstacles.values()) if body is not part]
        known = dict.fromkeys(body.name for body in bodies)
        for name in named:
            if not isinstance(name, str) or name not in known:
                what = "other obstacle or fixed link"
                raise RequestError(f"supports: {unknown(what, name, known)}")
        T_root_part, supports = _pose_of(part, poses), []
        for body in bodies:
            T_body_part = inverse(_pose_of(body, poses)) @ T_root_part
            support = support_of(self._skeleton, part, body, T_body_part)
            if body.name in named:
                support = named_support(self._skeleton, support, poses[body.shape.link][2, :3])
                if not leaves_free(support, part, body.shape.pose @ T_body_part):
                    raise RequestError(f"supports: {part.name!r} is in or just under {body.name!r}")
            supports.append(support)
        return tuple(support for support in supports if support.stand_ins)

    def _renewed(self, name: str, support: Support) -> Support:
        """A support that is moved, or deleted and added again, is still one."""
        body = self.obstacles.get(support.body.name, support.body)
        if body is support.body or support.body in self.original.parts:
            return support
        return self._on_body(self.obstacles[name], support, body, self.grasps[name].ups)

    def _on_body(
        self, part: Body, support: Support, body: Body, ups: Mapping[str, Array]
    ) -> Support:
        """The support as it would be if `body` had been in its place."""
        renewed = Support(body, None, ())
        if support.T_body_part is not None:
            renewed = support_of(self._skeleton, part, body, support.T_body_part)
        if support.named:
            renewed = named_support(self._skeleton, renewed, ups[body.shape.link])
        return replace(renewed, T_body_part=support.T_body_part)

    def _link_shape(self, entry: SupportEntry) -> Body:
        shapes = [body for body in self.original.parts if body.name == entry.name]
        for number, body in enumerate(shapes):
            if number == entry.shape:
                return body
        raise RequestError(f"supports: link {entry.name!r} has no collision shape {entry.shape}")

    def _obstacle(self, name: str) -> Body:
        if not isinstance(name, str) or name not in self.obstacles:
            raise RequestError(unknown("obstacle", name, self.obstacles))
        return self.obstacles[name]

    def _link_or_obstacle(self, name: str) -> str:
        tree = self._skeleton.tree
        if isinstance(name, str) and (found := name if name in self.obstacles else tree.find(name)):
            return found
        raise RequestError(unknown("link or obstacle", name, [*self.obstacles, *tree.links]))

    def _in_link(self, body: Body, link: str, poses: LinkPoses) -> Body:
        return self.moved(body, link, inverse(poses[link]) @ _pose_of(body, poses), body.clearance)

    def _check_triangles(self, new: Body) -> None:
        """Obstacles with the same mesh share its tree, so it counts once."""
        shapes = (body.shape for body in (self.obstacles | {new.name: new}).values())
        meshes = {shape.geometry for shape in shapes if isinstance(shape.geometry, Triangles)}
        if sum(len(mesh.faces) for mesh in meshes) > MAX_TOTAL_TRIANGLES:
            raise RequestError(
                f"no room for {new.name!r}: the limit is {MAX_TOTAL_TRIANGLES:,} triangles in all"
            )


def _pose_of(body: Body, poses: LinkPoses) -> Array:
    return poses[body.shape.link] @ body.shape.pose


def _same(a: Body, b: Body) -> bool:
    alike = (a.shape.link, a.shape.geometry) == (b.shape.link, b.shape.geometry)
    if not alike or a.clearance != b.clearance:
        return False
    return bool(np.abs(a.shape.pose - b.shape.pose).max() <= _ROUNDING)
