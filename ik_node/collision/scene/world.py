"""The bodies of a scene at one moment, and the pairs of them that a chain has to keep apart."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ik_node.collision.check import broad, narrow
from ik_node.collision.check.broad import PARENT, Indices
from ik_node.collision.check.narrow import MARGIN as MARGIN
from ik_node.collision.scene.body import Body
from ik_node.collision.scene.skeleton import Skeleton
from ik_node.collision.scene.support import Support
from ik_node.errors import NoShapes, listing
from ik_node.model.poses import Array
from ik_node.model.tree import Tree

_FIRST_RADIUS = 0.02  # m, within which the closest pair is looked for first


@dataclass(frozen=True, eq=False)
class Grasp:
    """How an attached obstacle is held."""

    touch_links: frozenset[str]
    supports: tuple[Support, ...]
    ups: Mapping[str, Array]  # the root's z axis in each link, when it was picked up


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs to check for one chain. `positions` are those of all the robot's variables.

    `bodies` are the robot's parts, attached obstacles, the others, and the stand-ins of supports.
    """

    bodies: Sequence[Body]
    frames: Array
    rows: Array
    columns: Indices
    indices: Indices  # of two bodies, the one further out first, and their last common frame
    clearances: Array

    def body_poses(self, positions: Array, path: Array, at: float) -> Array:
        """T_root_body of every body, 3×4, at a fractional row of the path."""
        return self._poses(positions, path, at)[1]

    def frame_poses(self, positions: Array, q: Array) -> Array:
        """T_root_frame of every frame, 3×4."""
        return self._poses(positions, q[None], 0.0)[0]

    def _poses(self, positions: Array, path: Array, at: float) -> tuple[Array, Array]:
        T_frames, T = np.empty((len(self.frames), 3, 4)), np.empty((len(self.rows), 3, 4))
        broad.body_poses()(self.frames, self.rows, positions, self.columns, path, T_frames, T, at)
        return T_frames, T

    def find_close_pairs(
        self, positions: Array, path: Array, required: Array
    ) -> tuple[Indices, Array, Array]:
        """The `first` and `travel` of the broad phase, and the bodies' poses at the last row."""
        frames, rows, count = self.frames, self.rows, len(required)
        T_frames, T = np.empty((len(frames), 3, 4)), np.empty((len(rows), 3, 4))
        moves, travel = np.empty((len(rows), len(frames))), np.empty((count, len(path)))
        safe_until, first = np.empty(count), np.empty(count, dtype=np.int64)
        robot = frames, rows, positions, self.columns, path, T_frames, T
        broad.find_close_pairs()(*robot, self.indices, required, moves, travel, safe_until, first)
        return first, travel, T

    def names(self, pair: int) -> tuple[str, str]:
        """The names of a pair's two bodies, in the order of `bodies`."""
        a, b = sorted(self.indices[pair, :2])
        return self.bodies[a].name, self.bodies[b].name

    def touching(self, positions: Array, q: Array) -> Iterator[int]:
        """The pairs that are within their clearance and the margin."""
        required = self.clearances + MARGIN
        first, _, T = self.find_close_pairs(positions, q[None], required)
        for pair in (first == 0).nonzero()[0].tolist():
            (a, b, _), least = self.indices[pair].tolist(), required.item(pair)
            solids = self.bodies[a].solid, T[a], self.bodies[b].solid, T[b]
            if narrow.gap(*solids, least, look_ahead=0.0) < least:
                yield pair

    def closest(self, positions: Array, q: Array) -> tuple[float, int | None]:
        """The least distance, 0 in contact, and its pair; or infinity and None without pairs."""
        least, closest = math.inf, None
        left, radius = np.ones(len(self.indices), dtype=bool), 0.0
        while left.any() and radius < least:  # the pairs that are left are beyond the radius
            radius = min(2 * radius + _FIRST_RADIUS, least)
            first, _, T = self.find_close_pairs(positions, q[None], np.full(len(left), radius))
            for pair in (left & (first == 0)).nonzero()[0].tolist():
                a, b, _ = self.indices[pair].tolist()
                solids = self.bodies[a].solid, T[a], self.bodies[b].solid, T[b]
                if (distance := narrow.distance(*solids, least)) < least:
                    least, closest = distance, pair
            left &= first != 0
        return least, closest


@dataclass(frozen=True, eq=False)
class World:
    """The robot's parts and the obstacles. It is immutable, so any thread may read it, and what is
    derived from it holds for as long as the scene has this same object."""

    skeleton: Skeleton
    parts: Sequence[Body]
    checked: NDArray[np.bool_]  # for every two of the parts, whether their pair is checked
    obstacles: Mapping[str, Body]
    grasps: Mapping[str, Grasp] = field(default_factory=dict)  # of the attached obstacles
    allowed: frozenset[frozenset[str]] = frozenset()  # pairs of names that are exempt
    _pairs: dict[tuple[str, ...], Pairs] = field(default_factory=dict, init=False)
    _true_pairs: dict[tuple[str, ...], Pairs] = field(default_factory=dict, init=False)

    @property
    def tree(self) -> Tree:
        return self.skeleton.tree

    def pairs(self, joint_names: tuple[str, ...]) -> Pairs:
        """The checked pairs that these joints move relative to each other."""
        if joint_names not in self._pairs:
            self._pairs[joint_names] = self._with_stand_ins(self.true_pairs(joint_names))
        return self._pairs[joint_names]

    def true_pairs(self, joint_names: tuple[str, ...]) -> Pairs:
        """The same, with the supports themselves in place of their stand-ins."""
        if joint_names not in self._true_pairs:
            self._true_pairs[joint_names] = self._find_pairs(joint_names)
        return self._true_pairs[joint_names]

    def _find_pairs(self, joint_names: tuple[str, ...]) -> Pairs:
        held_first = sorted(self.obstacles.values(), key=lambda body: body.name not in self.grasps)
        skeleton, bodies = self.skeleton, [*self.parts, *held_first]
        columns, rows = skeleton.columns(joint_names), np.array([body.row for body in bodies])
        frames = rows[:, PARENT].astype(np.int64)
        groups = skeleton.groups(columns)[frames]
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
        indices = np.column_stack([a, b, skeleton.common(frames[a], frames[b])])
        return Pairs(
            bodies,
            skeleton.frames,
            rows,
            columns,
            indices,
            np.maximum(clearances[a], clearances[b]),
        )

    def _exempt(self, bodies: Sequence[Body]) -> Iterator[tuple[int, int]]:
        named = defaultdict(list)
        for i, body in enumerate(bodies):
            named[body.name].append(i)
        held = [(name, link) for name, grasp in self.grasps.items() for link in grasp.touch_links]
        for one, other in (*self.allowed, *held):
            yield from itertools.product(named[one], named[other])

    def _with_stand_ins(self, pairs: Pairs) -> Pairs:
        numbers = {body: i for i, body in enumerate(pairs.bodies)}
        kept = np.ones(len(pairs.indices), dtype=bool)
        stand_ins: list[Body] = []
        indices = []
        for name, grasp in self.grasps.items():
            part = numbers[self.obstacles[name]]
            with_part = (pairs.indices[:, :2] == part).any(axis=1).nonzero()[0]
            by_other = {int(pairs.indices[p, :2].sum()) - part: p for p in with_part}
            for support in grasp.supports:
                if (pair := by_other.get(numbers.get(support.body, -1))) is None:
                    continue  # it is exempt, or has been removed
                for stand_in in support.stand_ins:
                    kept[pair], number = False, len(numbers) + len(stand_ins)
                    a, _, common = pairs.indices[pair]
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
