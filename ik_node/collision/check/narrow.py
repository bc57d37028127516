"""The narrow phase: the distance between two solids, by a descent of both their trees.

It opens a piece only while that leaves the answer in doubt. So the cost depends on how close the
solids are, and hardly on how many triangles they have.
"""

import math
from typing import NamedTuple

from ik_node.collision.check.containment import DEEPEST, contains
from ik_node.collision.check.gjk import WORKSPACE, gjk
from ik_node.collision.check.pieces import PIECE, TINY, from_box, support
from ik_node.collision.check.planes import PLANES_SIZE, gap_to, keep_plane, set_faces
from ik_node.model.algebra import dot, transpose
from ik_node.model.frames import POSE, POSE_SIZE, RigidPose
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, caller, entry, inlined, packed
from ik_node.simd.lanes import Vector, triple
from ik_node.simd.memory import INDEX, NUMBER, VECTOR, Pointer, at_address, layout, stack, view

# Bodies that are closer than this many metres count as touching. The checks of paths require
# slightly less, so that a path can reach every collision-free solution.
MARGIN = 0.0012
NOISE = 1e-6  # m; a smaller distance counts as contact

_CONVERGED = 1e-5  # m between GJK's bounds, within which the upper one is the better estimate
_ARGUMENTS = (FLOAT, FLOAT, packed(1), FLOAT, FLOAT, FLOAT, packed(1))


class _Test(NamedTuple):
    """Two pieces that are still to be tested."""

    i: int
    j: int
    box_gap: float  # a lower bound on their distance
    v: Vector  # roughly the direction from b's piece to a's


_TEST = layout(_Test, i=INDEX, j=INDEX, v=VECTOR)

call_distance = caller(FLOAT, *_ARGUMENTS)


@entry(*_ARGUMENTS)
def load_distance(
    a_address: float,
    b_address: float,
    T_b_a: Array,
    far: float,
    near: float,
    coarsest: float,
    nearest: Array,
) -> float:
    """The distance in metres, or 0 in contact.

    Args:
        a_address: Of a solid's tree.
        b_address: Of the other one's.
        T_b_a: A `RigidPose`. With two of them, it measures what a sweeps if each of its
            points moves straight from the one pose to the other, starting outside b.
        far: A larger distance is given as this one.
        near: A smaller distance is given as any value below this one.
        coarsest: It gives 0 if the answer depends on pieces that are finer than this.
        nearest: Gets a's nearest point and the direction from there to b, both in b's frame.
    """
    a_tree = at_address(a_address, NUMBER)
    b_tree = at_address(b_address, NUMBER)
    a_pieces = view(a_tree, 0, PIECE)
    b_pieces = view(b_tree, 0, PIECE)
    poses = view(T_b_a, 0, POSE)
    pose_count = len(T_b_a) // POSE_SIZE
    workspace = stack(WORKSPACE, VECTOR)
    pending = stack(2 * DEEPEST, _TEST)
    pending[0] = _test_of(a_pieces, 0, b_pieces, 0, poses, pose_count)
    top = 0
    may_be_inside = False
    are_voxels = b_pieces[0].children > 0 and b_pieces[0].points == 0
    planes = stack(PLANES_SIZE, NUMBER)
    kept = 0
    if are_voxels:
        set_faces(planes, a_pieces[0], poses, pose_count)
    while top >= 0:
        i, j, box_gap, v = pending[top]
        top -= 1
        if box_gap >= far:
            continue
        a = a_pieces[i]
        b = b_pieces[j]
        if are_voxels and i == 0:
            if b.children and b.coarseness >= coarsest:
                top = _push_voxels(b_pieces, int(b.first_child), planes, far, pending, top)
                continue
            if gap_to(planes, b) >= far:  # by a plane that was found since it was pushed
                continue
            v = _test_of(a_pieces, i, b_pieces, j, poses, pose_count).v
        balls = a.ball + b.ball
        outer = far + balls + a.slack + b.slack
        are_leaves = not (a.children or b.children)
        enough = near + balls if are_leaves else outer
        bounds = gjk(a_tree, a, b_tree, b, poses, pose_count, v, outer, enough, workspace)
        if bounds.lower >= outer:
            if are_voxels and i == 0:
                keep_plane(planes, kept, b, bounds.v, bounds.lower - balls - a.slack)
                kept += 1
            continue
        is_near = a.is_part and b.is_part and bounds.upper < near + balls
        if are_leaves or is_near:
            has_converged = is_near or bounds.upper - bounds.lower < _CONVERGED
            distance = (bounds.upper if has_converged else bounds.lower) - balls
            if distance < far:
                far = distance
                towards_b = bounds.v * (-1 / math.sqrt(dot(bounds.v, bounds.v) + TINY))
                view(nearest, 0, VECTOR)[0] = bounds.point + towards_b * a.ball
                view(nearest, 0, VECTOR)[1] = towards_b
                if distance < max(near, NOISE):
                    return distance if distance >= NOISE else 0.0
            continue
        if max(a.coarseness, b.coarseness) < coarsest:
            return 0.0
        may_be_inside = True
        # Open the coarser piece. Its nearer child goes on top, to find a contact soon.
        opens_a = b.children == 0 or (a.children > 0 and a.coarseness > b.coarseness)
        opened = a if opens_a else b
        for k in range(int(opened.children)):
            child = int(opened.first_child) + k
            top += 1
            i, j = (child, j) if opens_a else (i, child)
            pending[top] = _test_of(a_pieces, i, b_pieces, j, poses, pose_count)
            if k == 1 and pending[top].box_gap > pending[top - 1].box_gap:
                pending[top], pending[top - 1] = pending[top - 1], pending[top]
    if may_be_inside and pose_count == 1 and _one_is_inside(a_tree, b_tree, poses[0]):
        return 0.0
    return far


