"""A robot among obstacles."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ik_node.collision.check import broad
from ik_node.collision.scene import checks
from ik_node.collision.scene.checks import checked_length
from ik_node.collision.scene.draft import Draft, LinkPoses
from ik_node.collision.scene.parts import read_parts
from ik_node.collision.scene.self_pairs import expected_to_touch, pair_mask
from ik_node.collision.scene.skeleton import Skeleton
from ik_node.collision.scene.world import World
from ik_node.collision.solids.meshes import Source, mesh_of
from ik_node.collision.solids.solids import Solid, solid_of
from ik_node.errors import IKError, RequestError
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array, checked_array
from ik_node.model.robot import Robot, description_of
from ik_node.model.shapes import Box, Cylinder, Geometry, Shape, Sphere
from ik_node.model.srdf import disabled_pairs, parse_srdf, read_srdf

_NOISE = 1e-4  # rad or m; a joint that reports a smaller change has not moved


@dataclass(frozen=True, eq=False)
class SceneState:
    """A scene at one moment. A change makes a new one, so readers need no lock."""

    world: World
    positions: Array  # of all the robot's variables
    edits: int  # how often the world has changed
    moves: broad.Indices  # how often each variable has changed

    def positions_for(self, joints: object) -> Array:
        """With the joints that a `JointGroup` locks at their values."""
        if not (isinstance(joints, JointGroup) and joints.locked):
            return self.positions
        positions, variables = self.positions.copy(), self.world.skeleton.variables
        for name in joints.locked.keys() & variables.keys():
            positions[variables[name]] = joints.locked[name]
        return positions


class Scene:
    """A robot's collision shapes, and obstacles. Any thread may use it while another changes it.

    `srdf` is a path or XML text, and names the pairs of links that may touch. Without one,
    adjacent links, the parts of a gripper, and shapes that overlap by design may touch.

    An obstacle's 4×4 `pose` is that of its centre in `link`, by default the root, with which it
    moves. The robot keeps `clearance` metres from it. Adding a name again replaces the obstacle.
    """

    def __init__(self, robot: Robot, srdf: str | os.PathLike[str] | None = None) -> None:
        if not isinstance(robot, Robot):
            raise RequestError(f"a scene needs a Robot, not {robot!r:.80}")
        description = description_of(robot)
        tree, mappings = description.tree, description.mappings
        skeleton = Skeleton(tree)
        skipped = None if srdf is None else disabled_pairs(read_srdf(srdf, mappings), tree)
        parts = read_parts(description, skeleton)
        if skipped is None:
            skipped = expected_to_touch(skeleton, parts)
        world = World(skeleton, parts, pair_mask(parts, skipped), {})
        state = SceneState(world, skeleton.rest, 0, np.zeros(len(skeleton.rest), np.int64))
        self.__setstate__((state, description.path))

    def __getstate__(self) -> tuple[SceneState, Path | None]:
        return self._state, self._urdf

    def __setstate__(self, saved: tuple[SceneState, Path | None]) -> None:
        self._state, self._urdf = saved
        self._skeleton = self._state.world.skeleton
        # An edit may be long, and must not hold up the joint positions.
        self._editing, self._lock = threading.RLock(), threading.Lock()
        self._draft: Draft | None = None
        broad.body_poses(), broad.find_close_pairs()  # compile now, not in mid-motion

    @property
    def obstacles(self) -> tuple[str, ...]:
        """The names of the obstacles."""
        return tuple(self._state.world.obstacles)

    @property
    def attached(self) -> dict[str, str]:
        """The names of the attached obstacles, and the link that holds each."""
        world = self._state.world
        return {name: world.obstacles[name].shape.link for name in world.grasps}

    def add_box(
        self,
        name: str,
        size: ArrayLike,
        pose: ArrayLike,
        *,
        clearance: float = 0.0,
        link: str | None = None,
    ) -> None:
        """Add a box. `size` is its full length along x, y and z."""
        lengths = checked_array(size, (3,), f"the size of {name!r}").tolist()
        box = Box(tuple(checked_length(length, "size", name) for length in lengths))
        self._add(name, box, pose, clearance, link)

    def add_sphere(
        self,
        name: str,
        radius: float,
        pose: ArrayLike,
        *,
        clearance: float = 0.0,
        link: str | None = None,
    ) -> None:
        self._add(name, Sphere(checked_length(radius, "radius", name)), pose, clearance, link)

    def add_cylinder(
        self,
        name: str,
        radius: float,
        length: float,
        pose: ArrayLike,
        *,
        clearance: float = 0.0,
        link: str | None = None,
    ) -> None:
        """Add a cylinder. `length` is its full length, along z."""
        cylinder = Cylinder(
            checked_length(radius, "radius", name), checked_length(length, "length", name)
        )
        self._add(name, cylinder, pose, clearance, link)

    def add_mesh(
        self,
        name: str,
        source: Source,
        pose: ArrayLike,
        *,
        scale: ArrayLike = 1.0,
        clearance: float = 0.0,
        link: str | None = None,
    ) -> None:
        """Add a mesh, hollows included. A closed one is solid. `pose` is that of its origin.

        `source` is an STL, DAE or OBJ file, as a path, `file://` or `package://`; or N×3 vertices
        and M×3 faces. `scale` is one factor, or one for each axis.
        """
        with self._placing(name, pose, clearance, link) as place:
            factors = checks.checked_scale(scale, name)
            try:
                mesh = mesh_of(source, factors, self._urdf)
            except IKError as error:
                raise RequestError(f"obstacle {name!r}: {error}") from None
            place(*mesh)

    def remove(self, name: str) -> None:
        with editing(self) as draft:
            draft.remove(name)

    def attach(
        self,
        name: str,
        link: str,
        positions: Mapping[str, float],
        *,
        touch_links: Iterable[str] = (),
        supports: Iterable[str] = (),
    ) -> None:
        """Have an obstacle move with `link`, from where it is with the joints at `positions`.

        Joints that are left out are where `set_joint_positions` has them. The obstacle may touch
        `touch_links`, and may be set down on whatever it rests on now, and on top of `supports`.
        """
        tree = self._skeleton.tree
        checks.check_obstacle_name(name)
        link = checks.checked_link(tree, link, name)
        touching = checks.checked_links(tree, touch_links, name)
        named = checks.checked_list(supports, "supports", name)
        with editing(self) as draft:
            draft.attach(name, link, self._link_poses(positions), touching, named)

    def detach(self, name: str, positions: Mapping[str, float]) -> None:
        """Leave an attached obstacle where it is with the joints at `positions`."""
        with editing(self) as draft:
            draft.detach(name, self._link_poses(positions))

    def allow_contact(self, a: str, b: str, allow: bool = True) -> None:
        """Exempt a pair of links or obstacles from all checks, or take that back."""
        with editing(self) as draft:
            draft.allow_contact(a, b, allow)

    def set_joint_positions(self, positions: Mapping[str, float]) -> None:
        """Set the joints that are off the chain, such as fingers. They start at 0, within limits.

        Joints that are left out stay where they were. A mimic joint follows its leader.
        """
        checks.check_positions(self._skeleton.tree, positions)
        variables = self._skeleton.variables
        with self._lock:
            state, moved = self._state, {}
            for name, value in positions.items():
                if name in variables and abs(value - state.positions[variables[name]]) > _NOISE:
                    moved[variables[name]] = value
            if moved:
                values, moves = state.positions.copy(), state.moves.copy()
                for i, value in moved.items():
                    values[i], moves[i] = value, moves[i] + 1
                self._state = replace(state, positions=values, moves=moves)

    def contact(self, chain: Chain | JointGroup, q: ArrayLike) -> tuple[str, str] | None:
        """Two links or obstacles that touch with the chain at `q`, or None if it is free.

        Only pairs that the chain moves relative to each other count.
        """
        state, q = self._state, checked_array(q, (len(chain.joint_names),), "q")
        pairs = state.world.pairs(chain.joint_names)
        return next(map(pairs.names, pairs.touching(state.positions_for(chain), q)), None)

    def distance(
        self, chain: Chain | JointGroup, q: ArrayLike
    ) -> tuple[float, tuple[str, str] | None]:
        """The least distance in metres among the pairs that count, and that pair's names.

        It is 0 in contact, and takes no clearance off. With no pair, it is infinity and None.
        """
        state, q = self._state, checked_array(q, (len(chain.joint_names),), "q")
        pairs = state.world.true_pairs(chain.joint_names)
        distance, pair = pairs.closest(state.positions_for(chain), q)
        return distance, None if pair is None else pairs.names(pair)

    def _add(
        self, name: str, geometry: Geometry, pose: ArrayLike, clearance: float, link: str | None
    ) -> None:
        with self._placing(name, pose, clearance, link) as place:
            place(geometry, solid_of(geometry))

    @contextmanager
    def _placing(
        self, name: str, pose: ArrayLike, clearance: float, link: str | None
    ) -> Iterator[Callable[[Geometry, Solid], None]]:
        """A function that adds the obstacle. All else is checked first, since a mesh is slow."""
        skeleton = self._skeleton
        checks.check_obstacle_name(name)
        T = checks.checked_placement(pose, name)
        on = skeleton.tree.root if link is None else checks.checked_link(skeleton.tree, link, name)
        clearance = checked_length(clearance, "clearance", name, may_be_zero=True)
        with editing(self) as draft:
            draft.check_room(name)
            yield lambda geometry, solid: draft.add(
                skeleton.body(name, Shape(on, T, geometry), solid, clearance)
            )

    def _link_poses(self, positions: Mapping[str, float]) -> LinkPoses:
        skeleton = self._skeleton
        checks.check_positions(skeleton.tree, positions)
        known = dict(zip(skeleton.variables, self._state.positions.tolist(), strict=True))
        return skeleton.tree.link_poses(known | dict(positions))


def scene_from_text(robot: Robot, srdf: str) -> Scene:
    """For an SRDF that may come from anywhere: it is never taken for a path, or expanded."""
    parse_srdf(srdf)  # refuses all but markup, which Scene reads as text
    return Scene(robot, srdf)


def use_srdf(scene: Scene, srdf: str) -> None:
    """Check the pairs that this SRDF's text leaves, in place of those checked so far.

    Nobody chose it for this scene, and it may cover only a part of the robot. So for a link that
    it does not name, the pairs count as without an SRDF.
    """
    skeleton, parts = scene._skeleton, scene._state.world.parts
    skipped = disabled_pairs(parse_srdf(srdf), skeleton.tree)
    if unnamed := {part.name for part in parts}.difference(*skipped):
        skipped |= {pair for pair in expected_to_touch(skeleton, parts) if pair & unnamed}
    checked = pair_mask(parts, skipped)
    with scene._editing:
        _replace_world(scene, replace(scene._state.world, checked=checked))


def state_of(scene: Scene) -> SceneState:
    return scene._state


def revision_of(scene: Scene, chain: Chain | JointGroup) -> int:
    """A number that grows when the world changes, or a joint off this chain moves."""
    state = scene._state
    return state.edits + int(state.moves[scene._skeleton.columns(chain.joint_names) < 0].sum())


@contextmanager
def editing(scene: Scene) -> Iterator[Draft]:
    """Readers see all changes within the block at once; or none, if it raises."""
    with scene._editing:
        if scene._draft is not None:
            yield scene._draft
            return
        scene._draft = draft = Draft(scene._state.world)
        try:
            yield draft
        finally:
            scene._draft = None
        if (world := draft.world()) is not scene._state.world:
            _replace_world(scene, world)


def _replace_world(scene: Scene, world: World) -> None:
    with scene._lock:
        scene._state = replace(scene._state, world=world, edits=scene._state.edits + 1)
