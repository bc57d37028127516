"""The compiled broad phase: the bodies' poses, and which pairs may come close along a path.

`frames` has the rows of the robot's `FrameTable`, and `bodies` has a `BodyRow` for each body. Poses
are 3×4 matrices in the root link.
"""

import math
from typing import NamedTuple

from ik_node.model.frames import FRAME, ROOT, Indices, fill_frame_pose, fill_root_pose
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, entry, indices, inlined, kernel, packed
from ik_node.simd.lanes import Matrix, Vector
from ik_node.simd.memory import MATRIX, VECTOR, Pointer, layout, view


class BodyRow(NamedTuple):
    """A body's pose in its frame, and its bounding box in its own axes."""

    rotation: Matrix
    position: Vector
    frame: float
    centre: Vector
    half: Vector  # the half lengths


BODY_ROW = layout(BodyRow, rotation=MATRIX, position=VECTOR, centre=VECTOR, half=VECTOR)

# The types of the arguments that both entries begin with.
_ROBOT = (packed(2), packed(2), packed(1), indices(1), packed(2), packed(3), packed(3))


@entry(*_ROBOT, indices(2), packed(1), packed(2), packed(2), packed(1), indices(1))
def find_close_pairs(
    frames: Array,
    bodies: Array,
    positions: Array,
    columns: Indices,
    path: Array,
    T_frames: Array,
    T_bodies: Array,
    pairs: Indices,
    required: Array,
    moves: Array,
    travel: Array,
    safe_until: Array,
    first: Indices,
) -> None:
    """Fill `first` and `travel` for each pair (body, body, their last common frame).

    `first` is the first row from which their boxes may come closer than `required`, or len(path).
    `travel` bounds, for each row, how far they have moved relative to each other by then.
    The poses are left at the last row. `moves` and `safe_until` (metres) are scratch space.
    """
    frame_records = view(frames, 0, FRAME)
    boxes = view(bodies, 0, BODY_ROW)
    k = len(path)
    for p in range(len(pairs)):
        first[p] = k
        travel[p, 0] = 0.0
        safe_until[p] = -1.0
    for row in range(k):
        next_row = min(row + 1, k - 1)
        _inner_body_poses(frames, bodies, positions, columns, path, T_frames, T_bodies, float(row))
        for b in range(len(bodies)):
            _bound_motion(
                frame_records, boxes, columns, path, T_frames, T_bodies, row, next_row, b, moves
            )
        for p in range(len(pairs)):
            a, b = pairs[p, 0], pairs[p, 1]
            common = pairs[p, 2]
            travel[p, next_row] = travel[p, row] + moves[a, common] + moves[b, common]
            if first[p] == k and not travel[p, next_row] <= safe_until[p]:
                gap = max(_box_gap(boxes, T_bodies, a, b), _box_gap(boxes, T_bodies, b, a))
                safe_until[p] = travel[p, row] + gap - required[p]
                if not travel[p, next_row] <= safe_until[p]:
                    first[p] = row


def _body_poses(
    frames: Array,
    bodies: Array,
    positions: Array,
    columns: Indices,
    path: Array,
    T_frames: Array,
    T_bodies: Array,
    at: float,
) -> None:
    """Fill T_frames and T_bodies for a fractional row of the path.

    `columns` gives each variable's column of the path, or -1 if it stays at `positions`.
    """
    row = int(at)
    next_row = min(row + 1, len(path) - 1)
    frame_records = view(frames, 0, FRAME)
    fill_root_pose(T_frames)
    for f in range(1, len(frames)):
        variable = int(frame_records[f].variable)
        q = positions[variable]
        c = columns[variable]
        if c >= 0:
            q = path[row, c] + (at - row) * (path[next_row, c] - path[row, c])
        fill_frame_pose(frame_records, f, q, T_frames)
    for b in range(len(bodies)):
        body = view(bodies, 0, BODY_ROW)[b]
        f = int(body.frame)
        for r in range(3):
            T_bodies[b, r, 0] = _rotated(T_frames, f, body.rotation.x, r)
            T_bodies[b, r, 1] = _rotated(T_frames, f, body.rotation.y, r)
            T_bodies[b, r, 2] = _rotated(T_frames, f, body.rotation.z, r)
            T_bodies[b, r, 3] = _transformed(T_frames, f, body.position, r)


body_poses = entry(*_ROBOT, FLOAT)(_body_poses)
_inner_body_poses = kernel(_body_poses)


@inlined
def _bound_motion(
    frames: Pointer,
    boxes: Pointer,
    columns: Indices,
    path: Array,
    T_frames: Array,
    T_bodies: Array,
    row: int,
    next_row: int,
    b: int,
    moves: Array,
) -> None:
    """Bound in moves[b, f] how far any point of body b moves between two rows, relative to frame f.

    A revolute joint moves a point by the angle times the point's distance from the axis. That
    distance can grow by no more than the joints further from the root move the point meanwhile.
    """
    box = boxes[b]
    radius = math.sqrt(box.half.x**2 + box.half.y**2 + box.half.z**2)
    f = int(box.frame)
    moved = 0.0
    moves[b, f] = moved
    while f != ROOT:
        frame = frames[f]
        c = columns[int(frame.variable)]
        step = abs(frame.multiplier * (path[next_row, c] - path[row, c])) if c >= 0 else 0.0
        if step > 0 and not frame.prismatic:
            x = y = 0.0  # the box's centre in the frame
            for r in range(3):
                offset = _transformed(T_bodies, b, box.centre, r) - T_frames[f, r, 3]
                x += offset * T_frames[f, r, 0]
                y += offset * T_frames[f, r, 1]
            step *= math.sqrt(x * x + y * y) + radius + moved
        moved += step
        f = int(frame.parent)
        moves[b, f] = moved


@inlined
def _box_gap(boxes: Pointer, T: Array, a: int, b: int) -> float:
    """The widest gap between two bounding boxes along an axis of the first."""
    centre_a, centre_b = boxes[a].centre, boxes[b].centre
    x = _transformed(T, b, centre_b, 0) - _transformed(T, a, centre_a, 0)
    y = _transformed(T, b, centre_b, 1) - _transformed(T, a, centre_a, 1)
    z = _transformed(T, b, centre_b, 2) - _transformed(T, a, centre_a, 2)
    half_a = (boxes[a].half.x, boxes[a].half.y, boxes[a].half.z)
    half_b = (boxes[b].half.x, boxes[b].half.y, boxes[b].half.z)
    widest = -math.inf
    for i in range(3):
        gap = abs(x * T[a, 0, i] + y * T[a, 1, i] + z * T[a, 2, i]) - half_a[i]
        for j in range(3):
            cosine = T[a, 0, i] * T[b, 0, j] + T[a, 1, i] * T[b, 1, j] + T[a, 2, i] * T[b, 2, j]
            gap -= abs(cosine) * half_b[j]
        widest = max(widest, gap)
    return widest


@inlined
def _rotated(T: Array, i: int, vector: Vector, r: int) -> float:
    """Coordinate r of a vector after the rotation of T[i]."""
    return float(T[i, r, 0] * vector.x + T[i, r, 1] * vector.y + T[i, r, 2] * vector.z)


@inlined
def _transformed(T: Array, i: int, point: Vector, r: int) -> float:
    """Coordinate r of a point after the transform T[i]."""
    return float(_rotated(T, i, point, r) + T[i, r, 3])
