"""The distance between two convex pieces, by the algorithm of Gilbert, Johnson and Keerthi.

It is the distance from the origin to the Minkowski difference a − b. Each point v in that set gives
an upper bound, and the set's extreme point against v gives a lower one. The iteration only searches
for a good v, so the bounds hold even if it does not converge.
"""

import math
from typing import NamedTuple

from ik_node.collision.check.pieces import TINY, Piece, support
from ik_node.model.algebra import cross, dot, transpose
from ik_node.simd.compiled import inlined
from ik_node.simd.lanes import Vector
from ik_node.simd.memory import Pointer

WORKSPACE = 6  # vectors

_PRECISION = 1e-9  # m
_ITERATIONS = 64  # only round shapes need more than ten
_STALLS = 3  # iterations without progress, after which rounding is all that is left


class Bounds(NamedTuple):
    """On the distance between two pieces without their balls. The vectors are in b's frame."""

    lower: float
    upper: float
    v: Vector  # from b's nearest point to a's
    point: Vector  # a's nearest point


@inlined
def gjk(
    a_tree: Pointer,
    a: Piece,
    b_tree: Pointer,
    b: Piece,
    poses: Pointer,
    pose_count: int,
    v: Vector,
    far: float,
    near: float,
    workspace: Pointer,
) -> Bounds:
    """Bound the distance, until it is known to be at least `far` or less than `near`.

    `poses` has a's pose in b. With two of them, the convex hull of a at both counts. The given v is
    a first guess of the direction from b to a.
    """
    lower = -math.inf
    upper = math.inf
    length = math.sqrt(dot(v, v))
    point = v
    corners = 0
    stalls = 0
    for _ in range(_ITERATIONS):
        on_a = v
        for i in range(pose_count):
            R, p = poses[i]
            extreme = dot(R, support(a_tree, a, dot(transpose(R), -v))) + p
            if i == 0 or dot(extreme, v) < dot(on_a, v):
                on_a = extreme
        w = on_a - support(b_tree, b, v)
        lower = max(lower, dot(v, w) / length)
        if lower >= far or upper - lower < _PRECISION:
            break
        if corners == 3 and lower <= 0 and _surrounds_origin(w, workspace):
            return Bounds(lower, 0.0, v, point)
        v, point, corners = _add_corner(w, on_a, corners, workspace)
        length = math.sqrt(dot(v, v))
        stalls += not length < upper
        upper = min(upper, length)
        if upper < max(near, _PRECISION) or stalls == _STALLS:
            break
    return Bounds(lower, upper, v, point)


@inlined
def _surrounds_origin(w: Vector, simplex: Pointer) -> bool:
    """Whether the origin lies in the cone from w through the simplex's three corners."""
    e = simplex[0] - w
    f = simplex[1] - w
    g = simplex[2] - w
    inward = -dot(e, cross(f, g)) * w
    return bool(
        min(dot(inward, cross(f, g)), dot(inward, cross(g, e)), dot(inward, cross(e, f))) > 0
    )


@inlined
def _add_corner(
    w: Vector, on_a: Vector, corners: int, simplex: Pointer
) -> tuple[Vector, Vector, int]:
    """Replace the simplex by the edge or the face at w that is nearest to the origin.

    `simplex` has up to three points of a − b, and from index 3 on their points of a. Returns the
    nearest point of a − b, its point of a, and the new number of corners.
    """
    v = w
    point = on_a
    first = second = -1  # the corners that stay
    for i in range(corners):
        e = simplex[i] - w
        along = min(-dot(w, e) / (dot(e, e) + TINY), 1.0)
        nearest = w + e * along
        if along > 0 and dot(nearest, nearest) < dot(v, v):
            v = nearest
            point = on_a + (simplex[3 + i] - on_a) * along
            first = i
    for i in range(3 if corners == 3 else corners - 1):
        j = (i + 1) % 3
        e = simplex[i] - w
        f = simplex[j] - w
        n = cross(e, f)
        area = dot(n, n)
        m = cross(n, w)
        s = -dot(m, f)  # s and t are the barycentric coordinates, times `area`
        t = dot(m, e)
        if s > 0 and t > 0 and s + t < area and area > 1e-20 * dot(e, e) * dot(f, f):
            nearest = n * (dot(n, w) / area)
            if dot(nearest, nearest) <= dot(v, v) * (1 + 1e-9):  # a face is the more accurate
                v = nearest
                point = on_a + ((simplex[3 + i] - on_a) * s + (simplex[3 + j] - on_a) * t) / area
                first = min(i, j)
                second = max(i, j)
    corners = 0
    for kept in (first, second):
        if kept >= 0:
            simplex[corners] = simplex[kept]
            simplex[3 + corners] = simplex[3 + kept]
            corners += 1
    simplex[corners] = w
    simplex[3 + corners] = on_a
    return v, point, corners + 1
