"""Planes around a solid, which rule out most boxes of a tree of voxels without GJK.

The solid lies behind each plane. The first ones are the faces of two boxes around it. Each plane
that GJK finds is kept too, since it is likely to rule out the neighbours of that voxel.

The planes are four rows, so that each lane tests another: the normals' x, y and z, and the offsets.
"""

import math

from ik_node.collision.check.pieces import Piece
from ik_node.model.algebra import dot, transpose
from ik_node.simd.compiled import inlined
from ik_node.simd.lanes import WIDTH, Vector, lane, lanes, largest, maximum, triple
from ik_node.simd.memory import Pointer, load_lanes

_FACES = 12
_PLANES = 24  # a multiple of every WIDTH
PLANES_SIZE = 4 * _PLANES  # numbers


@inlined
def set_faces(planes: Pointer, a: Piece, poses: Pointer, pose_count: int) -> None:
    """Enclose a piece at all its poses: in a box along its own axes, and in one along b's."""
    own = poses[0].R
    for face in range(_FACES // 2):
        n = triple(1.0 * (face % 3 == 0), 1.0 * (face % 3 == 1), 1.0 * (face % 3 == 2))
        if face >= 3:
            n = dot(own, n)
        ahead = behind = -math.inf
        for i in range(pose_count):
            R, p = poses[i]
            middle = dot(n, dot(R, a.centre) + p)
            spread = dot(abs(dot(transpose(R), n)), a.half) + a.disc + a.ball
            ahead = max(ahead, spread + middle)
            behind = max(behind, spread - middle)
        _set(planes, 2 * face, n, ahead)
        _set(planes, 2 * face + 1, -n, behind)
    for unused in range(_FACES, _PLANES):
        _set(planes, unused, triple(0.0, 0.0, 0.0), math.inf)


@inlined
def keep_plane(planes: Pointer, kept: int, box: Piece, v: Vector, gap: float) -> None:
    """Add the plane that is `gap` from a box along v. It replaces the oldest of the `kept` ones."""
    n = v * (-1 / math.sqrt(dot(v, v)))
    offset = dot(n, box.centre) - dot(abs(n), box.half) - gap
    _set(planes, _FACES + kept % (_PLANES - _FACES), n, offset)


@inlined
def gap_to(planes: Pointer, box: Piece) -> float:
    """A lower bound on the distance from the solid to a box along b's axes."""
    gaps = lanes(-math.inf)
    for first in range(0, _PLANES, WIDTH):
        x = load_lanes(planes, first)
        y = load_lanes(planes, first + _PLANES)
        n = triple(x, y, load_lanes(planes, first + 2 * _PLANES))
        offsets = load_lanes(planes, first + 3 * _PLANES)
        gaps = maximum(gaps, dot(n, box.centre) - dot(abs(n), box.half) - offsets)
    return float(lane(largest(gaps), 0))


@inlined
def _set(planes: Pointer, i: int, n: Vector, offset: float) -> None:
    planes[i] = n.x
    planes[i + _PLANES] = n.y
    planes[i + 2 * _PLANES] = n.z
    planes[i + 3 * _PLANES] = offset
