"""The broad phase, compiled: where the bodies are, and which pairs may come close along a path.

A frame is the root, or the child of a moving joint with all that is fixed to it. Poses are 3×4.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, entry, indices, inlined, kernel, packed

Indices = NDArray[np.int64]

# A row of `frames` or of `bodies` starts with its pose in a parent frame, and that frame's index.
PARENT = 12
# A frame then moves along or about its z by multiplier · positions[variable] + offset.
PRISMATIC, VARIABLE, MULTIPLIER, OFFSET = 13, 14, 15, 16
# A body has a bounding box.
CENTRE, HALF = 13, 16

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
    k = len(path)
    for p in range(len(pairs)):
        first[p], travel[p, 0], safe_until[p] = k, 0.0, -1.0
    for row in range(k):
        next_row = min(row + 1, k - 1)
        _inner_body_poses(frames, bodies, positions, columns, path, T_frames, T_bodies, float(row))
        for b in range(len(bodies)):
            _bound_motion(
                frames, bodies, columns, path, T_frames, T_bodies, row, next_row, b, moves
            )
        for p in range(len(pairs)):
            a, b, common = pairs[p, 0], pairs[p, 1], pairs[p, 2]
            travel[p, next_row] = travel[p, row] + moves[a, common] + moves[b, common]
            if first[p] == k and not travel[p, next_row] <= safe_until[p]:
                gap = max(_box_gap(bodies, T_bodies, a, b), _box_gap(bodies, T_bodies, b, a))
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
    """Fill T_frames and T_bodies, in the root, for a fractional row of the path.

    `columns` gives each variable's column of the path, or -1 if it stays at `positions`.
    """
    row = int(at)
    next_row = min(row + 1, len(path) - 1)
    for r in range(3):
        for c in range(4):
            T_frames[0, r, c] = r == c
    for f in range(1, len(frames)):
        _compose(T_frames, frames, T_frames, f)
        variable = int(frames[f, VARIABLE])
        q, c = positions[variable], columns[variable]
        if c >= 0:
            q = path[row, c] + (at - row) * (path[next_row, c] - path[row, c])
        value = frames[f, MULTIPLIER] * q + frames[f, OFFSET]
        cos, sin = math.cos(value), math.sin(value)
        for r in range(3):
            if frames[f, PRISMATIC]:
                T_frames[f, r, 3] += value * T_frames[f, r, 2]
            else:
                x, y = T_frames[f, r, 0], T_frames[f, r, 1]
                T_frames[f, r, 0], T_frames[f, r, 1] = cos * x + sin * y, cos * y - sin * x
    for b in range(len(bodies)):
        _compose(T_frames, bodies, T_bodies, b)


body_poses = entry(*_ROBOT, FLOAT)(_body_poses)
_inner_body_poses = kernel(_body_poses)


@inlined
def _compose(T_frames: Array, table: Array, T: Array, i: int) -> None:
    """T[i] = (the pose of row i's parent) · (its pose in the parent)."""
    parent = int(table[i, PARENT])
    for r in range(3):
        x, y, z = T_frames[parent, r, 0], T_frames[parent, r, 1], T_frames[parent, r, 2]
        for c in range(4):
            T[i, r, c] = x * table[i, c] + y * table[i, 4 + c] + z * table[i, 8 + c]
        T[i, r, 3] += T_frames[parent, r, 3]


@inlined
def _bound_motion(
    frames: Array,
    bodies: Array,
    columns: Indices,
    path: Array,
    T_frames: Array,
    T_bodies: Array,
    row: int,
    next_row: int,
    b: int,
    moves: Array,
) -> None:
    """moves[b, f]: how far any point of body b goes between two rows, seen from frame f above it.

    A turn moves it by the angle times its distance from the axis, and that distance can grow
    by no more than the joints further out move it meanwhile.
    """
    radius = math.sqrt(bodies[b, HALF] ** 2 + bodies[b, HALF + 1] ** 2 + bodies[b, HALF + 2] ** 2)
    f, moved = int(bodies[b, PARENT]), 0.0
    moves[b, f] = moved
    while f > 0:
        c = columns[int(frames[f, VARIABLE])]
        step = abs(frames[f, MULTIPLIER] * (path[next_row, c] - path[row, c])) if c >= 0 else 0.0
        if step > 0 and not frames[f, PRISMATIC]:
            x = y = 0.0
            for r in range(3):
                offset = _centre(bodies, T_bodies, b, r) - T_frames[f, r, 3]
                x, y = x + offset * T_frames[f, r, 0], y + offset * T_frames[f, r, 1]
            step *= math.sqrt(x * x + y * y) + radius + moved
        f, moved = int(frames[f, PARENT]), moved + step
        moves[b, f] = moved


@inlined
def _box_gap(bodies: Array, T: Array, a: int, b: int) -> float:
    """The widest gap between two bounding boxes along an axis of the first."""
    x = _centre(bodies, T, b, 0) - _centre(bodies, T, a, 0)
    y = _centre(bodies, T, b, 1) - _centre(bodies, T, a, 1)
    z = _centre(bodies, T, b, 2) - _centre(bodies, T, a, 2)
    widest = -math.inf
    for i in range(3):
        gap = abs(x * T[a, 0, i] + y * T[a, 1, i] + z * T[a, 2, i]) - bodies[a, HALF + i]
        for j in range(3):
            cosine = T[a, 0, i] * T[b, 0, j] + T[a, 1, i] * T[b, 1, j] + T[a, 2, i] * T[b, 2, j]
            gap -= abs(cosine) * bodies[b, HALF + j]
        widest = max(widest, gap)
    return widest


@inlined
def _centre(bodies: Array, T: Array, b: int, r: int) -> float:
    """Coordinate r of the centre of a body's box."""
    x, y, z = bodies[b, CENTRE], bodies[b, CENTRE + 1], bodies[b, CENTRE + 2]
    return float(T[b, r, 0] * x + T[b, r, 1] * y + T[b, r, 2] * z + T[b, r, 3])
