"""Whether a point lies inside a concave mesh, of which the tree holds only the surface."""

import itertools
import math

import numpy as np

from ik_node.collision.check.pieces import PIECE, Piece, point_of
from ik_node.model.algebra import cross, dot
from ik_node.model.poses import pose_from_rpy
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import Vector, triple
from ik_node.simd.memory import INDEX, Pointer, stack, view

DEEPEST = 128  # levels of a tree

_STEPS = np.array([step for step in itertools.product((0, 1, -1), repeat=3) if any(step)])
DIRECTIONS = _STEPS / np.linalg.norm(_STEPS, axis=1, keepdims=True)
# Tilted off the axes, since a ray through an edge would count both of its triangles. They are
# rounded, so that the compiled kernel is the same on every machine.
_RAYS = (DIRECTIONS @ pose_from_rpy(0, (1, 2, 3))[:3, :3]).round(6)


@kernel
def contains(tree: Pointer, point: Vector) -> bool:
    """From inside, every ray hits the mesh, and most cross it an odd number of times.

    Not all do, since real meshes have flaws.
    """
    root = view(tree, 0, PIECE)[0]
    outside = abs(point - root.centre) - root.half
    is_mesh = root.points and not root.is_part  # voxels enclose nothing
    if not is_mesh or max(outside.x, outside.y, outside.z) > 0:
        return False
    pending = stack(DEEPEST + 1, INDEX)
    odd = 0
    for i in range(len(_RAYS)):
        crossings = _crossings(tree, point, triple(_RAYS[i, 0], _RAYS[i, 1], _RAYS[i, 2]), pending)
        if not crossings:
            return False
        odd += crossings % 2
    return 2 * odd > len(_RAYS)


@inlined
def _crossings(tree: Pointer, origin: Vector, direction: Vector, pending: Pointer) -> int:
    """How many triangles a ray crosses."""
    inverse = 1.0 / direction
    crossings = 0
    pending[0] = 0
    top = 0
    while top >= 0:
        piece = view(tree, 0, PIECE)[pending[top]]
        top -= 1
        # The distances along the ray at which it enters and leaves the box's three slabs.
        middle = (piece.centre - origin) * inverse
        spread = (piece.half + 1e-9) * abs(inverse)
        enters = middle - spread
        leaves = middle + spread
        if max(enters.x, enters.y, enters.z, 0.0) > min(leaves.x, leaves.y, leaves.z):
            continue
        if not piece.children:
            crossings += _hits_triangle(tree, piece, origin, direction)
        for child in range(int(piece.children)):
            top += 1
            pending[top] = int(piece.first_child) + child
    return crossings


@inlined
def _hits_triangle(tree: Pointer, triangle: Piece, origin: Vector, direction: Vector) -> bool:
    """Whether the ray lies in the cone from its origin through the triangle."""
    a = point_of(tree, triangle, 0) - origin
    b = point_of(tree, triangle, 1) - origin
    c = point_of(tree, triangle, 2) - origin
    ray = direction * math.copysign(1.0, dot(a, cross(b, c)))
    return bool(min(dot(ray, cross(a, b)), dot(ray, cross(b, c)), dot(ray, cross(c, a))) > 0)
