"""A robot among obstacles."""

import math
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ik_node.collision import broad
from ik_node.collision.parts import read_parts
from ik_node.collision.self_pairs import expected_to_touch, pair_mask
from ik_node.collision.skeleton import Body, Skeleton
from ik_node.collision.solids import MAX_LENGTH, solid_of
from ik_node.collision.srdf import disabled_pairs, parse_srdf, read_srdf
from ik_node.collision.world import World
from ik_node.errors import RequestError, check_name, unknown
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array, checked_array, checked_pose
from ik_node.model.robot import Robot, description_of
from ik_node.model.shapes import Box, Cylinder, Geometry, Shape, Sphere

MAX_OBSTACLES = 1000

_NOISE = 1e-4  # rad or m; a joint that reports a smaller change has not moved


@dataclass(frozen=True, eq=False)
class State:
    """A scene at one moment. A change makes a new one, so readers need no lock."""

    world: World
    positions: Array  # of all the robot's variables
    edits: int  # how often the obstacles have changed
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
    adjacent links and links that are always in contact may touch.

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
        self.__setstate__(State(world, skeleton.rest, 0, np.zeros(len(skeleton.rest), np.int64)))

    def __getstate__(self) -> State:
        return self._state

    def __setstate__(self, state: State) -> None:
        self._skeleton, self._state = state.world.skeleton, state
        # An edit may be long, and must not hold up the joint positions.
        self._editing, self._lock = threading.RLock(), threading.Lock()
        self._draft: dict[str, Body] | None = None
        broad.body_poses(), broad.find_close_pairs()  # compile now, not in mid-motion

    @property
    def obstacles(self) -> tuple[str, ...]:
        """The names of the obstacles."""
        return tuple(self._state.world.obstacles)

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
        box = Box(tuple(_length(length, "size", name) for length in lengths))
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
        self._add(name, Sphere(_length(radius, "radius", name)), pose, clearance, link)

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
        cylinder = Cylinder(_length(radius, "radius", name), _length(length, "length", name))
        self._add(name, cylinder, pose, clearance, link)

    def remove(self, name: str) -> None:
        with editing(self) as obstacles:
            if not isinstance(name, str) or name not in obstacles:
                raise RequestError(unknown("obstacle", name, obstacles))
            del obstacles[name]

    def set_joint_positions(self, positions: Mapping[str, float]) -> None:
        """Set the joints that are off the chain, such as fingers. They start at 0, within limits.

        Joints that are left out stay where they were. A mimic joint follows its leader.
        """
        variables, joints = self._skeleton.variables, self._skeleton.tree.joints
        with self._lock:
            state, moved = self._state, {}
            for name, value in positions.items():
                if name not in joints:
                    raise RequestError(unknown("joint", name, variables))
                if not isinstance(value, float | Real) or not math.isfinite(value):
                    raise RequestError(f"joint {name!r} needs a finite position, not {value!r:.80}")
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

    def _add(
        self, name: str, geometry: Geometry, pose: ArrayLike, clearance: float, link: str | None
    ) -> None:
        if not isinstance(name, str) or not name:
            raise RequestError(f"an obstacle's name must be some text, not {name!r:.80}")
        check_name(name, "the obstacle")
        tree, T = self._skeleton.tree, checked_pose(pose, f"the pose of {name!r}")
        if np.abs(T[:3, 3]).max() > MAX_LENGTH:
            raise RequestError(f"{name!r} is more than {MAX_LENGTH:g} m away, at {T[:3, 3]}")
        found = tree.root if link is None else tree.find(str(link))
        if found is None:
            raise RequestError(f"obstacle {name!r}: {unknown('link', link, tree.links)}")
        clearance = _length(clearance, "clearance", name, may_be_zero=True)
        body = self._skeleton.body(name, Shape(found, T, geometry), solid_of(geometry), clearance)
        with editing(self) as obstacles:
            if name not in obstacles and len(obstacles) >= MAX_OBSTACLES:
                raise RequestError(f"no room for {name!r}: the limit is {MAX_OBSTACLES} obstacles")
            obstacles[name] = body


def scene_from_text(robot: Robot, srdf: str) -> Scene:
    """For an SRDF that may come from anywhere: it is never taken for a path, or expanded."""
    parse_srdf(srdf)  # refuses all but markup, which Scene reads as text
    return Scene(robot, srdf)


def state_of(scene: Scene) -> State:
    return scene._state


def revision_of(scene: Scene, chain: Chain | JointGroup) -> int:
    """A number that grows when the obstacles change, or a joint off this chain moves."""
    state = scene._state
    return state.edits + int(state.moves[scene._skeleton.columns(chain.joint_names) < 0].sum())


@contextmanager
def editing(scene: Scene) -> Iterator[dict[str, Body]]:
    """The obstacles, to change. Readers see all changes within the block at once, or none."""
    with scene._editing:
        if scene._draft is not None:
            yield scene._draft
            return
        old = scene._state.world
        scene._draft = draft = dict(old.obstacles)
        try:
            yield draft
        finally:
            scene._draft = None
        if draft.keys() != old.obstacles.keys() or not all(
            _same(body, old.obstacles[name]) for name, body in draft.items()
        ):
            world = World(old.skeleton, old.parts, old.checked, draft)
            with scene._lock:
                scene._state = replace(scene._state, world=world, edits=scene._state.edits + 1)


def _same(a: Body, b: Body) -> bool:
    return a is b or (
        (a.shape.link, a.shape.geometry, a.clearance)
        == (b.shape.link, b.shape.geometry, b.clearance)
        and np.array_equal(a.shape.pose, b.shape.pose)
    )


def _length(value: float, what: str, name: str, may_be_zero: bool = False) -> float:
    length = float(checked_array(value, (), f"the {what} of {name!r}"))
    if not (0 < length <= MAX_LENGTH or (may_be_zero and length == 0)):
        least = "at least" if may_be_zero else "above"
        raise RequestError(
            f"the {what} of {name!r} must be {least} 0 and at most {MAX_LENGTH:g} m, not {length:g}"
        )
    return length
