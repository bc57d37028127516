"""A compiled test of whether two solids are far enough apart, for a relative pose in each lane.

Along any direction n, the gap between the extreme points of two convex pieces is a lower bound on
their distance. GJK only searches for a good n, so no answer depends on its convergence.
(R, p) is the pose of solid a in solid b.
"""

import math
from typing import NamedTuple

from ik_node.collision.check.pieces import Piece
from ik_node.model.algebra import cross, dot, transpose
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import (
    LANES,
    Lanes,
    Matrix,
    Vector,
    bits,
    lanes,
    maximum,
    minimum,
    sqrt,
    triple,
    where,
)
from ik_node.simd.memory import INDEX, Pointer, stack

TOO_CLOSE = -1

_ITERATIONS = 24  # of GJK; round shapes need about ten to find a gap to within 1%
_LOOK_AHEAD = 0.003  # m; if a piece has less margin, test its children, to allow longer steps
_DEPTH = 64  # of two trees together
_OVERHEAD = 100  # the fixed cost of one test, counted in points
_TINY = 1e-30


class PackedTree(NamedTuple):
    """Pointers to the arrays of a `PieceTree`."""

    pieces: Pointer
    points: Pointer


@kernel
def unproved_lanes(
    a: PackedTree, b: PackedTree, R: Matrix, p: Vector, least: Lanes, enough: Lanes
) -> tuple[int, int]:
    """Find the lanes in which the surfaces may be less than `enough` metres apart.

    Returns their bits, or TOO_CLOSE if any lane has less than `least`; and the work done, counted
    in points.
    """
    # A stack of the pairs of pieces still to test, each with the distance that it must prove.
    of_a = stack(_DEPTH, INDEX)
    of_b = stack(_DEPTH, INDEX)
    wanted = stack(_DEPTH, LANES)
    of_a[0] = of_b[0] = 0
    wanted[0] = enough
    top = 0
    unproved = 0
    work = 0
    while top >= 0:
        i, j = of_a[top], of_b[top]
        enough = wanted[top]
        x, y = a.pieces[i], b.pieces[j]
        leaves = not (x.first_child or y.first_child)
        near = minimum(enough, least + (0.0 if leaves else _LOOK_AHEAD))
        gap = _gap(x, a.points, y, b.points, R, p, near, enough)
        top -= 1
        work += int(x.points + y.points) + _OVERHEAD
        unproved |= bits((gap >= near) & (gap < enough))
        if bits(~(gap >= near)):
            if leaves:
                return TOO_CLOSE, work
            larger = dot(x.half, x.half) > dot(y.half, y.half)
            open_a = x.first_child > 0 and (larger or y.first_child == 0)
            for child in range(2):
                top += 1
                of_a[top] = int(x.first_child) + child if open_a else i
                of_b[top] = j if open_a else int(y.first_child) + child
                wanted[top] = where(gap >= near, -math.inf, enough)
    return unproved, work


@inlined
def from_box(point: Vector, half: Vector) -> Vector:
    """The vector to a point from the nearest point of a box about the origin."""
    return point - minimum(maximum(point, -half), half)


@inlined
def _gap(
    a: Piece,
    a_points: Pointer,
    b: Piece,
    b_points: Pointer,
    R: Matrix,
    p: Vector,
    near: Lanes,
    enough: Lanes,
) -> Lanes:
    """A lower bound on the distance, refined until it can be compared with `near` and `enough`.

    xyz is a triangle in the Minkowski difference a − b, and v is its nearest point to the origin.
    """
    offset = dot(R, a.centre) + p - b.centre
    v = from_box(offset, b.half) + 1e-6 * offset + 1e-12
    x = y = z = v
    lower, upper = lanes(-math.inf), lanes(math.inf)
    balls = a.ball + b.ball
    for iteration in range(_ITERATIONS):
        w = dot(R, _support(a, a_points, dot(transpose(R), -v))) + p - _support(b, b_points, v)
        lower = maximum(dot(v, w) / sqrt(dot(v, v) + _TINY) - balls, lower)
        if not bits(lower < enough):
            break
        if iteration == 0:
            v = x = y = z = w
        else:
            v, x, y = _nearest_face(w, x, y, z)
            z = w
        distance = sqrt(dot(v, v)) - balls
        undecided = (lower < near) & (distance >= near) | (lower < enough) & (distance >= enough)
        if not bits(undecided & (distance < upper)):
            break
        upper = minimum(distance, upper)
    return lower


@kernel
def _support(piece: Piece, points: Pointer, n: Vector) -> Vector:
    """The point of a piece, without its ball, that is furthest along n."""
    if piece.points == 0:
        rim = triple(n.x, n.y, 0.0) * (piece.disc / sqrt(n.x * n.x + n.y * n.y + _TINY))
        return piece.centre + where(n < 0.0, -piece.half, piece.half) + rim
    furthest = n
    reach = lanes(-math.inf)
    for i in range(int(piece.first_point), int(piece.first_point + piece.points)):
        along = dot(n, points[i])
        furthest = where(along > reach, points[i], furthest)
        reach = maximum(along, reach)
    return furthest


@inlined
def _nearest_face(w: Vector, x: Vector, y: Vector, z: Vector) -> tuple[Vector, Vector, Vector]:
    """Search the three faces of a tetrahedron that meet at w for the nearest point to the origin.

    Returns that point, and the other two corners of its face.
    """
    v = w
    first, second = x, y
    for _ in range(3):
        point = _nearest_point(w, x - w, y - w)
        nearer = dot(point, point) < dot(v, v)
        v = where(nearer, point, v)
        first = where(nearer, x, first)
        second = where(nearer, y, second)
        x, y, z = y, z, x
    return v, first, second


@inlined
def _nearest_point(w: Vector, e: Vector, f: Vector) -> Vector:
    """The nearest point to the origin inside the triangle (w, w + e, w + f), or else on edge e."""
    n = cross(e, f)
    area = dot(n, n)
    m = cross(n, w)
    s, t = -dot(m, f), dot(m, e)  # the barycentric coordinates, times `area`
    inside = (s > 0.0) & (t > 0.0) & (s + t < area) & (area > 1e-12 * dot(e, e) * dot(f, f))
    along = minimum(maximum(-dot(w, e) / (dot(e, e) + _TINY), 0.0), 1.0)
    return where(inside, n * (dot(n, w) / area), w + e * along)
