"""Building a mesh's tree of convex pieces, whose form `check/pieces` describes."""

import math

import numpy as np

from ik_node.collision.check.containment import DEEPEST
from ik_node.collision.check.gjk import WORKSPACE, gjk
from ik_node.collision.check.pieces import PADDING, PIECE, PIECE_SIZE, Piece, point_of
from ik_node.model.algebra import dot
from ik_node.model.frames import POSE, Indices, RigidPose
from ik_node.model.poses import Array
from ik_node.simd.compiled import INTEGER, entry, indices, inlined, kernel, packed
from ik_node.simd.lanes import Vector, maximum, minimum, triple
from ik_node.simd.memory import INDEX, NUMBER, VECTOR, Pointer, flatten, stack, view

_MOST_POINTS = 64  # of a piece that encloses others
_LEAST_SHARE = 8  # a child has at least one in so many of its parent's triangles
_GOOD_ENOUGH = 0.5  # the share by which a slack may be too large


def convex_tree(vertices: Array) -> Array:
    """A leaf with all the vertices, under a root with few of them."""
    low = vertices.min(axis=0)
    high = vertices.max(axis=0)
    leaf = Piece(centre=(high + low) / 2, half=(high - low) / 2, points=len(vertices))
    if len(vertices) <= _MOST_POINTS:
        return _enclosed(flatten(leaf._replace(first_point=PIECE_SIZE)), vertices.T)
    root = leaf._replace(children=1, first_child=1)
    return _enclosed(flatten(root, leaf._replace(first_point=2 * PIECE_SIZE)), vertices.T)


def triangle_tree(triangles: Array) -> Array:
    """A binary tree with a leaf for each of M×3×3 triangles."""
    order, nodes = split_in_halves(triangles.mean(axis=1))
    first, sizes, first_child = nodes.T
    triangles = triangles[order]
    low = triangles.min(axis=1)[first]
    high = triangles.max(axis=1)[first]
    is_leaf = sizes == 1
    zeros = np.zeros(len(nodes))
    columns = {
        "centre": (high + low) / 2,
        "half": (high - low) / 2,
        "is_part": is_leaf,
        "points": 3 * is_leaf,
        "first_point": len(nodes) * PIECE_SIZE + 9 * first,
        "children": 2 * ~is_leaf,
        "first_child": first_child,
    }
    pieces = np.column_stack([columns.get(field, zeros) for field in Piece._fields])
    return _enclosed(pieces.ravel(), triangles.swapaxes(1, 2))


def split_in_halves(centres: Array) -> tuple[Indices, Indices]:
    """Return the `order` and the `nodes` of `load_split`, for things with these N×3 centres."""
    order = np.arange(len(centres))
    nodes = np.zeros((2 * len(centres) - 1, 3), dtype=np.int64)
    load_split()(centres, order, nodes)
    return order, nodes


