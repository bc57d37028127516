"""The pairs of bodies that one chain has to keep apart, and the queries on them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ik_node.collision.check import broad, narrow
from ik_node.collision.check.narrow import MARGIN
from ik_node.collision.scene.body import Body
from ik_node.collision.solids.solids import Solid
from ik_node.model.frames import FrameTable, Indices
from ik_node.model.poses import Array

_FIRST_RADIUS = 0.02  # m; the search for the closest pair starts within this distance


class ClosePairs(NamedTuple):
    """The broad phase's result for a path of k rows."""

    first: Indices  # for each pair, the first row at which it may be too close; k if there is none
    travel: Array  # for each pair and row, an upper bound on its relative motion so far, in metres
    T_frames: Array  # T_root_frame at the last row, 3×4 for each frame
    T_bodies: Array  # T_root_body at the last row, 3×4 for each body


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs to check for one chain.

    In each method, `positions` has all the robot's variables. A `q`, or a row of a `path`, has the
    chain's joints and takes precedence for those.

    Attributes:
        bodies: The robot's own shapes, the held parts, the other obstacles, and then the stand-ins
            of supports.
        frames: The robot's table of frames.
        rows: The `row` of each body.
        columns: For each of the robot's variables, its index in q; or -1 if it is off the chain.
        indices: For each pair: its two bodies, the one further from the root first, and the last
            frame that carries both.
        clearances: For each pair, the distance in metres that it must keep.
    """

    bodies: Sequence[Body]
    frames: FrameTable
    rows: Array
    columns: Indices
    indices: Indices
    clearances: Array

    def names(self, pair: int) -> tuple[str, str]:
        """The names of a pair's two bodies, in the order of `bodies`."""
        a, b = sorted(self.indices[pair, :2])
        return self.bodies[a].name, self.bodies[b].name

    def posed_solids(self, pair: int, T_bodies: Array) -> tuple[Solid, Array, Solid, Array]:
        """A pair's solids, each with its pose, as the narrow phase takes them."""
        a, b, _ = self.indices[pair].tolist()
        return self.bodies[a].solid, T_bodies[a], self.bodies[b].solid, T_bodies[b]

    def body_poses(self, positions: Array, path: Array, at: float) -> Array:
        """T_root_body of every body, 3×4, at a fractional row of the path."""
        frames = self.frames.rows
        T_frames = np.empty((len(frames), 3, 4))
        T_bodies = np.empty((len(self.rows), 3, 4))
        broad.body_poses()(frames, self.rows, positions, self.columns, path, T_frames, T_bodies, at)
        return T_bodies

    def find_close_pairs(self, positions: Array, path: Array, required: Array) -> ClosePairs:
        """Run the broad phase. `required` has the distance that each pair must keep."""
        frames = self.frames.rows
        T_frames = np.empty((len(frames), 3, 4))
        T_bodies = np.empty((len(self.rows), 3, 4))
        first = np.empty(len(required), dtype=np.int64)
        travel = np.empty((len(required), len(path)))
        moves = np.empty((len(self.rows), len(frames)))
        safe_until = np.empty(len(required))
        robot = (frames, self.rows, positions, self.columns, path, T_frames, T_bodies)
        broad.find_close_pairs()(*robot, self.indices, required, moves, travel, safe_until, first)
        return ClosePairs(first, travel, T_frames, T_bodies)

    def touching(self, positions: Array, q: Array) -> Iterator[int]:
        """The pairs that are closer than their clearance plus the margin."""
        required = self.clearances + MARGIN
        close = self.find_close_pairs(positions, q[None], required)
        for pair in (close.first == 0).nonzero()[0].tolist():
            least = required.item(pair)
            if narrow.gap(*self.posed_solids(pair, close.T_bodies), least, look_ahead=0.0) < least:
                yield pair

    def closest(self, positions: Array, q: Array) -> tuple[float, int | None]:
        """The smallest distance (0 in contact) and its pair. Without pairs, infinity and None."""
        least = math.inf
        closest = None
        radius = 0.0
        beyond_radius = np.ones(len(self.indices), dtype=bool)
        while beyond_radius.any() and radius < least:
            radius = min(2 * radius + _FIRST_RADIUS, least)
            close = self.find_close_pairs(positions, q[None], np.full(len(self.indices), radius))
            for pair in (beyond_radius & (close.first == 0)).nonzero()[0].tolist():
                distance = narrow.distance(*self.posed_solids(pair, close.T_bodies), least)
                if distance < least:
                    least = distance
                    closest = pair
            beyond_radius &= close.first != 0
        return least, closest
