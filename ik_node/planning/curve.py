"""A polyline with rounded corners, in any number of dimensions.

At corner k the unit tangent jumps by Δt, its *kink*. Adding Δt·w·g((s − s_k)/w) cancels that jump,
and changes nothing further than the width w from the corner. Where many corners overlap, this is
a convolution with the kernel g″, so that close points become one smooth curve. A blend is the
same, with its radius for w.

That g bends least, and so keeps a speed best. But a small blend of that shape takes longer than a
stop. So where a blend replaces a stop, and has no speed that it could keep, g is `overlap_bump`.
"""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches, checkpoint, in_batches, with_checkpoints

SPACING = 0.005  # m, the most between two nodes
# Shares of the tolerance. The rest is for the spline through the nodes, and for its timing.
_MERGING_SHARE = 0.15
ROUNDING_SHARE = 0.7
_GAP_SHARE = 0.6  # closing a gap takes half of this, partly from the rounding's share

PEAK = 3 / 16  # g(0), at most
_ONE_CORNER_SHARE = 0.7  # of the rounding's share; the neighbouring corners need the rest
# Unless it is a blend, a corner is spread over at most this length and this many neighbours.
_MAX_WIDTH = 0.1  # m
_NEIGHBOURS = 40
# At a corner that is sharper and tighter than this, a stop is about as quick, and it is exact.
_SHARP = 0.5  # |Δt|
_TIGHT = 0.001  # m
_STEADY = 1.0  # m/s²; a speed v is likely to be kept in a blend of radius w if v²/w is less
_MAX_NODES = 500_000
_MAX_NODES_PER_EDGE = 2000  # a longer edge is probably out of reach, which is then the refusal
_NODES_PER_WIDTH = 4
_NODES_PER_OVERLAP = 6  # per width of a blend that replaces a stop, which bends more sharply
_GRADING = 0.3  # the share by which the spacing may grow from one node to the next
_CHORD_PIECES = 4
_CORNERS_PER_BATCH = 200

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def overlap_bump(u: Array) -> Array:
    """g(u) in place of a stop, for |u| ≤ 1.

    With τ from 0 to 1, the end of one edge is w(1 − τ)³ away, and the next has gone wτ³. Those
    are the stop and the start at a constant jerk, at the same time. So u = τ³ − (1 − τ)³.
    """
    return np.asarray((0.5 - np.sinh(np.arcsinh(2 * np.abs(u)) / 3)) ** 3)


def must_stop(sharpness: Array, blend_radii: Array, tolerance: float) -> Mask:
    """Whether the curve stops at each corner with this |Δt| and this asked blend radius."""
    is_tight = _width_alone(sharpness, tolerance) < _TIGHT
    return np.asarray((sharpness > _SHARP) & is_tight & (blend_radii == 0))


def check_length(edge_lengths: Array, earlier_nodes: float = 0.0) -> float:
    """Return the least number of nodes, with those of earlier edges. Raises if it is too many."""
    nodes = earlier_nodes + float(np.minimum(edge_lengths / SPACING, _MAX_NODES_PER_EDGE).sum())
    if nodes > _MAX_NODES:
        raise RequestError(
            f"the path is longer than the limit of {_MAX_NODES * SPACING:g} m; split it up"
        )
    return nodes


