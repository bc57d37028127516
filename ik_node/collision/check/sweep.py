"""Checking a whole motion, which may begin in contact."""

import math
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from ik_node.cause import Cause, cause_of
from ik_node.collision.check.checker import Checker
from ik_node.collision.check.constraint import Constraint
from ik_node.collision.check.narrow import NOISE
from ik_node.collision.check.segments import Margins
from ik_node.collision.check.separation import shifted
from ik_node.collision.scene.pairs import Pair
from ik_node.collision.scene.scene import Scene, checker_of
from ik_node.collision.scene.state import Joints
from ik_node.model.poses import Array, checked_rows

MARGIN = 0.001  # m beyond its clearance, with which a pair always passes
_PROVED = 0.00095  # m that it then keeps; the true motion may deviate a little from its samples
_MARGINS = Margins(sampled=MARGIN, proved=_PROVED)

_Block = tuple[int, Pair | Constraint]  # a row, and what blocks the segment after it


@dataclass(frozen=True)
class Blocked:
    """Where a path collides."""

    index: int  # the last row that is known to be reachable
    bodies: tuple[str, str]

    @property
    def cause(self) -> Cause:
        return cause_of(self.bodies)


def first_contact(scene: Scene, chain: Joints, path: ArrayLike) -> Blocked | None:
    """Find the first collision along the straight lines between the rows of `path` (k×n).

    A pair that starts in contact, or too close, may keep its distance or separate. It may not come
    closer. Likewise, a constraint that is violated at the start may not get worse.
    """
    path = checked_rows(path, len(chain.joint_names), "the path")
    if len(path) < 2:
        return None
    checker = checker_of(scene, chain)
    blocked = checker.first_blocked(path, _MARGINS)
    if blocked:
        blocked = _first_blocked_of_leaving(checker, path, blocked)
    if not blocked:
        return None
    row, pair = blocked
    return Blocked(row, checker.names_at(pair, path[row + 1]))


def _first_blocked_of_leaving(checker: Checker, path: Array, found: _Block) -> _Block | None:
    """Check a blocked path again, if some pairs or constraints lack the margin at its start."""
    too_close = checker.touching(path[0], MARGIN)
    states = checker.constraint_states(path[0])
    violated = [each.constraint for each in states if each.spare < MARGIN]
    if not (too_close or violated):
        return found
    kept = [each for each in checker.constraints if each not in violated]
    others = Checker(checker.pairs.without(too_close), checker.positions, kept)
    blocked = others.first_blocked(path, _MARGINS)
    exceptions: list[Pair | Constraint] = [*too_close, *violated]
    for each in exceptions:
        rows = path[: blocked[0] + 1] if blocked else path
        if isinstance(each, Constraint):
            row = _last_row_of_returning(checker.of_constraints([each]), rows)
        else:
            row = _last_row_of_leaving(checker, each, rows)
        if row is not None:
            blocked = (row, each)
    return blocked


def _last_row_of_returning(one_constraint: Checker, path: Array) -> int | None:
    """For a constraint that starts violated, the row after which it gets worse, if it does."""
    best = -math.inf
    for row in range(len(path) - 1):
        best = max(best, one_constraint.constraint_states(path[row])[0].spare)
        if best >= MARGIN:  # it holds, and must now keep holding
            blocked = one_constraint.first_blocked(path[row:], _MARGINS)
            return row + blocked[0] if blocked else None
        margins = Margins(sampled=best - NOISE, proved=best - 2 * NOISE)
        if one_constraint.first_blocked(path[row : row + 2], margins):
            return row
    return None


def _last_row_of_leaving(checker: Checker, pair: Pair, path: Array) -> int | None:
    """For a pair that starts too close, the row after which it comes closer. None if it never does.

    Meshes have no penetration depth. So if the bodies start in contact, one is shifted until it
    just clears the other. While the shifted body stays clear, they go no deeper.
    """
    pairs = checker.pairs
    clearance = pairs.clearance(pair)
    required = clearance + MARGIN
    a, b = (pairs.bodies[body] for body in pair)
    true = judged = Checker(pairs.of_two(a, b), checker.positions)

    def gap_at(one_pair: Checker, row: int) -> float:
        near = one_pair.measure(path[row], required)
        return near[0].distance if near else required

    widest = gap_at(true, 0)
    if not widest:
        T_frames = checker.frame_poses(path[0])
        shift = pairs.solids(pair, T_frames).separating_shift(MARGIN / 2)
        moved = replace(b, pose=shifted(b.pose, -shift @ T_frames[b.frame, :3, :3]))
        judged = Checker(pairs.of_two(a, moved), checker.positions)
        widest = gap_at(judged, 0)
    reachable = 0
    for row in range(len(path) - 1):
        if judged is true and widest == required:  # it is out, and must now stay out
            blocked = true.first_blocked(path[row:], Margins(required, clearance + _PROVED))
            return row + blocked[0] if blocked else None
        least = widest - NOISE
        gap = gap_at(judged, row + 1)
        if gap < least or judged.first_blocked(path[row : row + 2], Margins(least, least / 2)):
            return reachable
        if gap >= widest:
            reachable = row + 1
            widest = gap
        if judged is not true and (gap := gap_at(true, row + 1)):
            judged = true
            widest = gap
    return None
