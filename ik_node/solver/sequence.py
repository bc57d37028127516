"""Continuous joint values for a sequence of poses, such as a recorded episode.

The kernel in beam.py searches one block of rows at a time. A narrow beam looks for rows that meet
every pose in short steps. If it finds none, wider ones try, and they begin one block earlier. If
they fail too, the poses are taken to force a long step or a miss.

A *track* is an array with a row for each pose: q, and then the columns that follow.py names.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.solver import problem
from ik_node.solver.beam import STAGE, load_are_poses, load_search
from ik_node.solver.checks import checked_target
from ik_node.solver.follow import COST, HIGHEST, JOINTS, LOWEST, PARTS, TAIL, Q
from ik_node.solver.request import Request
from ik_node.solver.tolerance import PoseTolerance, checked_tolerance, parse_tolerance

SEQUENCE_KERNELS = (load_are_poses, load_search)

# The default tolerances. Recorded poses are noisy, and five joints cannot follow the noise.
POSITION_TOLERANCE = 0.003  # m
ORIENTATION_TOLERANCE = 0.03  # rad
_FINEST = 1e-12  # errors are divided by their tolerances, and must not overflow

_BLOCK = 256  # rows
_NARROW = 8  # candidates in a beam
_WIDER = (16, 32, 64, 128, 256, 512)
_LENIENT = 32
# The most of a beam that does not drift. Without a seed, there are more branches to keep.
_KEPT_WITH_SEED = 0.4
_KEPT_WITHOUT_SEED = 1.0
_DRIFT = 0.05  # rad or m per row, on each joint
_COASTING = (0, 0, 0, 100, 1000)
_DESCENTS = 32  # in one round of the search for starts


def sequence_tolerance(
    solvers: tuple[float, float], position_only: bool, tolerance: ArrayLike | None
) -> PoseTolerance:
    """The tolerance for a solver's own two, and these options. Raises RequestError."""
    per_axis = None if tolerance is None else checked_tolerance(tolerance)
    return _tolerance(*solvers, bool(position_only), per_axis)


@lru_cache(16)
def _tolerance(
    position: float, orientation: float, position_only: bool, per_axis: tuple[float, ...] | None
) -> PoseTolerance:
    """It has no slack but for free axes, since each pose is met as nearly as possible."""
    position = max(position, POSITION_TOLERANCE)
    orientation = max(orientation, ORIENTATION_TOLERANCE)
    parsed = parse_tolerance(position, orientation, position_only, False, per_axis)
    axes = zip(parsed.slack, parsed.precision, strict=True)
    precision = tuple(part if slack == math.inf else slack + part for slack, part in axes)
    if min(precision) < _FINEST:
        raise RequestError(f"tolerance must be 0 or at least {_FINEST:g}, not {min(precision):g}")
    return replace(parsed.firm(), precision=precision)


def checked_poses(targets: Array) -> Array:
    """N×4×4 targets that the kernel can take. Raises a RequestError that names the row."""
    if load_are_poses()(targets):
        return targets
    return np.array([checked_target(T, f"row {i}: target") for i, T in enumerate(targets)])


class SequenceSearch:
    """The search for one track.

    Args:
        request: The chain, the tolerance, the seed and the first pose.
        targets: All poses.
        keeps_start: Whether the track must start at the solution nearest the seed.
    """

    def __init__(self, request: Request, targets: Array, keeps_start: bool) -> None:
        self._request = request
        self._targets = targets
        self._keeps_start = keeps_start
        self._n = len(request.seed)
        self._table = problem.pack(
            request.chain, request.tolerance, problem.DISTANCE, False, _DESCENTS
        )
        self._rounds = [request.rows_of_round(self._table, 0, request.seed)[0]]
        self._track = np.empty((len(targets), self._n + TAIL))

    def run(self) -> Array:
        earliest = 0  # a strict search that began before this row would fail
        for first in range(0, len(self._targets), _BLOCK):
            end = first + _BLOCK
            earlier = max(first - _BLOCK, earliest)
            if not (
                self._search(first, end, _NARROW)
                or any(self._search(earlier, end, width) for width in _WIDER)
            ):
                self._search(first, end, _LENIENT, strict=False)
                earliest = end
        if not self._keeps_start:
            _turn_into_limits(self._track[:, : self._n], self._request.chain)
        return self._track

    def _search(self, first: int, end: int, width: int, strict: bool = True) -> bool:
        """Fill these rows of the track, by a beam of this width. Returns whether it found any."""
        n = self._n
        starts = self._track[first - 1 : first, :n] if first else self._starts(width)
        beams = np.zeros((2, max(width, len(starts)), JOINTS + PARTS * n))
        beams[0, len(starts) :, COST] = math.inf
        parts = beams[0, : len(starts), JOINTS:].reshape(-1, PARTS, n)
        parts[:, Q] = starts
        parts[:, LOWEST], parts[:, HIGHEST] = self._range_before(first, starts)
        targets = self._targets[first:end]
        return load_search()(
            self._table,
            targets,
            strict,
            _KEPT_WITH_SEED if self._keeps_start else _KEPT_WITHOUT_SEED,
            _drifts(n),
            beams,
            np.empty((width, len(targets), n + TAIL)),
            np.empty((math.ceil(len(targets) / STAGE), width), np.int64),
            self._track[first:end],
        )

    def _starts(self, width: int) -> Array:
        """Solutions of the first pose, the nearest first; or else the closest joint values."""
        request = self._request
        if self._keeps_start:  # beside a singularity, noise puts the exact solution far away
            return np.array([request.seed, self._rounds[0][0, : self._n]])
        for number in range(len(self._rounds), 1 + width // _DESCENTS):
            rows, count = request.rows_of_round(self._table, number, request.seed)
            self._rounds.append(rows[:count])
        return np.concatenate(self._rounds)[:, : self._n]

    def _range_before(self, first: int, starts: Array) -> tuple[Array, Array]:
        """The range of each joint before this row. The whole range forbids a shift by turns."""
        if self._keeps_start:
            return self._request.chain.lower, self._request.chain.upper
        q = self._track[:first, : self._n]
        return (q.min(axis=0), q.max(axis=0)) if first else (starts, starts)


@lru_cache(16)
def _drifts(n: int) -> Array:
    """Random rows of a drift for each joint, and a value for COASTING."""
    rng = np.random.default_rng(0)
    return np.column_stack([rng.normal(0, _DRIFT, (1021, n)), rng.choice(_COASTING, 1021)])


def _turn_into_limits(q: Array, chain: Chain) -> None:
    """Shift all rows of each joint by the fewest whole turns that put them within its limits."""
    fewest = np.ceil((chain.lower - q.min(axis=0)) / math.tau - 1e-9)
    most = np.floor((chain.upper - q.max(axis=0)) / math.tau + 1e-9)
    if (turns := np.minimum(np.maximum(0.0, fewest), most)).any():
        np.clip(q + math.tau * turns, chain.lower, chain.upper, out=q)
