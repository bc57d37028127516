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
    """The pairs to check for one chain. `positions` are those of all the robot's variables."""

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
        """The names of a pair's two bodies, a link before an obstacle."""
        a, b = sorted(self.indices[pair, :2])
        return self.bodies[a].name, self.bodies[b].name

    def touching(self, positions: Array, q: Array) -> Iterator[int]:
        """The pairs that are within their clearance and the margin."""
        required = self.clearances + MARGIN
        first, _, T = self.find_close_pairs(positions, q[None], required)
        for pair in (first == 0).nonzero()[0].tolist():
            (a, b, _), least = self.indices[pair].tolist(), required.item(pair)
            if narrow.gap(self.bodies[a].solid, T[a], self.bodies[b].solid, T[b], least) < least:
                yield pair


class World:
    """The robot's parts and the obstacles. It is immutable, so any thread may read it."""

    def __init__(
        self,
        skeleton: Skeleton,
        parts: Sequence[Body],
        checked: NDArray[np.bool_],
        obstacles: Mapping[str, Body],
    ) -> None:
        """`checked[i, j]` says whether the pair of the robot's `parts` i and j is checked."""
        self.skeleton, self.parts, self.checked = skeleton, parts, checked
        self.obstacles = obstacles
        self._pairs: dict[tuple[str, ...], Pairs] = {}

    def pairs(self, joint_names: tuple[str, ...]) -> Pairs:
        """The checked pairs that these joints move relative to each other."""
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
        checked = groups[:, None] > groups
        checked[: len(self.parts), : len(self.parts)] &= self.checked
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
