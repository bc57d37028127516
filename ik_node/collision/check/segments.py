"""A compiled, conservative check of a straight segment in joint space, for the planner.

Each lane samples the middle of one of several equal intervals of the segment. If a pair of bodies
is further apart there than it can move within the interval, that interval is proved collision-free
for the pair. The other intervals are subdivided in the same way, for the unproved pairs only.
Bounding spheres and boxes decide most pairs.
"""

from typing import NamedTuple

from ik_node.collision.check.broad import BODY_ROW, BodyRow
from ik_node.collision.check.pieces import PIECE
from ik_node.collision.check.separation import TOO_CLOSE, PackedTree, from_box, unproved_lanes
from ik_node.model.algebra import dot, product, transpose
from ik_node.model.frames import FRAME, ROOT, Indices, frame_pose
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, entry, indices, inlined, kernel, packed
from ik_node.simd.lanes import (
    LANES,
    MATRICES,
    VECTORS,
    WIDTH,
    Lanes,
    Matrix,
    Vector,
    bits,
    lane_numbers,
    lanes,
    maximum,
    minimum,
    sqrt,
)
from ik_node.simd.memory import INDEX, NUMBER, VECTOR, Pointer, layout, stack, view

# Two distances in metres, beyond a pair's clearance. Their difference is the shortest step.
_PROVED = 0.00101  # along the whole segment: slightly more than the path check requires
_SAMPLED = 0.00117  # at each sample: slightly less than a collision-free solution has

_RAMP = 0.05  # m of extra clearance per radian from the path's nearest end, which may have none
_MAX_WORK = 20_000_000  # points and pairs, or about 0.1 s; then the segment counts as blocked
DEPTH = 16  # the most levels of subdivision


class SegmentHeader(NamedTuple):
    """The numbers of records that follow it in the table.

    They come in this order: each `Frame`, each `BodyRow`, each body's `PieceLocation`, each `Pair`.
    """

    frames: float
    bodies: float
    pairs: float


class PieceLocation(NamedTuple):
    """The radius of a body's bounding sphere, and where its `PieceTree` starts in `shapes`."""

    radius: float
    pieces: float
    points: float


class Pair(NamedTuple):
    a: float
    b: float
    common: float  # the last frame that carries both
    clearance: float
    keeps_extra: float  # 1 if it must keep the extra clearance, else 0


class Poses(NamedTuple):
    """T_root_frame of every frame, and how far its joint moves to either side of the sample."""

    R: Pointer
    p: Pointer
    step: Pointer


HEADER = layout(SegmentHeader)
PIECE_LOCATION = layout(PieceLocation)
PAIR = layout(Pair)


@entry(packed(1), packed(1), packed(2), indices(2), packed(1), packed(1), FLOAT, nogil=True)
def load_is_free(
    table: Array, shapes: Array, ends: Array, unproved: Indices, a: Array, b: Array, extra: float
) -> bool:
    """Whether the segment from a to b is collision-free, given that one of its ends is.

    It must also keep about `extra` metres beyond the clearances. `ends` are the path's start and
    goals. `unproved` is scratch space, (DEPTH + 1) × pairs.
    """
    starts = stack(DEPTH, NUMBER)  # for each depth, where its first interval starts
    pending = stack(DEPTH, INDEX)  # for each depth, a bit for each interval still to subdivide
    for pair in range(unproved.shape[1]):
        unproved[0, pair] = 1
    depth = 0
    lane = 0
    start = 0.0
    length = 1.0 / WIDTH  # of one interval, as a fraction of the segment
    work = 0
    while True:
        t = start + length * (lane_numbers() + 0.5)
        found, more = _sample(
            table, shapes, ends, a, b, t, length / 2, extra, unproved, depth, lane
        )
        work += more
        if found == TOO_CLOSE or work > _MAX_WORK or depth == DEPTH - 1:
            return False
        starts[depth] = start
        pending[depth] = found
        while not pending[depth]:
            if depth == 0:
                return True
            depth -= 1
            length *= WIDTH
        lane = WIDTH - 1  # start at the far end, where a collision is more likely
        while not pending[depth] >> lane:
            lane -= 1
        pending[depth] ^= 1 << lane
        start = starts[depth] + lane * length
        depth += 1
        length /= WIDTH


