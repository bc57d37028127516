"""The free space of some joints in a scene at one moment, packed for the segment check."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ik_node.collision.check import segments
from ik_node.collision.check.broad import (
    CENTRE,
    HALF,
    MULTIPLIER,
    OFFSET,
    PARENT,
    PRISMATIC,
    VARIABLE,
)
from ik_node.collision.check.pieces import piece_tree, records
from ik_node.collision.check.segments import Body, Frame, Header, Pair
from ik_node.collision.check.sweep import Joints
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.scene.world import Pairs
from ik_node.collision.solids.solids import Solid
from ik_node.model.poses import Array
from ik_node.simd.compiled import unchecked

# Metres that a path keeps beyond the clearances, so that its corners can be rounded: the most
# where it can, and else less.
EXTRA_CLEARANCES = (0.01, 0.003, 0.0)

_ROTATION, _POSITION = [0, 4, 8, 1, 5, 9, 2, 6, 10], [3, 7, 11]  # of a 3×4 pose, by columns


def prepare(scene: Scene, joints: Joints) -> None:
    """Compile the check and pack the shapes now, and not in the first plan."""
    segments.load_is_free()
    pairs = state_of(scene).world.pairs(joints.joint_names)
    _shapes(frozenset(body.solid for body in pairs.bodies))


class FreeSpace:
    """For one thread at a time.

    `ends` are the start and the goals, towards which the room shrinks to nothing. A pair that has
    too little room in all of the `postures`, such as two links of a wrist, is asked for none.
    """

    def __init__(
        self, pairs: Pairs, positions: Array, ends: Array, postures: Iterable[Array]
    ) -> None:
        tables = _tables(pairs, positions, _roomy(pairs, positions, postures))
        scratch = np.empty((segments.DEPTH + 1, len(pairs.indices)), dtype=np.int64)
        self._arguments = *tables, np.ascontiguousarray(ends, dtype=np.float64), scratch
        self._is_free = unchecked(segments.load_is_free())

    def is_free(self, a: Array, b: Array, room: float = 0.0) -> bool:
        """Whether the segment is proved free, given that one end is. Both are contiguous."""
        return self._is_free(*self._arguments, a, b, room)


def _roomy(pairs: Pairs, positions: Array, postures: Iterable[Array]) -> Array:
    """For each pair, 1 if it has the room in any of these postures, else 0."""
    cramped = np.arange(len(pairs.indices))
    for q in postures:
        clearances = pairs.clearances[cramped] + EXTRA_CLEARANCES[0]
        left = replace(pairs, indices=pairs.indices[cramped], clearances=clearances)
        if not len(cramped := cramped[list(left.touching(positions, q))]):
            break
    roomy = np.ones(len(pairs.indices))
    roomy[cramped] = 0.0
    return roomy


@lru_cache(maxsize=2)
def _shapes(solids: frozenset[Solid]) -> tuple[Array, dict[Solid, tuple[float, int, int]]]:
    """All trees end to end; and each solid's radius, and where its pieces and its points begin.

    Copying a large mesh takes longer than a plan, and moving or attaching it keeps its solid.
    """
    trees = [piece_tree(solid) for solid in solids]
    blocks = [block for tree in trees for block in (tree.pieces, tree.points)]
    starts = np.cumsum([0, *(block.size for block in blocks)]).tolist()
    places = zip([tree.radius for tree in trees], starts[::2], starts[1::2], strict=False)
    return np.concatenate(blocks, axis=None), dict(zip(solids, places, strict=True))


def _tables(pairs: Pairs, positions: Array, roomy: Array) -> tuple[Array, Array]:
    """The records of `segments`, and the shapes."""
    shapes, places = _shapes(frozenset(body.solid for body in pairs.bodies))
    rows, trees = pairs.rows, np.array([places[body.solid] for body in pairs.bodies])
    pose = rows[:, _ROTATION], rows[:, _POSITION], rows[:, PARENT]
    box = rows[:, CENTRE : CENTRE + 3], rows[:, HALF : HALF + 3]
    blocks = [
        np.array(Header(len(pairs.frames), len(rows), len(roomy))),
        _frames(pairs, positions),
        records(Body, *pose, *box, *trees.T),
        records(Pair, *pairs.indices.T, pairs.clearances, roomy),
    ]
    return np.concatenate(blocks, axis=None, dtype=np.float64), shapes


def _frames(pairs: Pairs, positions: Array) -> Array:
    """A joint that is not planned for has no rate, and its position in its offset."""
    rows = pairs.frames.copy()
    rows[0, :PARENT] = np.eye(3, 4).flat
    variables = rows[:, VARIABLE].astype(np.int64)
    columns, rate = pairs.columns[variables], rows[:, MULTIPLIER]
    offset = rows[:, OFFSET] + (columns < 0) * rate * positions[variables]
    motion = rows[:, PRISMATIC], np.maximum(columns, 0), rate * (columns >= 0), offset
    return records(Frame, rows[:, _ROTATION], rows[:, _POSITION], rows[:, PARENT], *motion)