class Curve:
    """The rounded polyline. Its path parameter s is the length along the polyline itself.

    Attributes:
        waypoints: The values of s at the start and at each waypoint.
        stops: The values of s between which it is smooth: its ends, its rests, and sharp corners.
    """

    def __init__(
        self,
        points: Array,
        waypoint_rows: Indices,
        radii: Array,
        rests: Mask,
        tolerance: float,
        speeds: Array | float = np.inf,
    ) -> None:
        """Each of the `waypoint_rows` of `points` has a blend radius, and may be a rest.

        The curve keeps within `tolerance` of the polyline, except in blends. `speeds` are those
        at which the waypoints are to be passed, in m/s.
        """
        points, moved = _gaps_closed(points, waypoint_rows[rests], _GAP_SHARE * tolerance)
        kept, merged_rows = _merged(points, _MERGING_SHARE * tolerance)
        self._points, bulges, bulged_rows = _bulged(points[kept], ROUNDING_SHARE * tolerance)
        allowed = np.full(len(self._points), ROUNDING_SHARE * tolerance)  # for the rounding
        left = (ROUNDING_SHARE + _MERGING_SHARE) * tolerance - moved
        np.minimum.at(allowed, bulged_rows[merged_rows], left)
        rows = bulged_rows[merged_rows[waypoint_rows]]
        edges = np.diff(self._points, axis=0)
        lengths = np.linalg.norm(edges, axis=1)
        check_length(lengths)
        checkpoint()
        self._s = np.append(0.0, lengths.cumsum())
        self._tangents = edges / lengths[:, None]
        self._kinks = np.zeros_like(self._points)
        self._kinks[1:-1] = np.diff(self._tangents, axis=0)
        self.waypoints: Array = np.append(0.0, self._s[rows])

        checkpoint()
        stopping = np.zeros(len(self._s), bool)
        stopping[[0, -1]] = True
        stopping[rows[rests]] = True
        blends = np.zeros(len(self._s))
        np.maximum.at(blends, rows, radii)
        sharpness = np.linalg.norm(self._kinks, axis=1)
        stopping |= must_stop(sharpness, blends, tolerance)
        corners = np.unique(np.append(rows, 0))
        blends[corners] = _fitted(self._s[corners], np.where(stopping, 0.0, blends)[corners])
        self.stops: Array = self._s[stopping]
        self._replaces_stop = must_stop(sharpness, np.zeros(len(blends)), tolerance)
        self._replaces_stop[rows[np.square(speeds) <= _STEADY * blends[rows]]] = False

        checkpoint()
        alone = _width_alone(sharpness, tolerance)
        to_stop = self._distances_to_stops()
        widths = np.where(sharpness > _SHARP / 2, alone, np.inf)
        widths = np.minimum(widths, np.minimum(self._max_widths(), to_stop))
        widths[blends > alone] = 0.0
        widths = self._narrowed(widths, bulges, allowed)
        self._widths = np.maximum(widths, np.minimum(blends, to_stop))
        # No corner up to k reaches past `_reach_ahead[k]`, and none from k on reaches back past
        # `_reach_behind[k]`. Both rise, so the corners that matter at some s are found quickly.
        self._reach_ahead = np.maximum.accumulate(self._s + self._widths)
        self._reach_behind = np.minimum.accumulate((self._s - self._widths)[::-1])[::-1].copy()

    def points_at(self, s: Array) -> Array:
        """Return the points at rising values of s."""
        return in_batches(self._points_at, s)

    def nodes(self) -> list[Array]:
        """Return values of s that are close enough for a spline: an array from stop to stop."""
        borders, finest = self._finest_spacings()
        # The spacing changes gradually. A sudden change would put a kink into the motion of a
        # redundant arm, whose steps depend on their length.
        behind = np.minimum.accumulate(finest - _GRADING * borders[1:])
        ahead = np.minimum.accumulate((finest + _GRADING * borders[:-1])[::-1])[::-1]
        behind = np.append(np.inf, behind[:-1])
        ahead = np.append(ahead[1:], np.inf)
        coarsest = np.maximum(SPACING, np.diff(self._s) / _MAX_NODES_PER_EDGE)
        inner_borders = borders[1:-1].tolist()
        corners = self._s.tolist()

        def spacing(s: float) -> float:
            i = bisect_right(inner_borders, s)
            graded = min(
                finest.item(i), behind.item(i) + _GRADING * s, ahead.item(i) - _GRADING * s
            )
            edge = min(bisect_right(corners, s), len(corners) - 1) - 1
            is_far = s - corners[edge] > _MAX_NODES_PER_EDGE * SPACING
            return float(min(graded, coarsest.item(edge) if is_far else SPACING))

        def march(s: float, end: float) -> Iterator[float]:
            while s < end:
                yield s
                s = max(s + spacing(s), s * (1 + 1e-15))  # far out, a step can be lost in rounding
            yield s

        sections = []
        for start, end in zip(self.stops[:-1].tolist(), self.stops[1:].tolist(), strict=True):
            marched = np.fromiter(with_checkpoints(march(start, end)), float)
            steps = np.arange(len(marched))
            count = np.interp(end, marched, steps)
            even = np.linspace(0, count, max(round(count), 4) + 1)
            sections.append(np.append(np.interp(even[:-1], steps, marched), end))
        return sections

    def _points_at(self, s: Array) -> Array:
        edge = self._s[1:-1].searchsorted(s, side="right")
        points = self._points[edge] + (s - self._s[edge])[:, None] * self._tangents[edge]
        for k, i, u in self._overlaps(s, self._widths, self._corners_near(s)):
            _add_at(points, i, self._offsets(k, u, self._widths))
        return np.asarray(points)

    def _offsets(self, k: Indices, u: Array, widths: Array) -> Array:
        """Return Δt·w·g(u) for these corners."""
        g = (1 - np.abs(u)) ** 3 * (3 + np.abs(u)) / 16
        overlaps = self._replaces_stop[k]
        g[overlaps] = overlap_bump(u[overlaps])
        return np.asarray(self._kinks[k] * (widths[k] * g)[:, None])

    def _corners_near(self, s: Array) -> Indices:
        first = self._reach_ahead.searchsorted(s[0])
        return np.arange(first, self._reach_behind.searchsorted(s[-1], side="right"))

    def _finest_spacings(self) -> tuple[Array, Array]:
        """Return where the roundings begin and end, and the spacing that is needed between."""
        borders = np.unique([self._s - self._widths, self._s + self._widths])
        needed = self._widths / np.where(self._replaces_stop, _NODES_PER_OVERLAP, _NODES_PER_WIDTH)
        finest = np.full(len(borders) - 1, np.inf)
        for k, i, _ in self._overlaps((borders[:-1] + borders[1:]) / 2, self._widths):
            np.minimum.at(finest, i, needed[k])
        return borders, finest

    def _distances_to_stops(self) -> Array:
        """Return the distance from each corner to the nearest stop."""
        after = self.stops.searchsorted(self._s)
        behind = np.abs(self._s - self.stops[after - 1])
        return np.asarray(np.minimum(self.stops[after] - self._s, behind))

    def _max_widths(self) -> Array:
        padded = np.pad(self._s, _NEIGHBOURS, constant_values=(-np.inf, np.inf))
        ahead = padded[2 * _NEIGHBOURS :] - self._s
        behind = self._s - padded[: -2 * _NEIGHBOURS]
        return np.asarray(np.minimum(np.minimum(ahead, behind), _MAX_WIDTH))

    def _narrowed(self, widths: Array, bulges: Array, allowed: Array) -> Array:
        """Narrow the widths, until together they move no corner further than is allowed.

        The widest shrink first. So neighbours get similar widths, and noise in them cancels.
        """
        while True:
            moved = bulges.copy()
            widest = np.zeros(len(widths))
            for k, i, u in self._overlaps(self._s, widths):
                _add_at(moved, i, self._offsets(k, u, widths))
                np.maximum.at(widest, i, widths[k])
            excess = np.linalg.norm(moved, axis=1) / allowed
            if excess.max() <= 1:
                return widths
            fitting = np.where(excess > 1, 0.9 * widest / np.sqrt(np.maximum(excess, 1)), np.inf)
            narrower = widths.copy()
            for k, i, _ in self._overlaps(self._s, widths):
                np.minimum.at(narrower, k, fitting[i])
            widths = narrower

    def _overlaps(
        self, s: Array, widths: Array, corners: Indices | None = None
    ) -> Iterator[tuple[Indices, Indices, Array]]:
        """Yield batches of k, i and u = (s[i] − s_k)/w_k, for each s[i] within a corner's width."""
        if corners is None:
            corners = np.arange(len(widths))
        for rows in batches(len(corners), _CORNERS_PER_BATCH):
            some = corners[rows]
            first = s.searchsorted(self._s[some] - widths[some], side="right")
            counts = np.maximum(s.searchsorted(self._s[some] + widths[some]) - first, 0)
            if counts.any():
                k = some.repeat(counts)
                i = np.arange(len(k)) + (first + counts - counts.cumsum()).repeat(counts)
                yield k, i, (s[i] - self._s[k]) / widths[k]