@kernel
def _sample(
    table: Array,
    shapes: Array,
    ends: Array,
    a: Array,
    b: Array,
    t: Lanes,
    reach: float,
    extra: float,
    unproved: Indices,
    depth: int,
    lane: int,
) -> tuple[int, int]:
    """Test the intervals t ± reach, for the pairs that have bit `lane` set in unproved[depth].

    It fills unproved[depth + 1], and returns that row's union (or TOO_CLOSE) and the work done.
    """
    header = view(table, 0, HEADER)
    count = header[0]
    frames = view(header, 1, FRAME)
    bodies = view(frames, int(count.frames), BODY_ROW)
    locations = view(bodies, int(count.bodies), PIECE_LOCATION)
    pairs = view(locations, int(count.bodies), PAIR)

    n = int(count.frames)
    poses = Poses(stack(n, MATRICES), stack(n, VECTORS), stack(n, NUMBER))
    _pose_frames(frames, n, a, b, t, reach, poses)
    ramped_extra = minimum(_RAMP * _distance_from(ends, a, b, t), extra)
    moves_x = stack(n, LANES)
    moves_y = stack(n, LANES)
    union = 0
    work = int(count.pairs + 20 * count.frames)
    posed = -1  # the body that R_x, centre_x and moves_x belong to
    R_x, centre_x = poses.R[ROOT], poses.p[ROOT]
    for i in range(int(count.pairs)):
        unproved[depth + 1, i] = 0
        if not unproved[depth, i] >> lane & 1:
            continue
        pair = pairs[i]
        x, y = bodies[int(pair.a)], bodies[int(pair.b)]
        tree_x, tree_y = locations[int(pair.a)], locations[int(pair.b)]
        common = int(pair.common)
        if pair.a != posed:
            posed = int(pair.a)
            R_x, centre_x = _pose_body(x, poses)
            _bound_motion(frames, poses, int(x.frame), centre_x, tree_x.radius, moves_x)
        R_y, centre_y = _pose_body(y, poses)
        travel = moves_x[common]
        if y.frame != common:
            _bound_motion(frames, poses, int(y.frame), centre_y, tree_y.radius, moves_y)
            travel += moves_y[common]
        least = pair.clearance + _SAMPLED + pair.keeps_extra * ramped_extra
        enough = maximum(pair.clearance + _PROVED + travel, least)

        # In the axes of y, test its box against x's sphere, then against x's box. Then the shapes.
        offset = dot(transpose(R_y), centre_x - centre_y)
        away = from_box(offset, y.half)
        distance = sqrt(dot(away, away))
        if not bits(distance - tree_x.radius < enough):
            continue
        R = product(transpose(R_y), R_x)
        gap = distance - dot(abs(dot(transpose(R), away)), x.half) / (distance + 1e-30)
        found = bits(gap < enough)
        if bits((gap < least) | (gap < enough) & (distance > enough)):
            p = offset + y.centre - dot(R, x.centre)
            found, more = unproved_lanes(
                _tree(tree_x, shapes), _tree(tree_y, shapes), R, p, least, enough
            )
            work += more
            if found == TOO_CLOSE:
                return TOO_CLOSE, work
        unproved[depth + 1, i] = found
        union |= found
    return union, work


@inlined
def _pose_frames(
    frames: Pointer, count: int, a: Array, b: Array, t: Lanes, reach: float, poses: Poses
) -> None:
    """Fill `poses` for the configurations a + t·(b − a)."""
    poses.R[ROOT] = lanes(frames[ROOT].rotation)
    poses.p[ROOT] = lanes(frames[ROOT].position)
    for f in range(1, count):
        frame = frames[f]
        parent = int(frame.parent)
        j = int(frame.variable)
        value = frame.multiplier * (a[j] + t * (b[j] - a[j])) + frame.offset
        poses.R[f], poses.p[f] = frame_pose(frame, poses.R[parent], poses.p[parent], value)
        poses.step[f] = abs(frame.multiplier * (b[j] - a[j])) * reach


@inlined
def _distance_from(ends: Array, a: Array, b: Array, t: Lanes) -> Lanes:
    """The distance in joint space from a + t·(b − a) to the nearest row of `ends`."""
    nearest = lanes(1e30)
    for i in range(len(ends)):
        squares = lanes(0.0)
        for j in range(len(a)):
            difference = a[j] + t * (b[j] - a[j]) - ends[i, j]
            squares += difference * difference
        nearest = minimum(squares, nearest)
    return sqrt(nearest)


@inlined
def _pose_body(body: BodyRow, poses: Poses) -> tuple[Matrix, Vector]:
    """A body's rotation and the centre of its box, in the root link."""
    f = int(body.frame)
    centre = body.position + dot(body.rotation, body.centre)
    if f == ROOT:
        return lanes(body.rotation), lanes(centre)
    return product(poses.R[f], body.rotation), poses.p[f] + dot(poses.R[f], centre)


@inlined
def _bound_motion(
    frames: Pointer, poses: Poses, f: int, centre: Vector, radius: float, moves: Pointer
) -> None:
    """Bound in moves[g] how far any point of a sphere on frame f moves relative to ancestor g.

    The bound is the same as in the broad phase.
    """
    moved = moves[f] = lanes(0.0)
    while f != ROOT:
        lever = lanes(1.0)
        if not frames[f].prismatic:
            x = dot(centre - poses.p[f], poses.R[f].x)
            y = dot(centre - poses.p[f], poses.R[f].y)
            lever = sqrt(x * x + y * y) + radius + moved
        moved = moved + poses.step[f] * lever
        f = int(frames[f].parent)
        moves[f] = moved


@inlined
def _tree(location: PieceLocation, shapes: Array) -> PackedTree:
    pieces = view(shapes, int(location.pieces), PIECE)
    return PackedTree(pieces, view(shapes, int(location.points), VECTOR))