def _enclosed(pieces: Array, points: Array) -> Array:
    """Complete a tree, of which only the leaves have their boxes and their points."""
    count = len(pieces) // PIECE_SIZE
    used = len(pieces) + points.size
    tree = np.zeros(used + 3 * _MOST_POINTS * (count // 2) + PADDING)
    tree[: len(pieces)] = pieces
    tree[len(pieces) : used] = points.ravel()
    tree.resize(load_enclose()(tree, count, used) + PADDING, refcheck=False)
    return tree


@entry(packed(2), indices(1), indices(2), nogil=True)
def load_split(centres: Array, order: Indices, nodes: Indices) -> None:
    """Halve the triangles again and again, across the longest side of the box of their centres.

    It rearranges `order`. Each node gets its first index in that, its count, and its first child.
    """
    nodes[0, 1] = len(order)
    node_count = 1
    for node in range(len(nodes)):
        first = nodes[node, 0]
        count = nodes[node, 1]
        if count == 1:
            continue
        longest = -1.0
        axis = 0
        middle = 0.0
        for candidate in range(3):
            low = math.inf
            high = -math.inf
            for i in range(first, first + count):
                low = min(low, centres[order[i], candidate])
                high = max(high, centres[order[i], candidate])
            if high - low > longest:
                longest = high - low
                axis = candidate
                middle = (low + high) / 2
        below = 0
        for i in range(first, first + count):
            if centres[order[i], axis] < middle:
                order[i], order[first + below] = order[first + below], order[i]
                below += 1
        fewest = 1 + (count - 1) // _LEAST_SHARE  # which bounds the tree's depth
        below = min(max(below, fewest), count - fewest)
        nodes[node, 2] = node_count
        nodes[node_count, 0] = first
        nodes[node_count, 1] = below
        nodes[node_count + 1, 0] = first + below
        nodes[node_count + 1, 1] = count - below
        node_count += 2


@entry(packed(1), INTEGER, INTEGER, nogil=True)
def load_enclose(tree: Array, count: int, used: int) -> int:
    """Fill in the pieces that have children, with points from `used` on. Returns the new `used`."""
    pieces = view(tree, 0, PIECE)
    for i in range(count - 1, -1, -1):
        if pieces[i].children:
            pieces[i] = _around_children(view(tree, 0, NUMBER), pieces[i], used)
            used += 3 * int(pieces[i].points)
    return used


@kernel
def _around_children(tree: Pointer, piece: Piece, first_point: int) -> Piece:
    children = view(tree, 0, PIECE)
    first = int(piece.first_child)
    last = first + int(piece.children) - 1
    points = stack(int(children[first].points + children[last].points), VECTOR)
    count = 0
    for child in range(first, last + 1):
        of_sibling = count
        for i in range(int(children[child].points)):
            point = point_of(tree, children[child], i)
            if not _is_among(point, points, of_sibling):
                points[count] = point
                count += 1
    a = children[first]
    b = children[last]
    slack = max(a.slack, b.slack)
    if count > _MOST_POINTS:
        hull = stack(3 * _MOST_POINTS + PADDING, NUMBER)
        count, furthest = _choose_outermost(points, count, hull)
        slack = _standing_out(tree, piece, hull, furthest) if slack else furthest
    for i in range(count):
        _set_point(view(tree, first_point, NUMBER), count, i, points[i])
    low = minimum(a.centre - a.half, b.centre - b.half)
    high = maximum(a.centre + a.half, b.centre + b.half)
    half = (high - low) / 2
    return Piece(
        centre=(high + low) / 2,
        half=half,
        disc=0.0,
        ball=0.0,
        slack=slack,
        is_part=piece.is_part,
        coarseness=slack if piece.is_part else math.sqrt(dot(half, half)),
        points=float(count),
        first_point=float(first_point),
        children=piece.children,
        first_child=piece.first_child,
    )


@inlined
def _is_among(point: Vector, points: Pointer, count: int) -> bool:
    i = 0
    while i < count and dot(point - points[i], point - points[i]) > 0:
        i += 1
    return i < count


@inlined
def _set_point(numbers: Pointer, count: int, i: int, point: Vector) -> None:
    numbers[i] = point.x
    numbers[count + i] = point.y
    numbers[2 * count + i] = point.z


@kernel
def _choose_outermost(points: Pointer, count: int, hull: Pointer) -> tuple[int, float]:
    """Move to the front, one by one, the point that is furthest from the hull of those before it.

    It also writes them to `hull`. Returns their number, and how far the others are at most.
    """
    distances = stack(count, NUMBER)  # upper bounds, since the hull only grows
    for i in range(_MOST_POINTS):
        _set_point(hull, _MOST_POINTS, i, points[0])
    for i in range(count):
        distances[i] = math.inf
    chosen = 1
    while True:
        furthest = 0.0
        best = chosen
        for i in range(chosen, count):
            if distances[i] > furthest:
                distances[i] = _distance_from(hull, points[i], furthest)
                if distances[i] > furthest:
                    furthest = distances[i]
                    best = i
        if chosen == _MOST_POINTS or furthest < 1e-6:
            return chosen, furthest
        points[chosen], points[best] = points[best], points[chosen]
        distances[best] = distances[chosen]
        _set_point(hull, _MOST_POINTS, chosen, points[chosen])
        chosen += 1


@kernel
def _standing_out(tree: Pointer, piece: Piece, hull: Pointer, slack: float) -> float:
    """How far the pieces below this one stand out of the hull, if that is more than `slack`."""
    pending = stack(DEEPEST + 1, INDEX)
    pending[0] = int(piece.first_child)
    pending[1] = pending[0] + 1
    top = 1
    while top >= 0:
        below = view(tree, 0, PIECE)[pending[top]]
        top -= 1
        furthest = 0.0
        for i in range(int(below.points)):
            furthest = max(furthest, _distance_from(hull, point_of(tree, below, i), furthest))
        if below.slack < _GOOD_ENOUGH * slack or furthest + below.slack <= slack or not below.slack:
            slack = max(slack, furthest + below.slack)
        else:
            slack = max(slack, furthest)
            pending[top + 1] = int(below.first_child)
            pending[top + 2] = int(below.first_child) + 1
            top += 2
    return slack


@kernel
def _distance_from(hull: Pointer, point: Vector, near: float) -> float:
    """An upper bound on the distance from the hull. It is tight unless it is far below `near`."""
    zero = triple(0.0, 0.0, 0.0)
    probe = Piece(point, zero, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    target = Piece(zero, zero, 0.0, 0.0, 0.0, 1.0, 0.0, float(_MOST_POINTS), 0.0, 0.0, 0.0)
    pose = stack(1, POSE)
    identity = triple(triple(1.0, 0.0, 0.0), triple(0.0, 1.0, 0.0), triple(0.0, 0.0, 1.0))
    pose[0] = RigidPose(identity, zero)
    middle = (point_of(hull, target, 1) + point_of(hull, target, 2)) / 2
    v = point - middle + 1e-12
    workspace = stack(WORKSPACE, VECTOR)
    return gjk(hull, probe, hull, target, pose, 1, v, math.inf, near / 2, workspace).upper


TREE_KERNELS = (load_split, load_enclose)
