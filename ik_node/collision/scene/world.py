"""The bodies of a scene at one moment, and which pairs of them are checked."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ik_node.cause import Cause
from ik_node.collision.scene.body import Body
from ik_node.collision.scene.pairs import Pairs
from ik_node.collision.scene.support import Support
from ik_node.errors import NoShapes, RequestError, listing, unknown
from ik_node.model.frames import Indices
from ik_node.model.poses import Array
from ik_node.model.tree import Tree

MAX_CACHED_CHAINS = 16  # each request for tasks may move a different set of joints


@dataclass(frozen=True, eq=False)
class Grasp:
    """How an attached obstacle is held."""

    touch_links: frozenset[str]
    supports: tuple[Support, ...]
    ups: Mapping[str, Array]  # the root's z axis in each link, when the part was picked up


class _ChainPairs(NamedTuple):
    true: Pairs
    with_stand_ins: Pairs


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
    """

    tree: Tree
    parts: Sequence[Body]
    checked: NDArray[np.bool_]
    obstacles: Mapping[str, Body] = field(default_factory=dict)
    grasps: Mapping[str, Grasp] = field(default_factory=dict)
    allowed: frozenset[frozenset[str]] = frozenset()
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

    def columns(self, joint_names: tuple[str, ...]) -> Indices:
        """For each of the robot's variables, its index in `joint_names`, or -1."""
        variables = self.tree.frames.variables
        columns = np.full(len(variables), -1, dtype=np.int64)
        for column, name in enumerate(joint_names):
            if name not in variables:
                problem = unknown("joint", name, variables)
                message = f"the chain is not of the scene's robot, which has {problem}"
                raise RequestError(message, Cause(joint=name))
            columns[variables[name]] = column
        return columns

    def _pairs_of(self, joint_names: tuple[str, ...]) -> _ChainPairs:
        found = self._cache.get(joint_names)
        if found is None:
            pairs = self._find_pairs(joint_names)
            found = _ChainPairs(true=pairs, with_stand_ins=self._with_stand_ins(pairs))
            if len(self._cache) >= MAX_CACHED_CHAINS:
                self._cache.clear()  # a single step, so that threads need no lock
            self._cache[joint_names] = found
        return found

    def _find_pairs(self, joint_names: tuple[str, ...]) -> Pairs:
        table = self.tree.frames
        held_first = sorted(self.obstacles.values(), key=lambda body: body.name not in self.grasps)
        bodies = [*self.parts, *held_first]
        columns = self.columns(joint_names)
        frames = np.array([body.frame for body in bodies], dtype=np.int64)
        groups = table.rigid_groups(moving=columns >= 0)[frames]
        if not groups.any():
            raise NoShapes(
                f"no link that {listing(joint_names)} move has a <collision> shape, "
                "so there is nothing to check"
            )
        checked = groups[:, None] > groups
        checked[: len(self.parts), : len(self.parts)] &= self.checked
        for one, other in self._exempt(bodies):
            checked[one, other] = checked[other, one] = False
        a, b = checked.nonzero()
        clearances = np.array([body.clearance for body in bodies])
        return Pairs(
            bodies=bodies,
            frames=table,
            rows=np.array([body.row for body in bodies]),
            columns=columns,
            indices=np.column_stack([a, b, table.common_ancestors()[frames[a], frames[b]]]),
            clearances=np.maximum(clearances[a], clearances[b]),
        )

    def _exempt(self, bodies: Sequence[Body]) -> Iterator[tuple[int, int]]:
        """The indices of the pairs that `allowed` or a grasp's `touch_links` exempt."""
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
        kept = np.ones(len(pairs.indices), dtype=bool)
        stand_ins: list[Body] = []
        indices = []
        for name, grasp in self.grasps.items():
            part = numbers[self.obstacles[name]]
            with_part = (pairs.indices[:, :2] == part).any(axis=1).nonzero()[0]
            pair_with = {int(pairs.indices[p, :2].sum()) - part: p for p in with_part}
            for support in grasp.supports:
                pair = pair_with.get(numbers.get(support.body, -1))
                if pair is None:  # the support is exempt, or has been removed
                    continue
                a, _, common = pairs.indices[pair]
                for stand_in in support.stand_ins:
                    kept[pair] = False
                    number = len(numbers) + len(stand_ins)
                    indices.append((part, number, common) if a == part else (number, part, common))
                    stand_ins.append(stand_in)
        if not stand_ins:
            return pairs
        return replace(
            pairs,
            bodies=[*pairs.bodies, *stand_ins],
            rows=np.vstack([pairs.rows, *(body.row for body in stand_ins)]),
            indices=np.vstack([pairs.indices[kept], indices]),
            clearances=np.append(pairs.clearances[kept], [body.clearance for body in stand_ins]),
        )