def _width_alone(sharpness: Array, tolerance: float) -> Array:
    """Return the width over which a corner with no neighbours can be rounded."""
    return np.asarray(_ONE_CORNER_SHARE * ROUNDING_SHARE * tolerance / (PEAK * sharpness + 1e-300))


def _add_at(totals: Array, rows: Indices, values: Array) -> None:
    """Do what `np.add.at` does, several times faster."""
    low = rows.min()
    for column in range(totals.shape[1]):
        sums = np.bincount(rows - low, values[:, column])
        totals[low : low + len(sums), column] += sums


def _gaps_closed(points: Array, rests: Indices, widest: float) -> tuple[Array, Array]:
    """Close the gaps between the segments of CAD data. Returns the points, and how far they moved.

    A gap is a run of edges that are together no longer than `widest`, between two longer edges.
    Its points meet in its middle, or else at the one rest or end of the path that is among them.
    """
    lengths = in_batches(lambda a, b: np.linalg.norm(b - a, axis=1), points[:-1], points[1:])
    is_short = np.concatenate([[False], lengths <= widest, [False]])
    is_fixed = np.zeros(len(points), bool)
    is_fixed[[0, -1, *rests]] = True
    closed = points.copy()
    moved = np.zeros(len(points))
    for first, last in with_checkpoints(np.flatnonzero(np.diff(is_short)).reshape(-1, 2)):
        gap = slice(first, last + 1)
        fixed = points[gap][is_fixed[gap]]
        if 0 < lengths[first:last].sum() <= widest and len(fixed) <= 1:
            closed[gap] = fixed if len(fixed) else (points[first] + points[last]) / 2
            moved[gap] = np.linalg.norm(closed[gap] - points[gap], axis=1)
    return closed, moved


