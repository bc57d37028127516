"""The bodies of a scene at one moment, and which pairs of them are checked."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ik_node.cause import Cause
from ik_node.collision.check.constraint import Constraint
from ik_node.collision.scene.body import Body
from ik_node.collision.scene.pairs import Pair, Pairs
from ik_node.collision.scene.support import Support
from ik_node.collision.scene.tilt import TiltLimit, tilt_constraint
from ik_node.collision.sensing.voxel_map import VoxelMap
from ik_node.errors import NoShapes, RequestError, listing, unknown
from ik_node.model.frames import ROOT, Indices
from ik_node.model.poses import Array
from ik_node.model.tree import Tree

MAX_CACHED_CHAINS = 16  # each request for tasks may move a different set of joints


@dataclass(frozen=True, eq=False)
class Grasp:
    """How an attached obstacle is held."""

    touch_links: frozenset[str]
    supports: tuple[Support, ...]
    ups: Mapping[str, Array]  # the root's z axis in each link, when the part was picked up
    tilt: TiltLimit | None = None


class _ChainPairs(NamedTuple):
    true: Pairs
    with_stand_ins: Pairs
    tilts: tuple[Constraint, ...]


@dataclass(frozen=True, eq=False)
class World:
    """The robot's collision shapes and the obstacles.

    It is immutable. So any thread may read it, and a result that was computed from it stays valid
    for as long as the scene holds this same object.

    Attributes:
        tree: The robot.
        parts: A body for each of the robot's collision shapes.
        checked: For every two of those, whether they are checked against each other.
        obstacles: The obstacles by name, including the attached ones.
        grasps: How each attached obstacle is held.
        allowed: The pairs of names that are exempt from all checks.
        maps: What each sensor has seen, by its name.
    """

    tree: Tree
    parts: Sequence[Body]
    checked: NDArray[np.bool_]
    obstacles: Mapping[str, Body] = field(default_factory=dict)
    grasps: Mapping[str, Grasp] = field(default_factory=dict)
    allowed: frozenset[frozenset[str]] = frozenset()
    maps: Mapping[str, VoxelMap] = field(default_factory=dict)
    _cache: dict[tuple[str, ...], _ChainPairs] = field(default_factory=dict, init=False)

    def pairs(self, joint_names: tuple[str, ...]) -> Pairs:
        """The checked pairs that these joints move relative to each other.

        Raises:
            NoShapes: The joints move no body.
            RequestError: A joint is not one of the robot's variables.
        """
        return self._pairs_of(joint_names).with_stand_ins

    def true_pairs(self, joint_names: tuple[str, ...]) -> Pairs:
        """As `pairs`, but a held part is paired with its supports, not with their stand-ins."""
        return self._pairs_of(joint_names).true

    def tilts(self, joint_names: tuple[str, ...]) -> tuple[Constraint, ...]:
        """The limits on the tilt of the held parts that these joints move."""
        return self._pairs_of(joint_names).tilts

    def rigid_groups(self, joint_names: tuple[str, ...]) -> Indices:
        """`FrameTable.rigid_groups`, while only these joints move."""
        return _layout_for(self.tree, joint_names)[1]

    def _pairs_of(self, joint_names: tuple[str, ...]) -> _ChainPairs:
        found = self._cache.get(joint_names)
        if found is None:
            pairs = self._find_pairs(joint_names)
            found = _ChainPairs(
                true=pairs,
                with_stand_ins=self._with_stand_ins(pairs),
                tilts=tuple(self._find_tilts(joint_names)),
            )
            if len(self._cache) >= MAX_CACHED_CHAINS:
                self._cache.clear()  # a single step, so that threads need no lock
            self._cache[joint_names] = found
        return found

    def _find_tilts(self, joint_names: tuple[str, ...]) -> Iterator[Constraint]:
        for name, grasp in self.grasps.items():
            part = self.obstacles[name]
            if grasp.tilt and self.rigid_groups(joint_names)[part.frame] != ROOT:
                yield tilt_constraint(self.tree, part, grasp.tilt)

    def _find_pairs(self, joint_names: tuple[str, ...]) -> Pairs:
        held_first = sorted(self.obstacles.values(), key=lambda body: body.name not in self.grasps)
        seen = [each.body for each in self.maps.values() if each.body]
        bodies = [*self.parts, *held_first, *seen]
        columns, frame_groups = _layout_for(self.tree, joint_names)
        frames = np.array([body.frame for body in bodies], dtype=np.int64)
        groups = frame_groups[frames]
        if bodies and not np.count_nonzero(groups):  # a world of no bodies serves constraints
            raise NoShapes(
                f"no link that {listing(joint_names)} move has a <collision> shape, "
                "so there is nothing to check"
            )
        moving = frames.nonzero()[0]
        checked = groups[:, None] > groups
        checked[: len(self.parts), : len(self.parts)] &= self.checked
        for one, other in self._exempt(bodies):
            checked[one, other] = checked[other, one] = False
        own = np.array([body.clearance for body in bodies])
        clearances = np.where(checked[moving], np.maximum(own[moving, None], own), -math.inf)
        return Pairs(bodies, self.tree.frames, columns, moving, clearances)

    def _exempt(self, bodies: Sequence[Body]) -> Iterator[tuple[int, int]]:
        """The indices of the pairs that `allowed` or a grasp's `touch_links` exempt."""
        if not (self.allowed or self.grasps):
            return
        by_name = defaultdict(list)
        for i, body in enumerate(bodies):
            by_name[body.name].append(i)
        held = [(name, link) for name, grasp in self.grasps.items() for link in grasp.touch_links]
        for one, other in (*self.allowed, *held):
            yield from itertools.product(by_name[one], by_name[other])

    def _with_stand_ins(self, pairs: Pairs) -> Pairs:
        """Replace each pair of a held part and its support by pairs with the stand-ins."""
        if not self.grasps:
            return pairs
        numbers = {body: i for i, body in enumerate(pairs.bodies)}
        replaced: list[Pair] = []
        stand_ins: list[tuple[int, Body]] = []  # each with its part
        for name, grasp in self.grasps.items():
            part = numbers[self.obstacles[name]]
            for support in map(self._as_now_seen, grasp.supports):
                pair = support.body in numbers and pairs.between(part, numbers[support.body])
                if pair and support.stand_ins:  # else the support is exempt, or has been removed
                    replaced.append(pair)
                    stand_ins += [(part, stand_in) for stand_in in support.stand_ins]
        return pairs.without(replaced).with_bodies(stand_ins) if stand_ins else pairs

    def _as_now_seen(self, support: Support) -> Support:
        """A map changes with each frame, so a grasp holds only its name."""
        seen = self.maps.get(support.body.name)
        if seen and seen.body and seen.stand_in:
            return Support(seen.body, stand_ins=(seen.stand_in,))
        return support


@lru_cache(MAX_CACHED_CHAINS)
def _layout_for(tree: Tree, joint_names: tuple[str, ...]) -> tuple[Indices, Indices]:
    """Each variable's index in `joint_names`, or -1; and each frame's rigid group."""
    variables = tree.frames.variables
    columns = np.full(len(variables), -1, dtype=np.int64)
    for column, name in enumerate(joint_names):
        if name not in variables:
            problem = unknown("joint", name, variables)
            message = f"the chain is not of the scene's robot, which has {problem}"
            raise RequestError(message, Cause(joint=name))
        columns[variables[name]] = column
    return columns, tree.frames.rigid_groups(moving=columns >= 0)
