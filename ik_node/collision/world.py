"""The bodies of a scene at one moment, and the pairs of them that a chain has to keep apart."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ik_node.collision import broad, narrow
from ik_node.collision.broad import PARENT, Indices
from ik_node.collision.skeleton import Body, Skeleton
from ik_node.errors import DescriptionError, listing
from ik_node.model.poses import Array

# Bodies this close count as touching, in metres. The path check asks for a little less, so that
# a free answer can be reached.
MARGIN = 0.0012


@dataclass(frozen=True, eq=False)
class Pairs:
    """What one chain has to keep apart. `positions` are those of all the robot's variables."""

    bodies: Sequence[Body]
    frames: Array
    rows: Array
    columns: Indices
    indices: Indices  # of two bodies, the one further out first, and their last common frame
    clearances: Array

    def place(self, positions: Array, path: Array, at: float) -> Array:
        """T_root_body of every body, 3×4, at a fractional row of the path."""
        T_frames, T = np.empty((len(self.frames), 3, 4)), np.empty((len(self.rows), 3, 4))
        broad.place()(self.frames, self.rows, positions, self.columns, path, T_frames, T, at)
        return T

    def screen(self, positions: Array, path: Array, needed: Array) -> tuple[Indices, Array, Array]:
        """The `first` and `travel` of `broad.screen`, and the bodies' poses at the last row."""
        frames, rows, count = self.frames, self.rows, len(needed)
        T_frames, T = np.empty((len(frames), 3, 4)), np.empty((len(rows), 3, 4))
        moves, travel = np.empty((len(rows), len(frames))), np.empty((count, len(path)))
        safe_until, first = np.empty(count), np.empty(count, dtype=np.int64)
        robot = frames, rows, positions, self.columns, path, T_frames, T
        broad.screen()(*robot, self.indices, needed, moves, travel, safe_until, first)
        return first, travel, T

    def names(self, pair: int) -> tuple[str, str]:
        """Links come before obstacles."""
        a, b = sorted(self.indices[pair, :2])
        return self.bodies[a].name, self.bodies[b].name

    def touching(self, positions: Array, q: Array) -> Iterator[int]:
        """The pairs that are within their clearance and the margin."""
        needed = self.clearances + MARGIN
        first, _, T = self.screen(positions, q[None], needed)
        for pair in (first == 0).nonzero()[0].tolist():
            (a, b, _), least = self.indices[pair].tolist(), needed.item(pair)
            if narrow.gap(self.bodies[a].solid, T[a], self.bodies[b].solid, T[b], least) < least:
                yield pair


class World:
    """Never changed, but replaced, so that any thread may read it."""

    def __init__(
        self,
        skeleton: Skeleton,
        parts: Sequence[Body],
        counted: NDArray[np.bool_],
        obstacles: Mapping[str, Body],
    ) -> None:
        """`counted[i, j]` says whether the robot's `parts` i and j may not touch."""
        self.skeleton, self.parts, self.counted = skeleton, parts, counted
        self.obstacles = obstacles
        self._pairs: dict[tuple[str, ...], Pairs] = {}

    def pairs(self, joint_names: tuple[str, ...]) -> Pairs:
        """Those that count and that these joints move relative to each other."""
        if joint_names not in self._pairs:
            self._pairs[joint_names] = self._find_pairs(joint_names)
        return self._pairs[joint_names]

    def _find_pairs(self, joint_names: tuple[str, ...]) -> Pairs:
        skeleton, bodies = self.skeleton, [*self.parts, *self.obstacles.values()]
        columns, rows = skeleton.columns(joint_names), np.array([body.row for body in bodies])
        frames = rows[:, PARENT].astype(np.int64)
        groups = skeleton.groups(columns)[frames]
        if not groups.any():
            raise DescriptionError(
                f"no link that {listing(joint_names)} move has a <collision> shape, "
                "so there is nothing to check"
            )
        counted = groups[:, None] > groups
        counted[: len(self.parts), : len(self.parts)] &= self.counted
        a, b = counted.nonzero()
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
