"""Editing a world. The changes are made on a draft, which then gives a new world."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ik_node.cause import Cause
from ik_node.collision.scene.body import Body, make_body
from ik_node.collision.scene.support import Support, is_clear_of, named_support, support_of
from ik_node.collision.scene.tilt import TiltLimit
from ik_node.collision.scene.world import Grasp, World
from ik_node.errors import IKError, RequestError, unknown
from ik_node.model.compound import local_root
from ik_node.model.poses import Array, inverse

MAX_OBSTACLES = 1000
MAX_TILT_LIMITS = 32  # the work of planning a detour grows with the cube of their number
MAX_TOTAL_TRIANGLES = 500_000

_ROUNDING = 1e-12  # the error that a pose may gain from conversion to a quaternion and back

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
    """A changeable copy of a world. Each method applies its change, or raises RequestError."""

    def __init__(self, world: World) -> None:
        self.original = world
        self.obstacles = dict(world.obstacles)
        self.grasps = dict(world.grasps)
        self.allowed = set(world.allowed)
        self.forgotten: set[str] = set()  # the names of maps
        self._tree = world.tree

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

    def check_can_add(self, name: str) -> None:
        """Raise unless an obstacle of this name may be added, whatever its shape."""
        if name in self.grasps:
            link = self.obstacles[name].shape.link
            message = f"{name!r} is attached to {link!r}; detach it before adding it again"
            raise RequestError(message, Cause(bodies=(name,)))
        if name in self._sensors:
            message = f"{name!r} is a point cloud; remove it first, or choose another name"
            raise RequestError(message, Cause(bodies=(name,)))
        if name not in self.obstacles and len(self.obstacles) >= MAX_OBSTACLES:
            message = f"cannot add {name!r}: the limit is {MAX_OBSTACLES} obstacles"
            raise RequestError(message, Cause(bodies=(name,)))

    def add(self, body: Body) -> None:
        """Add or replace an obstacle. If it equals the old one, the world does not change."""
        self.check_can_add(body.name)
        if body.solid.surface is not None:
            self._check_triangles(body)
        old = self.original.obstacles.get(body.name)
        self.obstacles[body.name] = old if old and _same(old, body) else body

    def moved(self, body: Body, link: str, pose: Array, clearance: float) -> Body:
        """A body of the same name and shape, at `pose` in `link`. It is not added."""
        shape = replace(body.shape, link=link, pose=pose)
        return make_body(self._tree, body.name, shape, body.solid, clearance)

    def remove(self, name: str) -> None:
        if isinstance(name, str) and name in self._sensors:
            self.forgotten.add(name)
            return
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
        max_tilt: float | None,
    ) -> None:
        """Attach an obstacle to a link, with the links at `poses`, and find its supports."""
        part = self._obstacle(name)
        if name in self.grasps and supports and link == part.shape.link and max_tilt is None:
            self._add_supports(part, poses, supports)
            return
        if name in self.grasps:
            message = f"{name!r} is attached to {part.shape.link!r} already"
            raise RequestError(message, Cause(bodies=(name,)))
        ups = {link: T[2, :3] for link, T in poses.items()}
        tilt = None if max_tilt is None else TiltLimit(max_tilt, up=_pose_of(part, poses)[2, :3])
        self._set_grasp(name, Grasp(touch_links, self._supports(part, poses, supports), ups, tilt))
        self.obstacles[name] = self._in_link(part, link, poses)

    def hold(
        self,
        name: str,
        touch_links: frozenset[str],
        entries: Sequence[SupportEntry],
        tilt: TiltLimit | None,
    ) -> None:
        """Attach an obstacle to the link that it is posed in, with the supports that it had."""
        part = self._obstacle(name)
        ups = {link: T[2, :3] for link, T in self._tree.link_poses({}).items()}
        ups |= {entry.link: entry.up for entry in entries if entry.up is not None}
        supports = []
        for entry in entries:
            # A placeholder, until `_renewed` finds the support. That may be added later.
            absent = replace(part, name=entry.name, shape=replace(part.shape, link=entry.link))
            support = Support(absent, entry.T_body_part, named=entry.up is not None)
            if entry.shape is not None:
                support = self._on_body(part, support, self._link_shape(entry), ups)
            supports.append(support)
        self._set_grasp(name, Grasp(touch_links, tuple(supports), ups, tilt))

    def detach(self, name: str, poses: LinkPoses) -> None:
        """Fix an attached obstacle to the root, where it is with the links at `poses`."""
        part = self._obstacle(name)
        if name not in self.grasps:
            raise RequestError(f"{name!r} is not attached", Cause(bodies=(name,)))
        del self.grasps[name]
        self.obstacles[name] = self._in_link(part, local_root(self._tree, part.shape.link), poses)

    def allow_contact(self, a: str, b: str, allow: bool) -> None:
        pair = frozenset(map(self._link_or_obstacle, (a, b)))
        if len(pair) == 1:
            raise RequestError(
                f"a pair needs two names, and not {a!r} twice", Cause(bodies=(*pair,))
            )
        if allow:
            self.allowed.add(pair)
        else:
            self.allowed.discard(pair)

    def world(self) -> World:
        """The edited world, with the original's maps. If nothing else differs, it is that one."""
        old = self.original
        names = {*self._tree.links, *self.obstacles, *self._sensors}
        allowed = frozenset(pair for pair in self.allowed if pair <= names)
        if (self.obstacles, self.grasps, allowed) == (old.obstacles, old.grasps, old.allowed):
            return old
        grasps = {
            name: replace(grasp, supports=tuple(self._renewed(name, s) for s in grasp.supports))
            for name, grasp in self.grasps.items()
        }
        return replace(old, obstacles=self.obstacles, grasps=grasps, allowed=allowed)

    @property
    def _sensors(self) -> list[str]:
        return [name for name in self.original.maps if name not in self.forgotten]

    def _set_grasp(self, name: str, grasp: Grasp) -> None:
        if grasp.tilt and sum(bool(each.tilt) for each in self.grasps.values()) >= MAX_TILT_LIMITS:
            message = (
                f"cannot attach {name!r}: the limit is {MAX_TILT_LIMITS} parts with a max_tilt"
            )
            raise RequestError(message, Cause(bodies=(name,)))
        self.grasps[name] = grasp

    def _supports(self, part: Body, poses: LinkPoses, named: Sequence[str]) -> tuple[Support, ...]:
        fixed = [body for body in self.original.parts if body.is_fixed]
        bodies = [body for body in (*fixed, *self.obstacles.values()) if body is not part]
        known = dict.fromkeys([*(body.name for body in bodies), *self._sensors])
        for name in named:
            if not isinstance(name, str) or name not in known:
                what = "other obstacle or fixed link"
                raise RequestError(f"supports: {unknown(what, name, known)}")
        T_root_part = _pose_of(part, poses)
        supports = []
        for body in bodies:
            T_body_part = inverse(_pose_of(body, poses)) @ T_root_part
            support = support_of(self._tree, part, body, T_body_part)
            if body.name in named:
                support = named_support(self._tree, support, poses[body.shape.link][2, :3])
                if not is_clear_of(support, part, body.shape.pose @ T_body_part):
                    message = f"supports: {part.name!r} is in or just under {body.name!r}"
                    raise RequestError(message, Cause(bodies=(part.name, body.name)))
            supports.append(support)
        supports = [support for support in supports if support.stand_ins]
        return (*supports, *self._seen_supports(self._in_link(part, self._tree.root, poses), named))

    def _add_supports(self, part: Body, poses: LinkPoses, named: Sequence[str]) -> None:
        """The grasp stays as it is in every other way."""
        grasp = self.grasps[part.name]
        old = [each for each in grasp.supports if each.body.name not in named]
        new = [each for each in self._supports(part, poses, named) if each.body.name in named]
        self.grasps[part.name] = replace(grasp, supports=(*old, *new))

    def _seen_supports(self, part: Body, named: Sequence[str]) -> Iterator[Support]:
        """A placeholder for each map that is named, or that lies beside a part in the root link."""
        for name in self._sensors:
            if name in named or self.original.maps[name].is_beside(part, np.eye(4)[None]):
                yield Support(replace(part, name=name), named=True)

    def _renewed(self, name: str, support: Support) -> Support:
        """Rebuild a support whose obstacle has moved, or was deleted and added again."""
        body = self.obstacles.get(support.body.name, support.body)
        if body is support.body or support.body in self.original.parts:
            return support
        return self._on_body(self.obstacles[name], support, body, self.grasps[name].ups)

    def _on_body(
        self, part: Body, support: Support, body: Body, ups: Mapping[str, Array]
    ) -> Support:
        """The support as it would be if `body` had been in its place."""
        renewed = Support(body)
        if support.T_body_part is not None:
            renewed = support_of(self._tree, part, body, support.T_body_part)
        if support.named:
            renewed = named_support(self._tree, renewed, ups[body.shape.link])
        return replace(renewed, T_body_part=support.T_body_part)

    def _link_shape(self, entry: SupportEntry) -> Body:
        shapes = [body for body in self.original.parts if body.name == entry.name]
        for number, body in enumerate(shapes):
            if number == entry.shape:
                return body
        message = f"supports: link {entry.name!r} has no collision shape {entry.shape}"
        raise RequestError(message, Cause(bodies=(entry.name,)))

    def _obstacle(self, name: str) -> Body:
        if isinstance(name, str) and name in self._sensors:
            raise RequestError(f"{name!r} is a point cloud; add a part of it by name to hold that")
        if not isinstance(name, str) or name not in self.obstacles:
            raise RequestError(unknown("obstacle", name, self.obstacles))
        return self.obstacles[name]

    def _link_or_obstacle(self, name: str) -> str:
        if isinstance(name, str):
            if name in self.obstacles or name in self._sensors:
                return name
            if link := self._tree.find(name):
                return link
        raise RequestError(unknown("link or obstacle", name, [*self.obstacles, *self._tree.links]))

    def _in_link(self, body: Body, link: str, poses: LinkPoses) -> Body:
        return self.moved(body, link, inverse(poses[link]) @ _pose_of(body, poses), body.clearance)

    def _check_triangles(self, new: Body) -> None:
        """Check the limit on all triangles. A mesh that several obstacles share counts once."""
        solids = {body.solid for body in (self.obstacles | {new.name: new}).values()}
        if sum(len(each.surface.faces) for each in solids if each.surface) > MAX_TOTAL_TRIANGLES:
            raise RequestError(
                f"cannot add {new.name!r}: the limit is {MAX_TOTAL_TRIANGLES:,} triangles in all",
                Cause(bodies=(new.name,)),
            )


def _pose_of(body: Body, poses: LinkPoses) -> Array:
    return poses[body.shape.link] @ body.shape.pose


def _same(a: Body, b: Body) -> bool:
    alike = (a.shape.link, a.shape.geometry) == (b.shape.link, b.shape.geometry)
    if not alike or a.clearance != b.clearance:
        return False
    return bool(np.abs(a.shape.pose - b.shape.pose).max() <= _ROUNDING)
