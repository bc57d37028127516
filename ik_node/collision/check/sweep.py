"""Checking a whole motion, by conservative advancement.

Two bodies that are d apart cannot meet before they have moved d relative to each other. So each
pair steps along the path by its own distance, and by about a millimetre where it is close.
"""

import math
from bisect import bisect_right
from collections.abc import Sized
from dataclasses import dataclass
from typing import Protocol

from numpy.typing import ArrayLike

from ik_node.cause import Cause
from ik_node.collision.check import narrow
from ik_node.collision.scene.pairs import Pairs
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.errors import RequestError
from ik_node.model.poses import Array, checked_array

# A pair must be MARGIN apart wherever it is measured, and moves at most that far until the next
# measurement. So it keeps half of MARGIN everywhere, and the true motion may deviate a little.
MARGIN = 0.001  # m

_MIN_STEP = 1e-4  # m; bounds the number of steps for a pair that is almost in contact
_WINDOW = 128  # rows that are checked at a time; it bounds memory, and the work past a contact


class Joints(Protocol):
    """What a path moves: a chain, or any other joints of the robot."""

    @property
    def joint_names(self) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class Blocked:
    """Where a path collides."""

    index: int  # the last row that is known to be reachable
    bodies: tuple[str, str]

    @property
    def cause(self) -> Cause:
        return Cause(bodies=self.bodies)


def first_contact(scene: Scene, chain: Joints, path: ArrayLike) -> Blocked | None:
    """Find the first collision along the straight lines between the rows of `path` (k×n).

    A pair that starts in contact, or too close, may keep its distance or separate. It may not come
    closer.
    """
    path = _checked_path(path, len(chain.joint_names))
    state = state_of(scene)
    pairs = state.world.pairs(chain.joint_names)
    positions = state.positions_for(chain)
    for start in range(0, len(path) - 1, _WINDOW):
        if blocked := _first_in(pairs, positions, path[start : start + _WINDOW + 1]):
            return Blocked(start + blocked.index, blocked.bodies)
    return None


def _checked_path(path: ArrayLike, joints: int) -> Array:
    if not isinstance(path, Sized):
        raise RequestError(f"the path must be rows of joint positions, not {path!r:.80}")
    return checked_array(path, (len(path), joints), "the path")


def _first_in(pairs: Pairs, positions: Array, path: Array) -> Blocked | None:
    required = pairs.clearances + MARGIN
    first, travel, _, _ = pairs.find_close_pairs(positions, path, required)
    blocked = None
    end = len(path) - 1
    for pair in sorted((first < end).nonzero()[0].tolist(), key=first.item):
        if travel[pair, end] > travel[pair, min(first[pair], end)]:
            sweep = _PairSweep(pairs, positions, path, pair, required.item(pair))
            row = sweep.last_clear_row(travel[pair, : end + 1].tolist(), first.item(pair))
            if row is not None:
                blocked = Blocked(row, pairs.names(pair))
                end = row
    return blocked


class _PairSweep:
    """Conservative advancement of one pair along a path."""

    def __init__(
        self, pairs: Pairs, positions: Array, path: Array, pair: int, required: float
    ) -> None:
        self._pairs = pairs
        self._positions = positions
        self._path = path
        self._pair = pair
        self._required = required
        self._shift: Array | None = None  # in the second body's axes, while the two are in contact

    def last_clear_row(self, travel: list[float], row: int) -> int | None:
        """The last collision-free row from `row` on, or None if all rows are collision-free.

        `travel` has, for each row, the bound on the pair's relative motion up to there.
        """
        travelled = travel[row]
        widest = -math.inf  # the largest gap so far
        while True:
            at = _row_at(travel, travelled)
            gap, separated = self._gap(at, start=widest == -math.inf)
            widest = gap if separated else max(widest, gap)
            if gap <= 0 or gap < min(self._required, widest - narrow.NOISE):
                return row
            spare = gap - self._required
            if travelled + max(spare, 0) >= travel[-1]:
                return None
            ahead = travelled + max(spare, min(max(gap, _MIN_STEP), MARGIN))
            if spare >= 0:
                row = int(_row_at(travel, travelled + spare))
            else:  # Too close already: check every row, and accept none that has come closer.
                row = int(at) if gap >= widest else row
                ahead = min(ahead, travel[int(at) + 1])
            travelled = min(ahead, travel[-1])

    def _gap(self, at: float, start: bool) -> tuple[float, bool]:
        """The gap at a fractional row, and whether the bodies have just come out of contact.

        Meshes have no penetration depth. So if the bodies start in contact, one is shifted until
        it just clears the other. While the shifted body stays clear, they go no deeper.
        """
        T = self._pairs.body_poses(self._positions, self._path, at)
        a, T_a, b, T_b = self._pairs.posed_solids(self._pair, T)
        gap = narrow.gap(a, T_a, b, T_b, self._required)
        if start and gap <= 0:
            self._shift = narrow.separating_shift(a, T_a, b, T_b, MARGIN / 2) @ T_b[:, :3]
        if self._shift is None:
            return gap, False
        if gap > 0:
            self._shift = None
            return gap, True
        T_a = narrow.shifted(T_a, T_b[:, :3] @ self._shift)
        return narrow.gap(a, T_a, b, T_b, self._required), False


def _row_at(travel: list[float], travelled: float) -> float:
    """The last fractional row at which a pair has moved no further than this."""
    row = bisect_right(travel, travelled) - 1
    if row == len(travel) - 1:
        return float(row)
    return row + (travelled - travel[row]) / (travel[row + 1] - travel[row])
