"""The edges between the planner's nodes, which bend to keep the constraints.

Without constraints, an edge is a straight segment. With them, a segment that would leave them is
halved, and its middle is projected back in, until every piece is proved to keep them. So the search
and the shortening handle few nodes, however tight a constraint is.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ik_node.collision.check.checker import Checker
from ik_node.collision.check.constraint import FREE_USAGE
from ik_node.collision.check.constraint_errors import most_used
from ik_node.collision.check.constraint_segments import call_constraint_sweep
from ik_node.collision.check.packing import address_of_kernel
from ik_node.collision.check.projection import call_project, load_project
from ik_node.collision.check.table import NO_PAIR, SCENE_TABLE
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import checkpoint
from ik_node.planning.free_space import (
    EXTRA_CLEARANCES,
    SPACE_SIZE,
    SPACE_TABLE,
    FreeSpace,
    SpaceTable,
    collides,
    distance,
    interpolate,
    segment_is_free,
)
from ik_node.simd.compiled import FLOAT, INTEGER, caller, entry, inlined, kernel, packed
from ik_node.simd.memory import NUMBER, Pointer, address_of, as_array, at_address, stack, view

# The usage that a node may have, with the largest extra clearance and with none. The rest is for
# the segments between nodes, and for rounding their corners.
_ROOMY_USAGE = 0.5
_TIGHT_USAGE = 0.9
_MIDDLE_USAGE = 0.75  # of the mean at a segment's ends
_LONGEST_HALF = 0.8  # of a segment; a middle that is projected further has jumped to another branch
_MOST_HALVINGS = 24
_MOST_PIECES = 8192  # of one edge
# While searching, a piece of this many rad or m is taken to keep the constraints. It strays by
# about a millimetre, which the extra clearance covers. Only the finished path is proved.
_SEARCH_RESOLUTION = 0.1

_ARGUMENTS = (packed(1), packed(1), packed(1), FLOAT, FLOAT, packed(1))
_call_follow = caller(INTEGER, *_ARGUMENTS)


class ConstrainedSpace(FreeSpace):
    """The free space of a checker that has constraints. `limits` is 2×n: lower, and upper."""

    def __init__(
        self, checker: Checker, ends: Array, samples: Iterable[Array], limits: Array
    ) -> None:
        super().__init__(checker, ends, samples)
        self._limits = limits
        self.table[:] = SpaceTable(*self.table)._replace(
            limits=address_of(limits),
            project_kernel=address_of_kernel(load_project),
            follow_kernel=address_of_kernel(load_follow),
        )

    def is_free(self, a: Array, b: Array, extra_clearance: float = 0.0) -> bool:
        return self._checker.keeps_constraints(a, b) and super().is_free(a, b, extra_clearance)

    def polyline(self, nodes: Array) -> Array | None:
        corners = [nodes[:1]]
        room = np.empty((_MOST_PIECES, nodes.shape[1]))
        for a, b in pairwise(nodes):
            checkpoint()
            count = load_follow()(self.table, a, b, 0.0, 0.0, room.ravel())
            if not count:
                return None
            corners.append(room[:count].copy())
        return np.concatenate(corners)


@kernel
def edge_is_free(space: SpaceTable, a: Pointer, b: Pointer, extra: float) -> bool:
    """As `segment_is_free`, but it bends if it must."""
    if not space.follow_kernel:
        return segment_is_free(space, a, b, extra)
    n = int(space.joint_count)
    table = stack(1, SPACE_TABLE)
    table[0] = space
    numbers = as_array(table, SPACE_SIZE)
    arguments = (numbers, as_array(a, n), as_array(b, n), extra, _SEARCH_RESOLUTION, as_array(a, 0))
    return bool(_call_follow(space.follow_kernel, arguments) > 0)


@inlined
def make_node(space: SpaceTable, q: Pointer, extra: float) -> bool:
    """Move q well into the constraints, if there are any. Returns whether it got there."""
    usage = _TIGHT_USAGE + (_ROOMY_USAGE - _TIGHT_USAGE) * extra / EXTRA_CLEARANCES[0]
    return not space.project_kernel or _project(space, q, usage)


@entry(*_ARGUMENTS, nogil=True)
def load_follow(
    table: Array, a: Array, b: Array, extra: float, resolution: float, corners: Array
) -> int:
    """The number of straight pieces in the edge from a to b, or 0 if it is blocked.

    Unless `corners` is empty, it gets the end of each piece.
    """
    space = view(table, 0, SPACE_TABLE)[0]
    n = len(a)
    here = stack(n, NUMBER)
    ahead = stack(_MOST_HALVINGS * n, NUMBER)  # the corners still to come, the nearest last
    usages = stack(_MOST_HALVINGS, NUMBER)
    for j in range(n):
        here[j] = a[j]
        ahead[j] = b[j]
    usage_here = most_used(space.scene, a)[1]
    usages[0] = most_used(space.scene, b)[1]
    top = count = 0
    while count < _MOST_PIECES and top < _MOST_HALVINGS - 1:
        there = view(ahead, top * n, NUMBER)
        length = distance(here, there, n)
        if length < resolution or _keeps_constraints(
            space, here, there, max(usage_here, usages[top])
        ):
            if not segment_is_free(space, here, there, extra):
                break
            for j in range(n):
                here[j] = there[j]
                if len(corners):
                    corners[count * n + j] = there[j]
            usage_here = usages[top]
            count += 1
            if top == 0:
                return count
            top -= 1
        else:
            middle = view(there, n, NUMBER)
            interpolate(here, there, 0.5, middle, n)
            if not _project(space, middle, _MIDDLE_USAGE * (usage_here + usages[top]) / 2):
                break
            half = max(distance(here, middle, n), distance(middle, there, n))
            if half > _LONGEST_HALF * length or collides(space, middle):
                break
            top += 1
            usages[top] = most_used(space.scene, as_array(middle, n))[1]
    return 0


@inlined
def _keeps_constraints(space: SpaceTable, a: Pointer, b: Pointer, usage_at_ends: float) -> bool:
    """Whether a straight segment keeps half of the room that its ends have."""
    n = int(space.joint_count)
    least = max(usage_at_ends, _ROOMY_USAGE)
    proved = min((least + FREE_USAGE) / 2, FREE_USAGE)
    sampled = (least + 3 * proved) / 4
    # The answer may depend on the direction, but an edge must be the same from either end.
    order = 0.0
    for j in range(n):
        order += b[j] - a[j]
    first, last = (a, b) if order > 0 else (b, a)
    sweep = at_address(space.scene, SCENE_TABLE)[0].constraint_sweep_kernel
    arguments = (space.scene, as_array(first, n), as_array(last, n), sampled, proved)
    return bool(call_constraint_sweep(sweep, arguments) == NO_PAIR)


@kernel
def _project(space: SpaceTable, q: Pointer, usage: float) -> bool:
    n = int(space.joint_count)
    limits = as_array(at_address(space.limits, NUMBER), 2 * n)
    return bool(call_project(space.project_kernel, (space.scene, limits, as_array(q, n), usage)))
