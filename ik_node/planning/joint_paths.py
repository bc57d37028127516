"""Collision-free paths for the joint moves of a path: direct ones, and detours.

Each is a polyline in joint space, given by the rows of its corners without its start.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.planning.detour import THOROUGH, find_path
from ik_node.planning.direct import check_travel
from ik_node.planning.joint_moves import JointMoves
from ik_node.planning.partial_path import PartialPath, PathFailure
from ik_node.planning.path_check import PathCheck
from ik_node.planning.waypoint import FREE, Leg
from ik_node.refusal import Refusal

_MAX_DETOURS = 8  # to different ends, for the rest of the path to choose from
_MAX_BLEND = 0.4  # m, at a detour's corner
_MIN_BLEND = 1e-3  # m; a smaller one gains nothing over a stop
_BLEND_MARGIN = 0.8  # use this share of the largest collision-free blend radius, as a margin
_BLEND_TRIES = 24
_END_SHARE = 0.9  # of a tolerance that is kept, so that the end has the check's margin


@dataclass(frozen=True, eq=False)
class JointPaths:
    moves: JointMoves
    check: PathCheck
    tolerance: float  # m
    max_travel: float  # rad
    timeout: float  # s, for each search

    def to(self, leg: Leg, start: Array) -> Iterator[Array]:
        """Yield a collision-free polyline to each of the leg's ends, the best first.

        Raises a PathFailure if there is none.
        """
        if leg.detour_goals:
            polylines = self._detours(start, list(leg.detour_goals))
        elif leg.kept:
            polylines = self._within_tolerance(leg, start)
        elif leg.kind == FREE and self.check.scene is not None:
            polylines = self._direct_or_detours(start, self.moves.ends(leg, start))
        else:
            polylines = self._direct(start, self.moves.ends(leg, start))
        found = False
        try:
            for polyline in polylines:
                found = True
                yield polyline
        except Refusal as refusal:
            if not found:
                raise PathFailure(refusal, leg.index) from None

    def blended(self, start: Array, polylines: list[Array], legs: list[Leg]) -> PartialPath:
        """Join one polyline for each leg. Blend a detour's corners as widely as obstacles allow."""
        if not polylines:
            return PartialPath(start)
        corners = np.concatenate([start[None], *polylines])
        edges = self.moves.lever(corners) * np.linalg.norm(np.diff(corners, axis=0), axis=1)
        # These are indices of edges, and so of the corners at which those end.
        at_waypoints = np.cumsum([len(polyline) for polyline in polylines]) - 1
        in_detours = np.setdiff1d(np.arange(len(edges)), at_waypoints)

        covered = np.append(0.0, (edges + 1e-9).cumsum())
        leg_ends = covered[np.append(0, at_waypoints + 1)]
        progress = np.interp(covered, leg_ends, legs[0].index + np.arange(len(legs) + 1.0))
        dwells = np.zeros(len(edges))
        dwells[at_waypoints] = [leg.dwell for leg in legs]
        radii = np.zeros(len(edges))
        radii[at_waypoints] = [leg.blend_radius for leg in legs]
        shorter_edges = np.minimum(edges[in_detours], edges[in_detours + 1])
        radii[in_detours] = np.minimum(shorter_edges / 2, _MAX_BLEND)

        has_margin = False
        for _ in range(_BLEND_TRIES):
            radii[in_detours] *= radii[in_detours] >= _MIN_BLEND
            sections = self.moves.sections(corners, progress, radii, dwells, self.tolerance)
            path = self.check.up_to_first_collision(start, PartialPath(corners[-1], sections), legs)
            if not len(in_detours):
                break
            if path.failure:
                nearest = np.abs(progress[in_detours + 1] - path.failure.progress).argmin()
                radii[in_detours[nearest]] /= 2
            elif has_margin:
                break
            else:
                radii[in_detours] *= _BLEND_MARGIN
                has_margin = True
        return path

    def _within_tolerance(self, leg: Leg, start: Array) -> Iterator[Array]:
        """As on a line, the end uses a finite tolerance only if the arm cannot do without it."""
        check = self.check.keeping(leg)
        check.check_within_bounds(start)
        exact = leg.tolerance.firm()
        try:
            ends = list(self.moves.ends(replace(leg, tolerance=exact), start))
        except Refusal:
            loose = replace(exact, slack=tuple(_END_SHARE * each for each in leg.tolerance.slack))
            ends = list(self.moves.ends(replace(leg, tolerance=loose), start))
        yield from replace(self, check=check)._direct_or_detours(start, iter(ends))

    def _direct(self, start: Array, ends: Iterable[Array]) -> Iterator[Array]:
        """Yield the direct paths that are allowed. Then raise the first refusal, if any."""
        refusals = []
        for q in ends:
            try:
                check_travel(self.moves.joints, start, q, self.max_travel)
                self.check.check_direct(start, q)
            except Refusal as refusal:
                refusals.append(refusal)
            else:
                yield q[None]
        if refusals:
            raise refusals[0]

    def _direct_or_detours(self, start: Array, ends: Iterator[Array]) -> Iterator[Array]:
        """Try the direct path to the best end first, which may leave a contact with no lift."""
        best = next(ends)
        try:
            yield from self._direct(start, [best])
        except Refusal:
            remaining = [best, *ends]
        else:
            remaining = list(ends)
        yield from self._detours(start, remaining)

    def _detours(self, start: Array, ends: list[Array]) -> Iterator[Array]:
        for _ in range(_MAX_DETOURS):
            if not ends:
                return
            polyline = self._search(start, ends)
            yield polyline
            ends = [q for q in ends if not np.allclose(q, polyline[-1])]

    def _search(self, start: Array, ends: Sequence[Array]) -> Array:

        assert self.check.scene is not None
        group = self.moves.group
        names = np.array(group.joint_names)
        movable = self._movable(start, ends)
        searched = JointGroup(
            joint_names=tuple(names[movable].tolist()),
            lower=group.lower[movable],
            upper=group.upper[movable],
            locked=dict(zip(names[~movable].tolist(), start[~movable].tolist(), strict=True)),
        )
        corners = find_path(
            self.check.scene,
            searched,
            start[movable],
            [q[movable] for q in ends],
            timeout=self.timeout,
            max_travel=self.max_travel,
            effort=THOROUGH,
        )
        polyline = np.tile(start, (len(corners) - 1, 1))
        polyline[:, movable] = corners[1:]
        return polyline

    def _movable(self, start: Array, ends: Sequence[Array]) -> NDArray[np.bool_]:
        """Choose the joints that the search may move: the chain's, the others, or both.

        Of two arms, one that has nowhere to go stays where it is.
        """
        in_chain = np.isin(self.moves.group.joint_names, self.moves.chain.joint_names)
        must_move = (np.array(ends) != start).any(axis=0)
        if not must_move[~in_chain].any():
            return in_chain
        if not must_move[in_chain].any():
            return ~in_chain
        return np.ones_like(in_chain)
