"""A compiled, conservative check of a straight segment in joint space, for the planner.

The lanes sample a segment evenly. A pair of bodies that is further apart at a sample than it can
move within that lane's share is proved free there. The shares in which a pair is not are divided
in the same way, for those pairs alone. Bounding spheres and boxes settle most pairs.
"""

from typing import NamedTuple

from ik_node.collision.check.broad import Indices
from ik_node.collision.check.pieces import PIECE
from ik_node.collision.check.separation import TOO_CLOSE, Shape, from_box, unproved_lanes
from ik_node.model.algebra import dot, product, sincos, transpose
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
    triple,
)
from ik_node.simd.memory import INDEX, MATRIX, NUMBER, VECTOR, Pointer, layout, stack, view

# Metres beyond a pair's clearance. What is proved is a little more than the path check asks, and
# what a sample needs is a little less than a free answer has. The difference is the shortest step.
_PROVED, _SAMPLED = 0.00101, 0.00117
_RAMP = 0.05  # m of room for each radian from the nearest end of the path, which may have none
_MAX_WORK = 20_000_000  # points and pairs: up to about 0.1 s. Then a segment counts as blocked.
DEPTH = 16  # divisions of a segment, at the most


class Header(NamedTuple):
    """The numbers of records that follow it, in this order."""

    frames: float
    bodies: float
    pairs: float


class Frame(NamedTuple):
    """Its pose in its parent, then a motion along or about z by rate·q[column] + offset."""

    rotation: Matrix
    position: Vector
    parent: float
    prismatic: float
    column: float
    rate: float
    offset: float


class Body(NamedTuple):
    """Its pose in a frame, its bounding box and sphere, and where its tree lies in `shapes`."""

    rotation: Matrix
    position: Vector
    frame: float
    centre: Vector
    half: Vector
    radius: float
    pieces: float
    points: float


class Pair(NamedTuple):
    a: float
    b: float
    common: float  # the last frame that carries both
    clearance: float
    roomy: float  # 1 if it keeps the room that is asked for, else 0


class Poses(NamedTuple):
    """T_root_frame of every frame, and how far its joint moves to either side of the sample."""

    R: Pointer
    p: Pointer
    step: Pointer


HEADER, PAIR = layout(Header), layout(Pair)
FRAME = layout(Frame, rotation=MATRIX, position=VECTOR)
BODY = layout(Body, rotation=MATRIX, position=VECTOR, centre=VECTOR, half=VECTOR)


@entry(packed(1), packed(1), packed(2), indices(2), packed(1), packed(1), FLOAT, nogil=True)
def load_is_free(
    table: Array, shapes: Array, ends: Array, unproved: Indices, a: Array, b: Array, room: float
) -> bool:
    """Whether the segment ab is free, given that a or b is, with about `room` metres to spare.

    `ends` are the start and the goals. `unproved` is scratch space, (DEPTH + 1) × pairs.
    """
    starts, pending = stack(DEPTH, NUMBER), stack(DEPTH, INDEX)
    for pair in range(unproved.shape[1]):
        unproved[0, pair] = 1
    depth, lane, start, share, work = 0, 0, 0.0, 1.0 / WIDTH, 0
    while True:
        t = start + share * (lane_numbers() + 0.5)
        found, more = _sample(table, shapes, ends, a, b, t, share / 2, room, unproved, depth, lane)
        work += more
        if found == TOO_CLOSE or work > _MAX_WORK or depth == DEPTH - 1:
            return False
        starts[depth], pending[depth] = start, found
        while not pending[depth]:
            if depth == 0:
                return True
            depth, share = depth - 1, share * WIDTH
        lane = WIDTH - 1  # from the far end, where a collision is likelier
        while not pending[depth] >> lane:
            lane -= 1
        pending[depth] ^= 1 << lane
        depth, start, share = depth + 1, starts[depth] + lane * share, share / WIDTH


