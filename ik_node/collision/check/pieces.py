"""The convex pieces that solids are made of.

A solid is a tree of pieces in one array: first the pieces, the root at the front, and then their
points. The leaves together are the solid, or for a concave mesh its surface. Every other piece
encloses those below it, with few points however fine the mesh is. `solids/tree` builds this.
"""

import math
from typing import NamedTuple

from ik_node.simd.compiled import inlined
from ik_node.simd.lanes import (
    WIDTH,
    Vector,
    bits,
    lane,
    lane_numbers,
    lanes,
    largest,
    lowest_bit,
    maximum,
    minimum,
    triple,
    where,
)
from ik_node.simd.memory import NUMBER, VECTOR, Pointer, layout, load_lanes, view

PADDING = 8  # numbers at the end of an array, so that the widest lanes can be loaded from any point
TINY = 1e-30  # keeps a divisor above zero


class Piece(NamedTuple):
    """The convex hull of some points. With no points, it is a `RoundedBox` about `centre`."""

    centre: Vector
    half: Vector  # the half lengths of a box around the piece, without its disc and its ball
    disc: float = 0.0  # radius
    ball: float = 0.0  # radius
    slack: float = 0.0  # the pieces below it may stand out of its hull by this many metres
    is_part: float = 1.0  # 1 if the whole hull belongs to the solid
    coarseness: float = 0.0  # roughly how many metres tighter its children are; 0 for a leaf
    points: float = 0  # how many
    first_point: float = 0  # in the array; all x come first, then all y, then all z
    children: float = 0  # how many
    first_child: float = 0


PIECE = layout(Piece, centre=VECTOR, half=VECTOR)
PIECE_SIZE = len(Piece._fields) + 4  # numbers; two of its fields are vectors


@inlined
def point_of(tree: Pointer, piece: Piece, i: int) -> Vector:
    x = int(piece.first_point) + i
    count = int(piece.points)
    return triple(tree[x], tree[x + count], tree[x + 2 * count])


@inlined
def support(tree: Pointer, piece: Piece, n: Vector) -> Vector:
    """The point of a piece, without its ball, that is furthest along n."""
    count = int(piece.points)
    if count == 0:
        half = piece.half
        corner = triple(
            math.copysign(half.x, n.x), math.copysign(half.y, n.y), math.copysign(half.z, n.z)
        )
        if piece.disc:
            corner += triple(n.x, n.y, 0.0) * (piece.disc / math.sqrt(n.x**2 + n.y**2 + TINY))
        return piece.centre + corner
    xs = view(tree, int(piece.first_point), NUMBER)
    furthest = numbers = lane_numbers()
    reach = lanes(-math.inf)
    for i in range(0, count, WIDTH):
        along = n.x * load_lanes(xs, i)
        along += n.y * load_lanes(xs, count + i)
        along += n.z * load_lanes(xs, 2 * count + i)
        along = where(numbers < count, along, -math.inf)
        furthest = where(along > reach, numbers, furthest)
        reach = maximum(along, reach)
        numbers += WIDTH
    best = lowest_bit(bits(reach >= largest(reach)))
    return point_of(tree, piece, int(lane(furthest, best)))


@inlined
def from_box(point: Vector, half: Vector) -> Vector:
    """The vector to a point from the nearest point of a box about the origin."""
    return point - minimum(maximum(point, -half), half)
