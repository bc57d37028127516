"""Solids as trees of convex pieces, in the form that the compiled segment check reads.

A convex solid is one piece. A concave mesh has its hull at the root and its triangles at the
leaves, and each piece between encloses the triangles below it.
"""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import coal
import numpy as np
from numpy.typing import ArrayLike

from ik_node.collision.solids.solids import Solid
from ik_node.model.poses import Array
from ik_node.simd.lanes import Vector
from ik_node.simd.memory import VECTOR, flatten, layout

_MAX_HULL = 1024  # vertices; for a concave mesh's hull with more, its box is the better first test
_MAX_GROUP = 16  # triangles that are enclosed by their hull, and not by a box


class Piece(NamedTuple):
    """The hull of some points or, with none, a box swept by a disc in xy. A ball sweeps either."""

    centre: Vector
    half: Vector  # lengths of the box
    disc: float = 0.0  # radius
    ball: float = 0.0  # radius
    first_point: float = 0
    points: float = 0
    first_child: float = 0  # of two; 0 for a leaf


PIECE = layout(Piece, centre=VECTOR, half=VECTOR)


class PieceTree(NamedTuple):
    pieces: Array  # a row for each `Piece`, the root first
    points: Array  # N×3
    radius: float  # of a sphere around the solid, about the centre of its box


_TREES: WeakKeyDictionary[Solid, PieceTree] = WeakKeyDictionary()


def records(record: Any, *fields: ArrayLike) -> Array:
    """Many of one named tuple, a row each, from a column or a block for each of its fields."""
    return np.column_stack(record(*fields))


def piece_tree(solid: Solid) -> PieceTree:
    if (tree := _TREES.get(solid)) is None:
        is_mesh = isinstance(solid.hull, coal.Convex)
        tree = _TREES[solid] = _of_mesh(solid) if is_mesh else _of_primitive(solid)
    return tree


def _of_primitive(solid: Solid) -> PieceTree:
    x, y, z = solid.box[3:].tolist()
    match solid.hull:
        case coal.Cylinder():
            half, disc, ball = (0.0, 0.0, z), x, 0.0
        case coal.Sphere() | coal.Capsule():
            half, disc, ball = (0.0, 0.0, z - x), 0.0, x
        case _:
            half, disc, ball = (x, y, z), 0.0, 0.0
    piece = flatten(Piece(np.zeros(3), np.array(half), disc, ball))
    return PieceTree(piece[None], np.empty((0, 3)), math.hypot(*half, disc) + ball)


def _of_mesh(solid: Solid) -> PieceTree:
    hull, centre, half = np.array(solid.hull.points()), solid.box[:3], solid.box[3:]
    radius = float(np.linalg.norm(hull - centre, axis=1).max())
    if solid.mesh is None:
        return PieceTree(flatten(Piece(centre, half, points=len(hull)))[None], hull, radius)
    triangles = _in_tree_order(_triangles(solid.mesh))
    count = len(hull) if len(hull) <= _MAX_HULL else 0
    root = Piece(centre, half, first_point=3 * len(triangles), points=count, first_child=1)
    depth = len(triangles).bit_length() - 1
    levels = [_level(triangles, 2**level) for level in range(1, depth + 1)]
    points = np.vstack([triangles.reshape(-1, 3), hull])
    return PieceTree(np.vstack([flatten(root), *levels]), points, radius)


def _triangles(mesh: coal.BVHModelBase) -> Array:
    faces = map(mesh.tri_indices, range(mesh.num_tris))
    corners = np.fromiter((face[i] for face in faces for i in range(3)), np.int64)
    return np.array(mesh.vertices()).reshape(-1, 3)[corners].reshape(-1, 3, 3)


def _in_tree_order(triangles: Array) -> Array:
    """Some repeated, to make a power of two, and sorted so that each half is compact, and so on."""
    count = max(2, 1 << (len(triangles) - 1).bit_length())
    order, centres = np.arange(count)[None] * len(triangles) // count, triangles.mean(axis=1)
    for level in range(count.bit_length() - 1):
        order = order.reshape(2**level, -1)
        longest = np.ptp(centres[order], axis=1).argmax(axis=1)
        along = centres[order, longest[:, None]]
        order = np.take_along_axis(order, along.argsort(axis=1, kind="stable"), axis=1)
    return np.asarray(triangles[order.ravel()])


def _level(triangles: Array, count: int) -> Array:
    """The level that has this many pieces. Piece k of the tree has children 2k + 1 and 2k + 2."""
    points, i, each = triangles.reshape(count, -1, 3), np.arange(count), len(triangles) // count
    low, high, none = points.min(axis=1), points.max(axis=1), np.zeros(count)
    hull = none + 3 * each * (each <= _MAX_GROUP)
    children = (2 * (count + i) - 1) * (each > 1)
    box = (high + low) / 2, (high - low) / 2
    return records(Piece, *box, none, none, 3 * each * i, hull, children)
