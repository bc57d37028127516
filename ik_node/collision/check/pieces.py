"""Solids as bounding volume trees of convex pieces, for the compiled segment check.

A convex solid is one piece. A concave mesh has its hull at the root and its triangles at the
leaves, and each piece in between encloses the triangles below it.
"""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from ik_node.collision.solids.solids import RoundedBox, Solid, triangles_of
from ik_node.model.poses import Array
from ik_node.simd.lanes import Vector
from ik_node.simd.memory import VECTOR, flatten, layout

_MAX_HULL = 1024  # vertices; if a concave mesh's hull has more, its box is the faster first test
_MAX_GROUP = 16  # triangles; a larger group is enclosed by its box, and not by its hull


class Piece(NamedTuple):
    """The convex hull of some points. With no points, it is a `RoundedBox` about `centre`."""

    centre: Vector
    half: Vector  # the half lengths of the box
    disc: float = 0.0  # radius
    ball: float = 0.0  # radius
    first_point: float = 0
    points: float = 0  # how many
    first_child: float = 0  # of two; 0 for a leaf


PIECE = layout(Piece, centre=VECTOR, half=VECTOR)


class PieceTree(NamedTuple):
    pieces: Array  # a row for each `Piece`, the root first
    points: Array  # N×3
    radius: float  # of a bounding sphere about the centre of the solid's box


_TREES: WeakKeyDictionary[Solid, PieceTree] = WeakKeyDictionary()


def records(record: Any, *fields: ArrayLike) -> Array:
    """Make a row for each of many named tuples, from a column or a block for each field."""
    return np.column_stack(record(*fields))


def piece_tree(solid: Solid) -> PieceTree:
    """The tree of a solid. It is built once, and kept for as long as the solid exists."""
    tree = _TREES.get(solid)
    if tree is None:
        tree = _of_mesh(solid) if solid.outline is None else _of_primitive(solid.outline)
        _TREES[solid] = tree
    return tree


def _of_primitive(outline: RoundedBox) -> PieceTree:
    half, disc, ball = outline
    piece = flatten(Piece(centre=np.zeros(3), half=np.array(half), disc=disc, ball=ball))
    x, y, z = half
    radius = math.hypot(math.hypot(x, y) + disc, z) + ball
    return PieceTree(pieces=piece[None], points=np.empty((0, 3)), radius=radius)


def _of_mesh(solid: Solid) -> PieceTree:
    hull = np.array(solid.hull.points())
    radius = float(np.linalg.norm(hull - solid.centre, axis=1).max())
    if solid.mesh is None:
        piece = flatten(Piece(solid.centre, solid.half, points=len(hull)))
        return PieceTree(pieces=piece[None], points=hull, radius=radius)
    vertices = np.array(solid.mesh.vertices()).reshape(-1, 3)
    triangles = _in_tree_order(vertices[triangles_of(solid.mesh)])
    root = Piece(
        centre=solid.centre,
        half=solid.half,
        first_point=3 * len(triangles),
        points=len(hull) if len(hull) <= _MAX_HULL else 0,
        first_child=1,
    )
    depth = len(triangles).bit_length() - 1
    levels = [_level(triangles, 2**level) for level in range(1, depth + 1)]
    points = np.vstack([triangles.reshape(-1, 3), hull])
    return PieceTree(pieces=np.vstack([flatten(root), *levels]), points=points, radius=radius)


def _in_tree_order(triangles: Array) -> Array:
    """Repeat some triangles to reach a power of two, and sort them by recursive median splits."""
    count = max(2, 1 << (len(triangles) - 1).bit_length())
    order = np.arange(count)[None] * len(triangles) // count
    centres = triangles.mean(axis=1)
    for level in range(count.bit_length() - 1):
        order = order.reshape(2**level, -1)
        longest = np.ptp(centres[order], axis=1).argmax(axis=1)
        along = centres[order, longest[:, None]]
        order = np.take_along_axis(order, along.argsort(axis=1, kind="stable"), axis=1)
    return np.asarray(triangles[order.ravel()])


def _level(triangles: Array, count: int) -> Array:
    """The level that has this many pieces. Piece k of the tree has children 2k + 1 and 2k + 2."""
    per_piece = len(triangles) // count
    points = triangles.reshape(count, -1, 3)
    low = points.min(axis=1)
    high = points.max(axis=1)
    i = np.arange(count)
    zeros = np.zeros(count)
    first_point = 3 * per_piece * i
    point_count = np.full(count, 3 * per_piece) if per_piece <= _MAX_GROUP else zeros
    first_child = 2 * (count + i) - 1 if per_piece > 1 else zeros
    box = ((high + low) / 2, (high - low) / 2)
    return records(Piece, *box, zeros, zeros, first_point, point_count, first_child)
