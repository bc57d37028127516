"""Whether two solids are far enough apart, compiled, for a relative pose in each lane.

Along any direction n, the gap between the extreme points of two convex pieces is a lower bound on
their distance. GJK only looks for a good n, so no answer rests on its having converged.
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

_ITERATIONS = 24  # of GJK; round shapes need about ten to tell a gap to 1%
_LOOK_AHEAD = 0.003  # m; a piece with less to spare is opened, or it would force short steps
_DEPTH = 64  # of two trees together
_OVERHEAD = 100  # points that take as long as the rest of a test
_TINY = 1e-30


class Shape(NamedTuple):
    """Where a `PieceTree` is."""

    pieces: Pointer
    points: Pointer


@kernel
def unproved_lanes(
    a: Shape, b: Shape, R: Matrix, p: Vector, least: Lanes, enough: Lanes
) -> tuple[int, int]:
    """The bits of the lanes that may have less than `enough` metres between the surfaces, or
    TOO_CLOSE if any has less than `least`; and the work done, counted in points."""
    of_a, of_b, wanted = stack(_DEPTH, INDEX), stack(_DEPTH, INDEX), stack(_DEPTH, LANES)
    of_a[0], of_b[0], wanted[0] = 0, 0, enough
    top, unproved, work = 0, 0, 0
    while top >= 0:
        i, j, enough = of_a[top], of_b[top], wanted[top]
        x, y = a.pieces[i], b.pieces[j]
        leaves = not (x.first_child or y.first_child)
        near = minimum(enough, least + (0.0 if leaves else _LOOK_AHEAD))
        gap = _gap(x, a.points, y, b.points, R, p, near, enough)
        top, work = top - 1, work + int(x.points + y.points) + _OVERHEAD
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
    """The way to a point from the nearest one of a box about the origin."""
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
    """A lower bound on the distance, refined until it shows on which side of `near` and of
    `enough` the distance lies. v is the point of the triangle xyz of a − b that is nearest 0."""
    offset = dot(R, a.centre) + p - b.centre
    v = from_box(offset, b.half) + 1e-6 * offset + 1e-12
    x = y = z = v
    lower, upper, balls = lanes(-math.inf), lanes(math.inf), a.ball + b.ball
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
    furthest, reach = n, lanes(-math.inf)
    for i in range(int(piece.first_point), int(piece.first_point + piece.points)):
        along = dot(n, points[i])
        furthest, reach = where(along > reach, points[i], furthest), maximum(along, reach)
    return furthest


@inlined
def _nearest_face(w: Vector, x: Vector, y: Vector, z: Vector) -> tuple[Vector, Vector, Vector]:
    """On the three faces of a tetrahedron that meet at w: the point nearest 0, and the other two
    corners of its face."""
    v, first, second = w, x, y
    for _ in range(3):
        point = _nearest_point(w, x - w, y - w)
        nearer = dot(point, point) < dot(v, v)
        v, first, second = (
            where(nearer, point, v),
            where(nearer, x, first),
            where(nearer, y, second),
        )
        x, y, z = y, z, x
    return v, first, second


@inlined
def _nearest_point(w: Vector, e: Vector, f: Vector) -> Vector:
    """Of a triangle with edges e and f from w: the point nearest 0 within it, or else on e."""
    n = cross(e, f)
    area, m = dot(n, n), cross(n, w)
    s, t = -dot(m, f), dot(m, e)  # the barycentric coordinates, times `area`
    inside = (s > 0.0) & (t > 0.0) & (s + t < area) & (area > 1e-12 * dot(e, e) * dot(f, f))
    along = minimum(maximum(-dot(w, e) / (dot(e, e) + _TINY), 0.0), 1.0)
    return where(inside, n * (dot(n, w) / area), w + e * along)
