"""From waypoints to a path in joint space, solved on one branch and checked as a whole."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, takewhile
from typing import TYPE_CHECKING

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.planning.joint_moves import JointMoves
from ik_node.planning.joint_ways import JointWays
from ik_node.planning.path_check import PathCheck
from ik_node.planning.section import Section
from ik_node.planning.spline import with_midpoints
from ik_node.planning.tracing import PathFailure, Traced, Tracer
from ik_node.planning.waypoint import Leg
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK

if TYPE_CHECKING:
    from ik_node.collision import Scene

PATH_TOLERANCE, TOLERANCE_RANGE = 1e-4, (2e-5, 1.0)  # m
_GUIDED_STARTS = 4  # of a joint move's branches, that are tried again with looking ahead
_PAST_LIMIT = 0.03  # rad or m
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
        timeout: float = 1.0,
    ) -> None:
        """`timeout` is for each search of a detour."""
        names, *limits = zip(*((j.name, j.lower, j.upper) for j in joints), strict=True)
        self._group = JointGroup(names, *np.array(limits))
        self._ik = DifferentialIK(chain, joints=self._group)
        self._moves = JointMoves(chain, self._group, joints, scene)
        self._check = PathCheck(scene, self._ik, checkpoint)
        self._ways = JointWays(self._moves, self._check, max_travel, timeout)
        self._scene, self._tolerance, self._checkpoint = scene, tolerance, checkpoint

    def line(self, start: Array, leg: Leg) -> Traced:
        """One line by the least motion, with no looking ahead."""
        return self._lines(start, [leg], False)[0]

    def detour(self, start: Array, goals: Sequence[Array], leg: Leg) -> Traced:
        """Plan around the obstacles to any of the goal postures. Raises a Refusal if it cannot."""
        return self._ways.rounded(start, [self._ways.detour(start, goals)], [leg], self._tolerance)

    def plan(self, start: Array, legs: Sequence[Leg]) -> Traced:
        path = Traced(start)
        for moves, lines in _blocks(legs):
            for part in self._block(path.end, moves, lines):
                self._join(path, part, legs)
                if failure := path.failure:
                    leg = legs[min(int(failure.place), len(legs) - 1)]
                    if reason := self._moves.out_of_reach(leg):  # whatever came first on the way
                        path.failure = PathFailure(Status.OUT_OF_REACH, reason, failure.place)
                    return path
        return path

    def first_posture(self, seed: Array, legs: Sequence[Leg]) -> Array:
        """Where to begin, for an arm that may start anywhere: at the first leg's target, on the
        branch that suits the lines and arcs after it. Raises a Refusal if it cannot be there."""
        lines = list(takewhile(lambda leg: not leg.in_joint_space, legs[1:]))
        way, _ = self._best((q[None] for q in self._moves.ends(legs[0], seed)), lines)
        return np.asarray(way[0])

    def _block(self, start: Array, moves: list[Leg], lines: list[Leg]) -> list[Traced]:
        """Joint moves, the last of which ends on the branch that suits the lines and arcs."""
        ways, q = list[Array](), start
        try:
            for leg in moves[:-1]:
                ways.append(next(self._ways.to(leg, q)))
                q = ways[-1][-1]
            last, parts = self._best(self._ways.to(moves[-1], q) if moves else [q[None]], lines)
        except PathFailure as failure:
            reached = self._ways.rounded(start, ways, moves[: len(ways)], self._tolerance)
            reached.failure = reached.failure or failure
            return [reached]
        if not moves:
            return parts
        return [self._ways.rounded(start, [*ways, last], moves, self._tolerance), *parts]

    def _best(self, ways: Iterable[Array], lines: list[Leg]) -> tuple[Array, list[Traced]]:
        """Choose the way from whose end the lines can be traced, and trace them.

        That is the first for which the least motion gets through; else the one that gets furthest,
        perhaps by looking ahead.
        """
        tried = []
        for way in ways:
            tried.append((way, parts := self._lines(way[-1], lines, False)))
            if _shortfall(parts) == (-math.inf, False):
                return tried[-1]
            failure = parts[-1].failure
            if failure and failure.pose is not None:
                leg = lines[min(int(failure.place), lines[-1].index) - lines[0].index]
                if not self._moves.reaches(failure.pose, leg):
                    return tried[-1]
        tried.sort(key=lambda attempt: _shortfall(attempt[1]))
        exact_axes = min(leg.tolerance.firm().slack.count(0.0) for leg in lines)
        for way, _ in tried[: _GUIDED_STARTS * (exact_axes < len(self._ik.columns[0]))]:
            tried.append((way, parts := self._lines(way[-1], lines, True)))
            if not parts[-1].failure:
                break
        return min(tried, key=lambda attempt: _shortfall(attempt[1]))

    def _lines(self, start: Array, legs: list[Leg], guided: bool) -> list[Traced]:
        """Trace and check lines and arcs, up to the first failure.

        Each run of legs with one tolerance is a part, which starts where the tool really is.
        """
        parts, scene = [], self._scene
        free = None if scene is None else lambda q: not scene.contact(self._group, q)
        for _, run in groupby(legs, key=lambda leg: leg.tolerance):
            tracer = Tracer(
                self._ik_from(start), start, list(run), self._tolerance, self._checkpoint
            )
            parts.append(part := self._check.cut_short(start, tracer.trace(guided, free)))
            if part.failure:
                break
            start = part.end
        return parts

    def _ik_from(self, start: Array) -> DifferentialIK:
        """A joint that rests just past a limit may stay there, since it could not leap back."""
        lower, upper = self._group.lower, self._group.upper
        if ((lower <= start) & (start <= upper)).all():
            return self._ik
        lower = np.clip(start, lower - _PAST_LIMIT, lower)
        upper = np.clip(start, upper, upper + _PAST_LIMIT)
        return DifferentialIK(
            *self._ik.chains, joints=replace(self._group, lower=lower, upper=upper)
        )

    def _join(self, path: Traced, part: Traced, legs: Sequence[Leg]) -> None:
        """Append the part to the path, with a blend in joint space if their waypoint has one."""
        if path.sections and part.sections:
            before, after = path.sections[-1], part.sections[0]
            if (width := _blend_width(before, after, legs)) >= _LEAST_BLEND:
                both = before.blended(after, width)
                near = np.abs(both.s - before.s[-1]) <= 1.5 * width
                if blocked := self._check.first_contact(both.at(with_midpoints(both.s[near]))):
                    place = before.places[-1] - 1e-9
                    path.failure = PathFailure(Status.PATH_BLOCKED, blocked[1], place)
                    return
                path.sections[-1], part.sections = both, part.sections[1:]
        path.add(part)


def _blocks(legs: Sequence[Leg]) -> Iterator[tuple[list[Leg], list[Leg]]]:
    """Joint moves, each with the lines and arcs that follow them. Either may be none."""
    runs = [list(run) for _, run in groupby(legs, key=lambda leg: leg.in_joint_space)]
    runs = [[]] * (not legs[0].in_joint_space) + runs + [[]] * legs[-1].in_joint_space
    return zip(runs[::2], runs[1::2], strict=True)


def _shortfall(parts: list[Traced]) -> tuple[float, bool]:
    """A sort key: attempts that get further come first, then those that meet no joint limit."""
    failure = parts[-1].failure if parts else None
    return -failure.place if failure else -math.inf, any(part.pinned for part in parts)


def _blend_width(before: Section, after: Section, legs: Sequence[Leg]) -> float:
    """The corner's radius, but at most half of the leg on either side."""
    first, last = math.floor(before.places[-2]), math.ceil(after.places[1])
    between = legs[first : last - 1]
    if not between or any(leg.dwell for leg in between):
        return 0.0
    behind = before.s[-1] - before.length_at(first)
    ahead = after.length_at(last)
    return float(min(max(leg.blend_radius for leg in between), behind / 2, ahead / 2))
