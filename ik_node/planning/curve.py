"""A polyline with its corners rounded, in any number of dimensions.

At corner k the unit tangent jumps by Δt. Adding Δt·w·g((s − s_k)/w) cancels that jump, and leaves
the polyline alone further than w from the corner. Where many corners overlap, this is a
convolution with the kernel g″, so that close points become one smooth curve. A blend is the same,
with its radius for w.
"""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ik_node.errors import RequestError
from ik_node.model.poses import Array

SPACING = 0.005  # m, the most between nodes
# Shares of the tolerance. The rest is for the spline through the nodes, and for its timing.
MERGING, ROUNDING = 0.15, 0.7

_PEAK = 3 / 16  # g(0)
_ONE_CORNER = 0.7  # of the rounding's share; its neighbours need the rest
_WIDEST, _NEIGHBOURS = 0.1, 40  # m and corners, over which one is spread unless it is a blend
_SHARP, _TIGHT = 0.5, 0.001  # |Δt| and m; past both, a stop is as quick, and exact
_MOST_NODES, _MOST_FOR_AN_EDGE = 500_000, 2000
_GRADING = 0.3  # by which the spacing may grow from one node to the next
_PIECES = 4  # of a long chord
_CORNERS_AT_A_TIME = 500

Indices = NDArray[np.intp]


def bump(u: Array) -> Array:
    """g(u), for |u| ≤ 1."""
    return np.asarray((1 - np.abs(u)) ** 3 * (3 + np.abs(u)) / 16)


class Curve:
    """Its parameter s is the length along the polyline.

    `ends` are the rows of `points` that are waypoints; each has a blend radius, and is perhaps a
    rest. The curve keeps within `tolerance` of the polyline, except in blends. `stops` are the
    values of s between which it is smooth: its two ends, the rests and the sharp corners.
    """

    def __init__(
        self, points: Array, ends: Indices, radii: Array, rests: NDArray[np.bool_], tolerance: float
    ) -> None:
        kept, vertex = _merged(points, MERGING * tolerance)
        self._points, bulges, rows = _bulged(points[kept], ROUNDING * tolerance)
        vertex = rows[vertex[ends]]
        lengths = np.linalg.norm(edges := np.diff(self._points, axis=0), axis=1)
        self._s, self._tangents = np.append(0.0, lengths.cumsum()), edges / lengths[:, None]
        self._kinks = np.zeros_like(self._points)
        self._kinks[1:-1] = np.diff(self._tangents, axis=0)
        self.ends: Array = self._s[vertex]

        stopping, blends = np.zeros(len(self._s), bool), np.zeros(len(self._s))
        stopping[[0, -1]] = stopping[vertex[rests]] = True
        np.maximum.at(blends, vertex, radii)
        corners = np.unique(np.append(vertex, 0))
        blends[corners] = _fitted(self._s[corners], np.where(stopping, 0.0, blends)[corners])
        sharpness = np.linalg.norm(self._kinks, axis=1)
        alone = _ONE_CORNER * ROUNDING * tolerance / (_PEAK * sharpness + 1e-300)
        stopping |= (sharpness > _SHARP) & (np.maximum(alone, blends) < _TIGHT)
        self.stops: Array = self._s[stopping]
        room = self._room()
        widths = np.minimum(np.where(sharpness > _SHARP / 2, alone, np.inf), self._reach(room))
        widths[blends > alone] = 0.0
        widths = self._narrowed(widths, bulges, ROUNDING * tolerance)
        self._widths = np.maximum(widths, np.minimum(blends, room))

    def at(self, s: Array) -> tuple[Array, Array]:
        """The points and the tangents, for rising s."""
        edge = self._s[1:-1].searchsorted(s, side="right")
        tangents = self._tangents[edge]
        points = self._points[edge] + (s - self._s[edge])[:, None] * tangents
        for k, i, u in self._overlaps(s, self._widths):
            slope = np.where(u < 0, 1, -1) * (1 - np.abs(u)) ** 2 * (2 + np.abs(u)) / 4
            _add(points, i, self._kinks[k] * (self._widths[k] * bump(u))[:, None])
            _add(tangents, i, self._kinks[k] * slope[:, None])
        return points, tangents

    def nodes(self) -> list[Array]:
        """For each stretch between two stops, values of s that are close enough for a spline."""
        coarsest = np.maximum(SPACING, np.diff(self._s) / _MOST_FOR_AN_EDGE)
        if (np.diff(self._s) / coarsest).sum() > _MOST_NODES:
            raise RequestError(f"the path is longer than the limit of {_MOST_NODES * SPACING:g} m")
        w = self._widths
        finest = np.where(w > 0, np.minimum(w / 4, SPACING), SPACING)
        s, coarsest = self._s.tolist(), coarsest.tolist()
        behind = np.minimum.accumulate(finest - _GRADING * (self._s + w)).tolist()
        ahead = np.minimum.accumulate((finest + _GRADING * (self._s - w))[::-1])[::-1].tolist()
        least = self._within(finest).tolist()

        def spacing(at: float) -> float:
            i = min(bisect_right(s, at), len(s) - 1) - 1
            graded = min(behind[i] + _GRADING * at, ahead[i + 1] - _GRADING * at)
            far = at - s[i] > _MOST_FOR_AN_EDGE * SPACING
            return float(min(max(graded, least[i]), coarsest[i] if far else SPACING))

        stretches = []
        for start, end in zip(self.stops[:-1].tolist(), self.stops[1:].tolist(), strict=True):
            marched = [start]
            while marched[-1] < end:
                marched.append(marched[-1] + spacing(marched[-1]))
            count = np.interp(end, marched, np.arange(len(marched)))
            even = np.linspace(0, count, max(round(count), 4) + 1)
            stretches.append(np.append(np.interp(even[:-1], np.arange(len(marched)), marched), end))
        return stretches

    def _within(self, finest: Array) -> Array:
        """For each edge, the least of these values among the corners that reach it."""
        least = finest.copy()
        for k, i, _ in self._overlaps(self._s, self._widths):
            np.minimum.at(least, i, finest[k])
        return np.minimum(least[:-1], least[1:])

    def _room(self) -> Array:
        """From each corner to the nearest stop."""
        after = self.stops.searchsorted(self._s)
        behind = np.abs(self._s - self.stops[after - 1])
        return np.asarray(np.minimum(self.stops[after] - self._s, behind))

    def _reach(self, room: Array) -> Array:
        s = np.pad(self._s, _NEIGHBOURS, constant_values=(-np.inf, np.inf))
        neighbours = np.minimum(s[2 * _NEIGHBOURS :] - self._s, self._s - s[: -2 * _NEIGHBOURS])
        return np.asarray(np.minimum(np.minimum(neighbours, _WIDEST), room))

    def _narrowed(self, widths: Array, bulges: Array, allowed: float) -> Array:
        """Until the corners together move none of them too far. The widest give way first, so
        that neighbours get like widths, and noise in their points cancels."""
        while True:
            moved, widest = bulges.copy(), np.zeros(len(widths))
            for k, i, u in self._overlaps(self._s, widths):
                _add(moved, i, self._kinks[k] * (widths[k] * bump(u))[:, None])
                np.maximum.at(widest, i, widths[k])
            excess = np.linalg.norm(moved, axis=1) / allowed
            if excess.max() <= 1:
                return widths
            fitting = np.where(excess > 1, 0.9 * widest / np.sqrt(np.maximum(excess, 1)), np.inf)
            narrower = widths.copy()
            for k, i, _ in self._overlaps(self._s, widths):
                np.minimum.at(narrower, k, fitting[i])
            widths = narrower

    def _overlaps(self, s: Array, widths: Array) -> Iterator[tuple[Indices, Indices, Array]]:
        """Each corner k with each s[i] within its width, and their u; a few at a time."""
        first = s.searchsorted(self._s - widths, side="right")
        counts = np.maximum(s.searchsorted(self._s + widths) - first, 0)
        corners = np.flatnonzero(counts)
        for at in range(0, len(corners), _CORNERS_AT_A_TIME):
            some = corners[at : at + _CORNERS_AT_A_TIME]
            k = some.repeat(counts[some])
            i = np.arange(len(k)) + (first[some] + counts[some] - counts[some].cumsum()).repeat(
                counts[some]
            )
            yield k, i, (s[i] - self._s[k]) / widths[k]


