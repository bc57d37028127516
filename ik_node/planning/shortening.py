"""Shortening a collision-free path, by passes of changes that each keep it collision-free.

The cost of a segment stands for the time that it takes, which its slowest joint decides. The other
joints count a little too, so that none of them swings out just because it has the time.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ik_node.model.poses import Array
from ik_node.planning.edges import edge_is_free, make_node
from ik_node.planning.free_space import (
    EXTRA_CLEARANCES,
    SPACE_TABLE,
    FreeSpace,
    SpaceTable,
    collides,
    interpolate,
)
from ik_node.simd.compiled import FLOAT, INTEGER, entry, inlined, kernel, packed
from ik_node.simd.memory import NUMBER, Pointer, stack, view

_SLOWEST_JOINT = 0.6  # its share of the cost; the Euclidean length has the rest


class Patience(NamedTuple):
    """When to stop. Both are shares of the path's cost."""

    min_gain: float  # what a change must save, to be worth its check
    min_gain_of_pass: float  # what a pass must save, for another to follow


def cost(corners: Array, speeds: Array) -> float:
    """Roughly the seconds that a path takes with the joints at these speeds."""
    times = np.abs(np.diff(corners, axis=0)) / speeds
    euclidean = np.linalg.norm(times, axis=1).sum()
    return float(_SLOWEST_JOINT * times.max(axis=1).sum() + (1 - _SLOWEST_JOINT) * euclidean)


def shortened(
    space: FreeSpace,
    corners: Array,
    extra_clearance: float,
    speeds: Array,
    patience: Patience,
    timed_out: Callable[[], bool],
) -> Array:
    """Shorten a path that keeps this extra clearance. After the timeout, nothing more changes."""
    rows = np.empty((len(corners), len(speeds) + 1))
    rows[:, :-1] = corners
    rows[:, -1] = extra_clearance
    gain = 1.0
    is_first = True
    while gain > patience.min_gain_of_pass and not timed_out():
        room = np.concatenate([rows, rows])
        count, gain = load_pass()(
            space.table, 1 / speeds, room, len(rows), is_first, patience.min_gain
        )
        rows = room[:count]
        is_first = False
    return rows[:, :-1].copy()


class _Polyline(NamedTuple):
    """Each row has a corner, and then the extra clearance of the segment that begins there.

    A new segment must keep as much as the best segment that it replaces. So a narrow passage does
    not make the rest of the path graze its obstacles.
    """

    space: SpaceTable
    paces: Pointer  # each joint's seconds per radian or metre
    rows: Pointer
    n: int


@entry(packed(1), packed(1), packed(2), INTEGER, INTEGER, FLOAT, nogil=True)
def load_pass(
    table: Array, paces: Array, rows: Array, count: int, is_first: int, min_gain: float
) -> tuple[int, float]:
    """Returns the new number of corners, and the share of the cost that it has saved.

    `rows` must have room for twice as many corners.
    """
    space = view(table, 0, SPACE_TABLE)[0]
    path = _Polyline(space, view(paces, 0, NUMBER), view(rows, 0, NUMBER), len(paces))
    if is_first:
        _measure_clearances(path, count)
        count = _skip_corners(path, count)
    before = _whole_cost(path, count)
    for i in range(1, count - 1):
        _straighten_joints(path, i, min_gain * before)
    count = _skip_corners(path, count)
    for i in range(count - 2, 0, -1):
        count = _cut_corner(path, count, i, min_gain * before)
    count = _skip_corners(path, count)
    return count, 1 - _whole_cost(path, count) / before


@inlined
def _measure_clearances(path: _Polyline, count: int) -> None:
    """Raise each segment's extra clearance to the largest that it has."""
    for i in range(count - 1):
        a = _corner(path, i)
        for extra in EXTRA_CLEARANCES:
            if extra > a[path.n] and edge_is_free(path.space, a, _corner(path, i + 1), extra):
                a[path.n] = extra


@kernel
def _skip_corners(path: _Polyline, count: int) -> int:
    """Go from each corner straight to the last one that can be reached directly."""
    i = 0
    while i < count - 2:
        a = _corner(path, i)
        for j in range(count - 1, i + 1, -1):
            extra = 0.0
            for k in range(i, j):
                extra = max(extra, _corner(path, k)[path.n])
            if _is_free_shortcut(path, a, _corner(path, j), extra):
                a[path.n] = extra
                count = _move_corners(path, j, i + 1, count)
                break
        i += 1
    return count


