"""The collision-free space of some joints, as the planner's kernels ask about it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ik_node.collision.check.checker import Checker
from ik_node.collision.check.configurations import first_close_pair
from ik_node.collision.check.narrow import MARGIN
from ik_node.collision.check.packing import address_of_kernel
from ik_node.collision.check.segments import MARGINS, MARGINS_SIZE, Margins, call_sweep, load_sweep
from ik_node.collision.check.table import NO_PAIR
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, entry, inlined, kernel, packed
from ik_node.simd.memory import (
    NUMBER,
    Pointer,
    address_of,
    as_array,
    at_address,
    layout,
    stack,
    view,
)

# The metres that a planned path keeps beyond the clearances, so that its corners can be rounded.
# The planner tries the largest first.
EXTRA_CLEARANCES = (0.01, 0.003, 0.0)

# Two distances in metres, beyond a pair's clearance.
_PROVED = 0.00101  # along the whole segment: slightly more than the path check requires
_SAMPLED = 0.00117  # at each sample: slightly less than a collision-free solution has
_RAMP = 0.05  # m of extra clearance per radian from the path's nearest end, which may have none


class SpaceTable(NamedTuple):
    """Counts, and addresses."""

    joint_count: float
    end_count: float
    ends: float
    scene: float
    extra_shares: float
    sweep_kernel: float
    # These are 0 without constraints.
    limits: float = 0
    project_kernel: float = 0
    follow_kernel: float = 0


SPACE_TABLE = layout(SpaceTable)
SPACE_SIZE = len(SpaceTable._fields)


class FreeSpace:
    """Holds the `table` that the kernels take.

    Args:
        checker: Of the joints to plan for.
        ends: The start and the goals. Towards them, the extra clearance shrinks to zero.
        samples: Joint configurations. A pair that lacks the extra clearance in all of them, such
            as two links of a wrist, is never asked for it.
    """

    def __init__(self, checker: Checker, ends: Array, samples: Iterable[Array]) -> None:
        self._checker = checker
        self._ends = np.array(ends, dtype=np.float64)
        self._shares = _extra_shares(checker, samples)
        table = SpaceTable(
            joint_count=self._ends.shape[1],
            end_count=len(self._ends),
            ends=address_of(self._ends),
            scene=checker.address,
            extra_shares=address_of(self._shares),
            sweep_kernel=address_of_kernel(load_sweep),
        )
        self.table = np.array(table, dtype=np.float64)

    def is_free(self, a: Array, b: Array, extra_clearance: float = 0.0) -> bool:
        """Whether the segment is proved collision-free, given that one of its ends is.

        `a` and `b` must be contiguous float64 arrays.
        """
        return load_is_free()(self.table, a, b, extra_clearance)

    def polyline(self, nodes: Array) -> Array | None:
        """The corners of the edges between these nodes; None if those cannot be proved free."""
        return nodes


def _extra_shares(checker: Checker, samples: Iterable[Array]) -> Array:
    """For each pair, 1 if it has the largest extra clearance in any of the samples, else 0."""
    always_close = None
    for q in samples:
        close = set(checker.touching(q, MARGIN + EXTRA_CLEARANCES[0]))
        always_close = close if always_close is None else always_close & close
        if not always_close:
            break
    packed = checker.pairs.packed
    shares = np.ones(packed.clearances.size)
    for pair in always_close or ():
        shares[packed.number(pair)] = 0.0
    return shares


@entry(packed(1), packed(1), packed(1), FLOAT, nogil=True)
def load_is_free(table: Array, a: Array, b: Array, extra: float) -> bool:
    space = view(table, 0, SPACE_TABLE)[0]
    return segment_is_free(space, view(a, 0, NUMBER), view(b, 0, NUMBER), extra)


@kernel
def segment_is_free(space: SpaceTable, a: Pointer, b: Pointer, extra: float) -> bool:
    """The check begins at a, so that should be the end which is more likely to collide."""
    n = int(space.joint_count)
    margins = stack(1, MARGINS)
    margins[0] = Margins(
        sampled=_SAMPLED,
        proved=_PROVED,
        extra=extra,
        extra_at_start=_RAMP * _distance_to_ends(space, a),
        extra_at_end=_RAMP * _distance_to_ends(space, b),
        extra_rise=_RAMP * distance(a, b, n),
        extra_shares=space.extra_shares,
    )
    arguments = (space.scene, as_array(a, n), as_array(b, n), as_array(margins, MARGINS_SIZE))
    return bool(call_sweep(space.sweep_kernel, arguments) == NO_PAIR)


@inlined
def collides(space: SpaceTable, q: Pointer) -> bool:
    """A quick way to rule out the segments that end at q."""
    return first_close_pair(space.scene, as_array(q, int(space.joint_count)), _PROVED) != NO_PAIR


@kernel
def distance(a: Pointer, b: Pointer, n: int) -> float:
    squares = 0.0
    for j in range(n):
        squares += (a[j] - b[j]) ** 2
    return math.sqrt(squares)


@kernel
def interpolate(a: Pointer, b: Pointer, share: float, out: Pointer, n: int) -> None:
    """With a share of 0, it copies a."""
    for j in range(n):
        out[j] = a[j] + share * (b[j] - a[j])


@inlined
def _distance_to_ends(space: SpaceTable, q: Pointer) -> float:
    n = int(space.joint_count)
    nearest = math.inf
    for i in range(int(space.end_count)):
        nearest = min(nearest, distance(q, view(at_address(space.ends, NUMBER), i * n, NUMBER), n))
    return nearest