@inlined
def _push_voxels(
    pieces: Pointer, first: int, planes: Pointer, far: float, pending: Pointer, top: int
) -> int:
    """Push those of two siblings that the planes do not rule out, the nearer on top."""
    unknown = triple(0.0, 0.0, 0.0)
    lower = _Test(0, first, gap_to(planes, pieces[first]), unknown)
    upper = _Test(0, first + 1, gap_to(planes, pieces[first + 1]), unknown)
    if upper.box_gap > lower.box_gap:
        lower, upper = upper, lower
    pending[top + 1] = lower
    top += lower.box_gap < far
    pending[top + 1] = upper
    return top + int(upper.box_gap < far)


@inlined
def _test_of(
    a_pieces: Pointer, i: int, b_pieces: Pointer, j: int, poses: Pointer, pose_count: int
) -> _Test:
    """Compare the boxes of two pieces, along the direction from b's box to a's centre."""
    a = a_pieces[i]
    b = b_pieces[j]
    first = dot(poses[0].R, a.centre) + poses[0].p - b.centre
    last = dot(poses[pose_count - 1].R, a.centre) + poses[pose_count - 1].p - b.centre
    middle = 0.5 * (first + last)
    v = from_box(middle, b.half) + 1e-3 * middle + 1e-12  # which is never zero
    gap = dot(v, first) - dot(abs(dot(transpose(poses[0].R), v)), a.half)
    if pose_count > 1:
        gap = min(gap, dot(v, last) - dot(abs(dot(transpose(poses[1].R), v)), a.half))
    gap = (gap - dot(abs(v), b.half)) / math.sqrt(dot(v, v))
    return _Test(i, j, gap - a.disc - a.ball - b.disc - b.ball, v)


@inlined
def _one_is_inside(a_tree: Pointer, b_tree: Pointer, T_b_a: RigidPose) -> bool:
    """The surfaces must be apart, so that any point of a solid stands for all of it."""
    R, p = T_b_a
    of_a = _any_point(a_tree)
    of_b = _any_point(b_tree)
    return contains(b_tree, dot(R, of_a) + p) or contains(a_tree, dot(transpose(R), of_b - p))


@inlined
def _any_point(tree: Pointer) -> Vector:
    piece = view(tree, 0, PIECE)[0]
    while piece.children and not piece.points:  # a box around voxels
        piece = view(tree, 0, PIECE)[int(piece.first_child)]
    return support(tree, piece, triple(1.0, 0.0, 0.0))
