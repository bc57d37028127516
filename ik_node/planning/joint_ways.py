"""The free ways of a path's joint moves: direct ones, and detours with their corners rounded.

A *way* is rows of postures, straight in joint space between them, without its start.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ik_node.dependencies import missing_ompl
from ik_node.errors import RequestError
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.planning.direct import check_travel
from ik_node.planning.joint_moves import JointMoves
from ik_node.planning.path_check import PathCheck
from ik_node.planning.tracing import PathFailure, Traced
from ik_node.planning.waypoint import FREE, Leg
from ik_node.refusal import Refusal
from ik_node.status import Status

_DETOURS = 8  # to different ends, for the rest of the path to choose from
_WIDEST = 0.4  # m, of a detour's corner
_SPARE = 0.8  # of a free rounding, so that no later check finds it just too near
_TRIES = 24


def require_planner() -> None:
    if not find_spec("ompl"):
        raise RequestError(missing_ompl("planning around obstacles"))


@dataclass(frozen=True, eq=False)
class JointWays:
    moves: JointMoves
    check: PathCheck
    max_travel: float
    timeout: float  # s, for each search

    def to(self, leg: Leg, start: Array) -> Iterator[Array]:
        """A free way to each of the leg's end postures, the best first.

        Raises a PathFailure if there is none.
        """
        found, ends = False, self.moves.ends(leg, start)
        searches = leg.kind == FREE and self.check.scene is not None
        try:
            for way in self._around(start, ends) if searches else self._direct(start, ends):
                found = True
                yield way
        except Refusal as refusal:
            if not found:
                raise PathFailure(refusal.status, refusal.message, leg.index) from None

    def detour(self, start: Array, ends: Sequence[Array]) -> Array:
        require_planner()
        from ik_node.planning.detour import find_path

        def cancelled() -> bool:
            self.check.checkpoint()
            return False

        scene, group = self.check.scene, self.moves.group
        assert scene is not None
        bounds = {"timeout": self.timeout, "max_travel": self.max_travel}
        free, names = self._may_move(start, ends), np.array(group.joint_names)
        locked = dict(zip(names[~free].tolist(), start[~free].tolist(), strict=True))
        part = JointGroup(tuple(names[free].tolist()), group.lower[free], group.upper[free], locked)
        goals = [q[free] for q in ends]
        corners = find_path(scene, part, start[free], goals, cancelled=cancelled, **bounds)[1:]
        way = np.tile(start, (len(corners), 1))
        way[:, free] = corners
        return way

    def _may_move(self, start: Array, ends: Sequence[Array]) -> NDArray[np.bool_]:
        """Which joints the search may move: the chain's, the others, or both.

        An arm that has nowhere to go stays put.
        """
        own = np.isin(self.moves.group.joint_names, self.moves.chain.joint_names)
        moved = (np.array(ends) != start).any(axis=0)
        return np.asarray(~own | moved[own].any() if moved[~own].any() else own)

    def rounded(self, start: Array, ways: list[Array], legs: list[Leg], tolerance: float) -> Traced:
        """One way for each leg. A detour's corners are rounded as widely as the obstacles allow."""
        if not ways:
            return Traced(start)
        postures, ends = np.vstack([start, *ways]), np.cumsum([len(way) for way in ways]) - 1
        radii, rests = np.zeros((2, len(postures) - 1))
        radii[ends], rests[ends] = np.array([(leg.blend_radius, leg.dwell) for leg in legs]).T
        edges = self.moves.lever(postures) * np.linalg.norm(np.diff(postures, axis=0), axis=1)
        covered = np.append(0.0, (edges + 1e-9).cumsum())
        numbers = legs[0].index + np.arange(len(legs) + 1.0)
        places = np.interp(covered, covered[np.append(0, ends + 1)], numbers)
        corners = np.setdiff1d(np.arange(len(radii)), ends)
        radii[corners] = np.minimum(np.minimum(edges[corners], edges[corners + 1]) / 2, _WIDEST)
        spared = not len(corners)
        for _ in range(_TRIES):
            sections = self.moves.sections(postures, places, radii, rests, tolerance)
            traced = self.check.cut_short(start, Traced(postures[-1], sections))
            if traced.failure and len(corners):
                distances = np.abs(places[corners + 1] - traced.failure.place)
                radii[corners[distances.argmin()]] /= 2
            elif spared:
                break
            else:
                radii[corners], spared = _SPARE * radii[corners], True
        return traced

    def _direct(self, start: Array, ends: Iterator[Array]) -> Iterator[Array]:
        """The direct ways that are allowed. After the last, it raises the first refusal, if any."""
        refusals = []
        for q in ends:
            try:
                check_travel(self.moves.joints, start, q, self.max_travel)
                if blocked := self.check.first_contact(np.array([start, q])):
                    raise Refusal(Status.PATH_BLOCKED, blocked[1])
            except Refusal as refusal:
                refusals.append(refusal)
            else:
                yield q[None]
        if refusals:
            raise refusals[0]

    def _around(self, start: Array, ends: Iterator[Array]) -> Iterator[Array]:
        """Detours to the ends, after the direct way to the nearest, which may leave a contact."""
        left = list(islice(ends, 1))
        try:
            yield from self._direct(start, iter(left))
            left = []
        except Refusal:
            pass
        left += ends
        for _ in range(_DETOURS):
            if left:
                yield (way := self.detour(start, left))
                left = [q for q in left if not np.allclose(q, way[-1])]
