"""The collision-free space of some joints in a scene, packed for the compiled segment check."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ik_node.collision.check import segments
from ik_node.collision.check.pieces import piece_tree, records
from ik_node.collision.check.segments import Pair, PieceLocation, SegmentHeader
from ik_node.collision.check.sweep import Joints
from ik_node.collision.scene.pairs import Pairs
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.solids.solids import Solid
from ik_node.model.frames import Frame
from ik_node.model.poses import Array
from ik_node.simd.compiled import unchecked

# The metres that a planned path keeps beyond the clearances, so that its corners can be rounded.
# The planner tries the largest first.
EXTRA_CLEARANCES = (0.01, 0.003, 0.0)


def prepare(scene: Scene, joints: Joints) -> None:
    """Compile the check and pack the shapes now, so that the first plan need not."""
    segments.load_is_free()
    pairs = state_of(scene).world.pairs(joints.joint_names)
    _packed_shapes(frozenset(body.solid for body in pairs.bodies))


class FreeSpace:
    """Checks straight segments in joint space. Only one thread at a time may use it.

    Args:
        pairs: The pairs to check.
        positions: All the robot's variables, for the joints that are not planned.
        ends: The start and the goals. Towards them, the extra clearance shrinks to zero.
        samples: Joint configurations. A pair that lacks the extra clearance in all of them, such
            as two links of a wrist, is never asked for it.
    """

    def __init__(
        self, pairs: Pairs, positions: Array, ends: Array, samples: Iterable[Array]
    ) -> None:
        shapes = _packed_shapes(frozenset(body.solid for body in pairs.bodies))
        table = _table(pairs, positions, shapes, _keeps_extra(pairs, positions, samples))
        ends = np.ascontiguousarray(ends, dtype=np.float64)
        scratch = np.empty((segments.DEPTH + 1, len(pairs.indices)), dtype=np.int64)
        self._arguments = (table, shapes.numbers, ends, scratch)
        self._is_free = unchecked(segments.load_is_free())

    def is_free(self, a: Array, b: Array, extra_clearance: float = 0.0) -> bool:
        """Whether the segment is proved collision-free, given that one of its ends is.

        `a` and `b` must be contiguous float64 arrays.
        """
        return self._is_free(*self._arguments, a, b, extra_clearance)


class _PackedShapes(NamedTuple):
    numbers: Array  # the pieces and the points of all solids, concatenated
    locations: dict[Solid, PieceLocation]


def _keeps_extra(pairs: Pairs, positions: Array, samples: Iterable[Array]) -> Array:
    """For each pair, 1 if it has the largest extra clearance in any of the samples, else 0."""
    always_close = np.arange(len(pairs.indices))
    for q in samples:
        clearances = pairs.clearances[always_close] + EXTRA_CLEARANCES[0]
        remaining = replace(pairs, indices=pairs.indices[always_close], clearances=clearances)
        always_close = always_close[list(remaining.touching(positions, q))]
        if not len(always_close):
            break
    keeps_extra = np.ones(len(pairs.indices))
    keeps_extra[always_close] = 0.0
    return keeps_extra


@lru_cache(maxsize=2)
def _packed_shapes(solids: frozenset[Solid]) -> _PackedShapes:
    """Cached, since copying a large mesh takes longer than a plan. A moved body keeps its solid."""
    blocks = []
    locations = {}
    start = 0
    for solid in solids:
        tree = piece_tree(solid)
        blocks += [tree.pieces, tree.points]
        locations[solid] = PieceLocation(
            radius=tree.radius, pieces=start, points=start + tree.pieces.size
        )
        start += tree.pieces.size + tree.points.size
    return _PackedShapes(np.concatenate(blocks, axis=None), locations)


def _table(pairs: Pairs, positions: Array, shapes: _PackedShapes, keeps_extra: Array) -> Array:
    """The records that `segments.SegmentHeader` describes."""
    header = SegmentHeader(
        frames=len(pairs.frames.rows), bodies=len(pairs.rows), pairs=len(pairs.indices)
    )
    blocks = [
        np.array(header),
        _frames(pairs, positions),
        pairs.rows,
        np.array([shapes.locations[body.solid] for body in pairs.bodies]),
        records(Pair, *pairs.indices.T, pairs.clearances, keeps_extra),
    ]
    return np.concatenate(blocks, axis=None, dtype=np.float64)


def _frames(pairs: Pairs, positions: Array) -> Array:
    """The robot's frames, with the planned joints as their variables.

    Any other joint gets a multiplier of zero, and its position becomes part of its offset.
    """
    frames = pairs.frames.columns
    variables = frames.variable.astype(np.int64)
    columns = pairs.columns[variables]
    is_planned = columns >= 0
    frames = frames._replace(
        variable=np.where(is_planned, columns, 0),
        multiplier=np.where(is_planned, frames.multiplier, 0.0),
        offset=frames.offset + np.where(is_planned, 0.0, frames.multiplier * positions[variables]),
    )
    return records(Frame, *frames)