def _merged(points: Array, distance: float) -> tuple[list[int], Indices]:
    """Merge points within this distance. Return the rows to keep, and each row's new index."""
    kept = [0]
    new_rows = np.zeros(len(points), np.intp)
    apart = (np.linalg.norm(np.diff(points, axis=0), axis=1) > 2 * distance).tolist()
    for row in with_checkpoints(range(1, len(points))):
        if apart[row - 1] or np.linalg.norm(points[row] - points[kept[-1]]) > distance:
            kept.append(row)
        new_rows[row] = len(kept) - 1
    # The last point is met exactly.
    if len(kept) > 1 and np.linalg.norm(points[-1] - points[kept[-2]]) > 1e-9:
        kept[-1] = len(points) - 1
    elif len(kept) == 1 and np.linalg.norm(points[-1] - points[0]) > 1e-7:
        kept.append(len(points) - 1)
        new_rows[-1] = 1
    return kept, new_rows


def _bulged(points: Array, allowed: float) -> tuple[Array, Array, Indices]:
    """Add points on a cubic to each chord of a smooth curve that is too long to be rounded whole.

    Returns all points, their offsets from the chords, and the new row of each old point.
    """
    edges = np.diff(points, axis=0)
    h = np.linalg.norm(edges, axis=1, keepdims=True)
    curvature = np.zeros_like(points)
    curvature[1:-1] = 2 * np.diff(edges / h, axis=0) / (h[:-1] + h[1:])
    u = np.arange(_CHORD_PIECES)[:, None, None] / _CHORD_PIECES
    all_points = []
    all_offsets = []
    counts = np.zeros(len(points), np.intp)
    for rows in batches(len(edges)):
        before = curvature[:-1][rows]
        after = curvature[1:][rows]
        offsets = h[rows] ** 2 * u * (u - 1) * ((2 - u) * before + (1 + u) * after) / 6
        largest = np.linalg.norm(offsets, axis=2).max(axis=0)
        is_curved = (before * after).sum(axis=1) > 0
        used = np.ones((len(before), _CHORD_PIECES), bool)
        used[:, 1:] = (is_curved & (largest > 0.15 * allowed) & (largest < 0.9 * allowed))[:, None]
        all_points.append((points[:-1][rows] + u * edges[rows] + offsets).swapaxes(0, 1)[used])
        all_offsets.append(offsets.swapaxes(0, 1)[used])
        counts[1:][rows] = used.sum(axis=1)
    last = points[-1:]
    return np.vstack([*all_points, last]), np.vstack([*all_offsets, 0 * last]), counts.cumsum()


def _fitted(s: Array, radii: Array) -> Array:
    """Shrink the blend radii at rising s where they would overlap."""
    lengths = np.diff(s)
    shares = lengths / np.maximum(radii[:-1] + radii[1:], lengths)
    return np.asarray(radii * np.minimum(np.append(shares, 1.0), np.append(1.0, shares)))