@inlined
def _straighten_joints(path: _Polyline, i: int, min_gain: float) -> None:
    """Move a corner towards its chord, one joint at a time. Few joints need the detour."""
    n = path.n
    a = _corner(path, i - 1)
    q = _corner(path, i)
    b = _corner(path, i + 1)
    moved = stack(n, NUMBER)
    bulge = stack(n, NUMBER)
    old_cost = _cost(path, a, q) + _cost(path, q, b)
    interpolate(a, b, _cost(path, a, q) / old_cost, moved, n)
    for j in range(n):
        bulge[j] = q[j] - moved[j]
    for _ in range(n):
        joint = 0  # the one with the largest bulge that is left
        for j in range(n):
            if abs(bulge[j]) * path.paces[j] > abs(bulge[joint]) * path.paces[joint]:
                joint = j
        for share in (1.0, 0.5):
            interpolate(q, q, 0.0, moved, n)
            moved[joint] -= share * bulge[joint]
            if not make_node(path.space, moved, max(a[n], q[n])):
                continue
            new_cost = _cost(path, a, moved) + _cost(path, moved, b)
            if new_cost > old_cost - min_gain:
                break
            if not collides(path.space, moved) and _are_free(path, a, moved, b, q[n]):
                interpolate(moved, moved, 0.0, q, n)
                old_cost = new_cost
                break
        bulge[joint] = 0.0


@inlined
def _are_free(path: _Polyline, a: Pointer, q: Pointer, b: Pointer, extra_after: float) -> bool:
    before = edge_is_free(path.space, q, a, a[path.n])
    return before and edge_is_free(path.space, q, b, extra_after)


@inlined
def _cut_corner(path: _Polyline, count: int, i: int, min_gain: float) -> int:
    """Replace a corner by two, on the segments that meet there."""
    n = path.n
    before = _corner(path, i - 1)
    q = _corner(path, i)
    after = _corner(path, i + 1)
    a = stack(n, NUMBER)
    b = stack(n, NUMBER)
    extra = max(before[n], q[n])
    for share in (0.75, 0.5, 0.25):
        interpolate(q, before, share, a, n)
        interpolate(q, after, share, b, n)
        if _cost(path, a, q) + _cost(path, q, b) - _cost(path, a, b) < min_gain:
            break
        if not (make_node(path.space, a, extra) and make_node(path.space, b, extra)):
            continue
        is_free = _is_free_shortcut(path, a, b, extra)
        if is_free and path.space.follow_kernel:  # a and b need not lie on edges that bend
            is_free = edge_is_free(path.space, before, a, before[n])
            is_free = is_free and edge_is_free(path.space, after, b, q[n])
        if is_free:
            count = _move_corners(path, i, i + 1, count)
            interpolate(a, a, 0.0, q, n)
            interpolate(b, b, 0.0, _corner(path, i + 1), n)
            q[n] = extra
            break
    return count


@kernel
def _is_free_shortcut(path: _Polyline, a: Pointer, b: Pointer, extra: float) -> bool:
    """Both ends are free, so most shortcuts that fail do so near their middle."""
    middle = stack(path.n, NUMBER)
    interpolate(a, b, 0.5, middle, path.n)
    if not make_node(path.space, middle, 0.0) or collides(path.space, middle):
        return False
    return edge_is_free(path.space, a, b, extra)


@kernel
def _move_corners(path: _Polyline, first: int, to: int, count: int) -> int:
    """Move the corners from `first` on, so that they begin at `to`. Returns the new count."""
    source = _corner(path, first)
    target = _corner(path, to)
    size = (count - first) * (path.n + 1)
    for k in range(size):
        at = k if to < first else size - 1 - k
        target[at] = source[at]
    return count + to - first


@inlined
def _corner(path: _Polyline, i: int) -> Pointer:
    return view(path.rows, i * (path.n + 1), NUMBER)


@kernel
def _cost(path: _Polyline, a: Pointer, b: Pointer) -> float:
    slowest = squares = 0.0
    for j in range(path.n):
        time = abs(b[j] - a[j]) * path.paces[j]
        slowest = max(slowest, time)
        squares += time * time
    return _SLOWEST_JOINT * slowest + (1 - _SLOWEST_JOINT) * math.sqrt(squares)


@kernel
def _whole_cost(path: _Polyline, count: int) -> float:
    total = 0.0
    for i in range(count - 1):
        total += _cost(path, _corner(path, i), _corner(path, i + 1))
    return total