@kernel
def _sample(
    table: Array,
    shapes: Array,
    ends: Array,
    a: Array,
    b: Array,
    t: Lanes,
    reach: float,
    room: float,
    unproved: Indices,
    depth: int,
    lane: int,
) -> tuple[int, int]:
    """Test, for t ± reach, the pairs that have bit `lane` in unproved[depth], and fill the next
    row. Returns the union of that row, or TOO_CLOSE; and the work done."""
    header = view(table, 0, HEADER)
    count, frames = header[0], view(header, 1, FRAME)
    bodies = view(frames, int(count.frames), BODY)
    pairs = view(bodies, int(count.bodies), PAIR)

    n = int(count.frames)
    poses = Poses(stack(n, MATRICES), stack(n, VECTORS), stack(n, NUMBER))
    _place_frames(frames, n, a, b, t, reach, poses)
    spare = minimum(_RAMP * _distance_from(ends, a, b, t), room)
    moves, other_moves = stack(n, LANES), stack(n, LANES)
    placed, union, work = -1, 0, int(count.pairs + 20 * count.frames)
    R_a, centre_a = poses.R[0], poses.p[0]
    for i in range(int(count.pairs)):
        unproved[depth + 1, i] = 0
        if not unproved[depth, i] >> lane & 1:
            continue
        pair = pairs[i]
        x, y, common = bodies[int(pair.a)], bodies[int(pair.b)], int(pair.common)
        if pair.a != placed:
            placed, (R_a, centre_a) = int(pair.a), _place(x, poses)
            _bound_motion(frames, poses, int(x.frame), centre_a, x.radius, moves)
        R_b, centre_b = _place(y, poses)
        travel = moves[common]
        if y.frame != common:
            _bound_motion(frames, poses, int(y.frame), centre_b, y.radius, other_moves)
            travel += other_moves[common]
        least = pair.clearance + _SAMPLED + pair.roomy * spare
        enough = maximum(pair.clearance + _PROVED + travel, least)

        # In the axes of b: a's sphere against b's box, then a's box, then the shapes.
        offset = dot(transpose(R_b), centre_a - centre_b)
        away = from_box(offset, y.half)
        distance = sqrt(dot(away, away))
        if not bits(distance - x.radius < enough):
            continue
        R = product(transpose(R_b), R_a)
        gap = distance - dot(abs(dot(transpose(R), away)), x.half) / (distance + 1e-30)
        found = bits(gap < enough)
        if bits((gap < least) | (gap < enough) & (distance > enough)):
            p = offset + y.centre - dot(R, x.centre)
            found, more = unproved_lanes(_shape(x, shapes), _shape(y, shapes), R, p, least, enough)
            work += more
            if found == TOO_CLOSE:
                return TOO_CLOSE, work
        unproved[depth + 1, i] = found
        union |= found
    return union, work


@inlined
def _place_frames(
    frames: Pointer, count: int, a: Array, b: Array, t: Lanes, reach: float, poses: Poses
) -> None:
    poses.R[0], poses.p[0] = lanes(frames[0].rotation), lanes(frames[0].position)
    for f in range(1, count):
        frame = frames[f]
        parent, j = int(frame.parent), int(frame.column)
        R = product(poses.R[parent], frame.rotation)
        p = poses.p[parent] + dot(poses.R[parent], frame.position)
        value = frame.rate * (a[j] + t * (b[j] - a[j])) + frame.offset
        if frame.prismatic:
            p += R.z * value
        else:
            s, c = sincos(value)
            R = triple(R.x * c + R.y * s, R.y * c - R.x * s, R.z)
        poses.R[f], poses.p[f], poses.step[f] = R, p, abs(frame.rate * (b[j] - a[j])) * reach


@inlined
def _distance_from(ends: Array, a: Array, b: Array, t: Lanes) -> Lanes:
    nearest = lanes(1e30)
    for i in range(len(ends)):
        squares = lanes(0.0)
        for j in range(len(a)):
            apart = a[j] + t * (b[j] - a[j]) - ends[i, j]
            squares += apart * apart
        nearest = minimum(squares, nearest)
    return sqrt(nearest)


@inlined
def _place(body: Body, poses: Poses) -> tuple[Matrix, Vector]:
    """A body's rotation and the centre of its box, in the root."""
    f, centre = int(body.frame), body.position + dot(body.rotation, body.centre)
    if f == 0:
        return lanes(body.rotation), centre
    return product(poses.R[f], body.rotation), poses.p[f] + dot(poses.R[f], centre)


@inlined
def _bound_motion(
    frames: Pointer, poses: Poses, f: int, centre: Vector, radius: float, moves: Pointer
) -> None:
    """moves[g]: how far any point of a sphere on frame f may go, seen from frame g above it.

    The bound is that of the broad phase.
    """
    moved = moves[f] = lanes(0.0)
    while f > 0:
        lever = lanes(1.0)
        if not frames[f].prismatic:
            x, y = dot(centre - poses.p[f], poses.R[f].x), dot(centre - poses.p[f], poses.R[f].y)
            lever = sqrt(x * x + y * y) + radius + moved
        f, moved = int(frames[f].parent), moved + poses.step[f] * lever
        moves[f] = moved


@inlined
def _shape(body: Body, shapes: Array) -> Shape:
    return Shape(view(shapes, int(body.pieces), PIECE), view(shapes, int(body.points), VECTOR))
