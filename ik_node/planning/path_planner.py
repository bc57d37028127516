"""From waypoints to a path in joint space, solved on one branch and checked as a whole."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.planning.direct import contact_message
from ik_node.planning.joint_moves import JointMoves
from ik_node.planning.section import Section
from ik_node.planning.spline import with_midpoints
from ik_node.planning.tracing import PathFailure, Traced, Tracer
from ik_node.planning.waypoint import Leg
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK

if TYPE_CHECKING:
    from ik_node.collision import Scene

PATH_TOLERANCE, TOLERANCE_RANGE = 1e-4, (2e-5, 1.0)  # m
_GUIDED_STARTS = 4  # of a joint move's branches, that are tried again with looking ahead
_LEAST_BLEND = 1e-3  # m, between a joint move and the tool's


class PathPlanner:
    """Postures are of `joints`, which may be more than the chain's. `checkpoint` is called often,
    and may raise anything but a Refusal to end the work."""

    def __init__(
        self,
        chain: Chain,
        joints: Sequence[Joint],
        scene: "Scene | None" = None,
        tolerance: float = PATH_TOLERANCE,
        max_travel: float = math.inf,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        names, *limits = zip(*((j.name, j.lower, j.upper) for j in joints), strict=True)
        self._group = JointGroup(names, *np.array(limits))
        self._ik = DifferentialIK(chain, joints=self._group)
        self._moves = JointMoves(chain, self._group, joints, scene, max_travel)
        self._scene, self._tolerance, self._checkpoint = scene, tolerance, checkpoint

    def line(self, start: Array, leg: Leg) -> Traced:
        """One line by the least motion, with no looking ahead."""
        return self._lines(start, [leg], False)[0]

    def plan(self, start: Array, legs: Sequence[Leg]) -> Traced:
        path = Traced(start)
        for moves, lines in _blocks(legs):
            for part in self._block(path.end, moves, lines):
                self._join(path, part, legs)
                if path.failure:
                    return path
        return path

    def _block(self, start: Array, moves: list[Leg], lines: list[Leg]) -> list[Traced]:
        """Joint moves, the last of which ends on the branch that suits the lines and arcs."""
        postures = [start]
        try:
            for leg in moves[:-1]:
                postures.append(next(self._ends(leg, postures[-1])))
            ends = self._ends(moves[-1], postures[-1]) if moves else iter([start])
            end, parts = self._best_start(ends, lines)
        except PathFailure as failure:
            reached = self._joint_moves(postures, moves[: len(postures) - 1])
            reached.failure = reached.failure or failure
            return [reached]
        return [self._joint_moves([*postures, end], moves), *parts] if moves else parts

    def _ends(self, leg: Leg, start: Array) -> Iterator[Array]:
        def check(q: Array) -> None:
            self._checkpoint()
            if blocked := self._first_contact(np.array([start, q])):
                raise PathFailure(Status.PATH_BLOCKED, blocked[1], leg.index)

        try:
            yield from self._moves.ends(leg, start, check)
        except Refusal as refusal:
            raise PathFailure(refusal.status, refusal.message, leg.index) from None

    def _best_start(self, starts: Iterator[Array], lines: list[Leg]) -> tuple[Array, list[Traced]]:
        """The first from which the least motion gets through; else the one that gets furthest."""
        tried = []
        for start in starts:
            tried.append((start, parts := self._lines(start, lines, False)))
            if _shortfall(parts) == (-math.inf, False):
                return tried[-1]
            failure = parts[-1].failure
            if failure and failure.pose is not None:
                leg = lines[min(int(failure.place), lines[-1].index) - lines[0].index]
                if not self._moves.reaches(failure.pose, leg):
                    return tried[-1]
        tried.sort(key=lambda attempt: _shortfall(attempt[1]))
        exact_axes = min(leg.tolerance.firm().slack.count(0.0) for leg in lines)
        for start, _ in tried[: _GUIDED_STARTS * (exact_axes < len(self._ik.columns[0]))]:
            tried.append((start, parts := self._lines(start, lines, True)))
            if not parts[-1].failure:
                break
        return min(tried, key=lambda attempt: _shortfall(attempt[1]))

    def _lines(self, start: Array, legs: list[Leg], guided: bool) -> list[Traced]:
        """A part for each run of one tolerance, since the tool leaves the last from where it is."""
        parts, scene = [], self._scene
        free = None if scene is None else lambda q: not scene.contact(self._group, q)
        for _, run in groupby(legs, key=lambda leg: leg.tolerance):
            tracer = Tracer(self._ik, start, list(run), self._tolerance, self._checkpoint)
            parts.append(part := self._checked(start, tracer.trace(guided, free)))
            if part.failure:
                break
            start = part.end
        return parts

    def _joint_moves(self, postures: list[Array], legs: list[Leg]) -> Traced:
        if not legs:
            return Traced(postures[0])
        radii, dwells = np.array([(leg.blend_radius, leg.dwell) for leg in legs]).T
        places = legs[0].index + np.arange(len(postures), dtype=float)
        sections = self._moves.sections(np.array(postures), places, radii, dwells, self._tolerance)
        return self._checked(postures[0], Traced(postures[-1], sections))

    def _join(self, path: Traced, part: Traced, legs: Sequence[Leg]) -> None:
        """With a blend in joint space, if the waypoint between the two has one."""
        if path.sections and part.sections:
            before, after = path.sections[-1], part.sections[0]
            if (width := _blend_width(before, after, legs)) >= _LEAST_BLEND:
                both = before.blended(after, width)
                near = np.abs(both.s - before.s[-1]) <= 1.5 * width
                if blocked := self._first_contact(both.at(with_midpoints(both.s[near]))):
                    place = before.places[-1] - 1e-9
                    path.failure = PathFailure(Status.PATH_BLOCKED, blocked[1], place)
                    return
                path.sections[-1], part.sections = both, part.sections[1:]
        path.add(part)

    def _checked(self, start: Array, traced: Traced) -> Traced:
        """Cut short before its first collision."""
        for i, section in enumerate(traced.sections if self._scene else ()):
            rows = section.at(with_midpoints(section.s))
            if blocked := self._first_contact(rows):
                last = blocked[0] // 2
                sections = traced.sections[:i] + section.first(last + 1)
                pose = self._ik.fk(section.q[last + 1])[0]
                failure = PathFailure(Status.PATH_BLOCKED, blocked[1], section.places[last], pose)
                return Traced(sections[-1].q[-1] if sections else start, sections, failure)
        return traced

    def _first_contact(self, rows: Array) -> tuple[int, str] | None:
        """The last free row, and what comes after it."""
        if self._scene is None:
            return None
        from ik_node.collision.sweep import first_contact

        self._checkpoint()
        if blocked := first_contact(self._scene, self._group, rows):
            return blocked.index, contact_message(blocked.bodies)
        return None


def _blocks(legs: Sequence[Leg]) -> Iterator[tuple[list[Leg], list[Leg]]]:
    """Joint moves, each with the lines and arcs that follow them. Either may be none."""
    runs = [list(run) for _, run in groupby(legs, key=lambda leg: leg.in_joint_space)]
    runs = [[]] * (not legs[0].in_joint_space) + runs + [[]] * legs[-1].in_joint_space
    return zip(runs[::2], runs[1::2], strict=True)


def _shortfall(parts: list[Traced]) -> tuple[float, bool]:
    """The least is the best."""
    failure = parts[-1].failure if parts else None
    return -failure.place if failure else -math.inf, any(part.pinned for part in parts)


def _blend_width(before: Section, after: Section, legs: Sequence[Leg]) -> float:
    """The corner's radius, but at most half of the leg on either side."""
    first, last = math.floor(before.places[-2]), math.ceil(after.places[1])
    between = legs[first : last - 1]
    if not between or any(leg.dwell for leg in between):
        return 0.0
    behind = before.s[-1] - np.interp(first, before.places, before.s)
    ahead = np.interp(last, after.places, after.s)
    return float(min(max(leg.blend_radius for leg in between), behind / 2, ahead / 2))
