"""Checking a whole motion, by conservative advancement.

Two bodies that are d apart cannot meet before they have moved d relative to each other. So each
pair steps along the path by its own distance: far when it is far, a millimetre when it is close.
"""

import math
from bisect import bisect_right
from collections.abc import Sized
from dataclasses import dataclass
from typing import Protocol

from numpy.typing import ArrayLike

from ik_node.collision import narrow
from ik_node.collision.scene import Scene, state_of
from ik_node.collision.world import Pairs
from ik_node.errors import RequestError
from ik_node.model.poses import Array, checked_array

# Wherever a pair is measured it must be MARGIN apart, and it moves at most as far before the next
# measurement. So half of that is left in between, for the true motion to stray from the path.
MARGIN = 0.001  # m

_LEAST_STEP = 1e-4  # m
_WINDOW = 128  # rows at a time, which bounds memory and the work done past a contact


class Joints(Protocol):
    """What a path moves: a chain, or any other joints of the robot."""

    @property
    def joint_names(self) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class Blocked:
    index: int  # the last row that is known to be reachable
    bodies: tuple[str, str]


def first_contact(scene: Scene, chain: Joints, path: ArrayLike) -> Blocked | None:
    """What stops a motion along straight lines between the rows of `path` (k×n), if anything.

    A pair that starts in contact, or too close, may part or stay as it is, but not close in.
    """
    path = _checked_path(path, len(chain.joint_names))
    state = state_of(scene)
    pairs = state.world.pairs(chain.joint_names)
    for start in range(0, len(path) - 1, _WINDOW):
        if blocked := _first_in(pairs, state.positions, path[start : start + _WINDOW + 1]):
            return Blocked(start + blocked.index, blocked.bodies)
    return None


def _checked_path(path: ArrayLike, joints: int) -> Array:
    if not isinstance(path, Sized):
        raise RequestError(f"the path must be rows of joint positions, not {path!r:.80}")
    return checked_array(path, (len(path), joints), "the path")


def _first_in(pairs: Pairs, positions: Array, path: Array) -> Blocked | None:
    needed = pairs.clearances + MARGIN
    first, travel, _ = pairs.screen(positions, path, needed)
    blocked, end = None, len(path) - 1
    for pair in sorted((first < end).nonzero()[0].tolist(), key=first.item):
        if travel[pair, end] > travel[pair, min(first[pair], end)]:
            approach = _Approach(pairs, positions, path, pair, needed.item(pair))
            row = approach.last_free_row(travel[pair, : end + 1].tolist(), first.item(pair))
            if row is not None:
                blocked, end = Blocked(row, pairs.names(pair)), row
    return blocked


class _Approach:
    """One pair on its way along a path."""

    def __init__(
        self, pairs: Pairs, positions: Array, path: Array, pair: int, needed: float
    ) -> None:
        self._pairs, self._positions, self._path, self._needed = pairs, positions, path, needed
        self._a, self._b, _ = pairs.indices[pair].tolist()
        self._solids = pairs.bodies[self._a].solid, pairs.bodies[self._b].solid
        self._shift: Array | None = None

    def last_free_row(self, travel: list[float], row: int) -> int | None:
        """From `row` on; None if the whole way is free. `travel` is the bound at each row."""
        gone, widest = travel[row], -math.inf
        while True:
            at = _row_at(travel, gone)
            gap, parted = self._gap(at, start=widest == -math.inf)
            widest = gap if parted else max(widest, gap)
            if gap <= 0 or gap < min(self._needed, widest - narrow.NOISE):
                return row
            spare = gap - self._needed
            if gone + max(spare, 0) >= travel[-1]:
                return None
            ahead = gone + max(spare, min(max(gap, _LEAST_STEP), MARGIN))
            if spare >= 0:
                row = int(_row_at(travel, gone + spare))
            else:  # Too close already: look at every row, and credit none that has crept closer.
                row = int(at) if gap >= widest else row
                ahead = min(ahead, travel[int(at) + 1])
            gone = min(ahead, travel[-1])

    def _gap(self, at: float, start: bool) -> tuple[float, bool]:
        """The gap at a fractional row, and whether the bodies have just come out of contact.

        Meshes have no depth to measure. So bodies that start in contact are measured with one of
        them shifted just clear of the other: while that stays clear, they go no deeper.
        """
        T = self._pairs.place(self._positions, self._path, at)
        (a, b), T_a, T_b = self._solids, T[self._a], T[self._b]
        gap = narrow.gap(a, T_a, b, T_b, self._needed)
        if start and gap <= 0:
            self._shift = narrow.way_out(a, T_a, b, T_b, MARGIN / 2) @ T_b[:, :3]
        if self._shift is None:
            return gap, False
        if gap > 0:
            self._shift = None
            return gap, True
        T_a = narrow.shifted(T_a, T_b[:, :3] @ self._shift)
        return narrow.gap(a, T_a, b, T_b, self._needed), False


def _row_at(travel: list[float], gone: float) -> float:
    """The last fractional row at which a pair has moved no further than this."""
    row = bisect_right(travel, gone) - 1
    if row == len(travel) - 1:
        return float(row)
    return row + (gone - travel[row]) / (travel[row + 1] - travel[row])