def _add(totals: Array, rows: Indices, values: Array) -> None:
    low = rows.min()
    for column in range(totals.shape[1]):
        sums = np.bincount(rows - low, values[:, column])
        totals[low : low + len(sums), column] += sums


def _merged(points: Array, distance: float) -> tuple[list[int], Indices]:
    """The rows that are further apart than this, and for each row, its number among those."""
    kept, vertex = [0], np.zeros(len(points), np.intp)
    apart = (np.linalg.norm(np.diff(points, axis=0), axis=1) > 2 * distance).tolist()
    for row in range(1, len(points)):
        if apart[row - 1] or np.linalg.norm(points[row] - points[kept[-1]]) > distance:
            kept.append(row)
        vertex[row] = len(kept) - 1
    if len(kept) > 1 and np.linalg.norm(points[-1] - points[kept[-2]]) > 1e-9:
        kept[-1] = len(points) - 1  # the end is met exactly
    elif len(kept) == 1 and np.linalg.norm(points[-1] - points[0]) > 1e-7:
        kept, vertex[-1] = [0, len(points) - 1], 1
    return kept, vertex


def _bulged(points: Array, allowed: float) -> tuple[Array, Array, Indices]:
    """Chords of a smooth curve that are too long to be rounded as one get more points, on a cubic.

    Returns all points, their offsets from the chords, and the rows of the old ones.
    """
    h = np.linalg.norm(edges := np.diff(points, axis=0), axis=1, keepdims=True)
    bends = np.zeros_like(points)
    bends[1:-1] = 2 * np.diff(edges / h, axis=0) / (h[:-1] + h[1:])
    u = np.arange(_PIECES)[:, None, None] / _PIECES
    offsets = h**2 * u * (u - 1) * ((2 - u) * bends[:-1] + (1 + u) * bends[1:]) / 6
    largest = np.linalg.norm(offsets, axis=2).max(axis=0, initial=0)
    curved = (bends[:-1] * bends[1:]).sum(axis=1) > 0
    used = np.ones((len(edges), _PIECES), bool)
    used[:, 1:] = (curved & (largest > 0.15 * allowed) & (largest < 0.9 * allowed))[:, None]
    inner, offsets = (each.swapaxes(0, 1)[used] for each in (points[:-1] + u * edges, offsets))
    rows = np.append(0, used.sum(axis=1).cumsum())
    return np.vstack([inner + offsets, points[-1]]), np.vstack([offsets, 0 * points[-1]]), rows


def _fitted(s: Array, radii: Array) -> Array:
    """Blend radii at rising s, shrunk where they would overlap."""
    shares = np.minimum(np.diff(s) / (radii[:-1] + radii[1:] + 1e-300), 1.0)
    return np.asarray(radii * np.minimum(np.append(shares, 1.0), np.append(1.0, shares)))
