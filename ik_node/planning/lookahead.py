"""Using a spare joint or a freed axis early, to get through where the least motion would not.

A beam of postures follows the poses. At each step they also drift at random among the solutions,
and those that are furthest apart go on, each with the cheapest way into its neighbourhood.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ik_node.model.poses import Array
from ik_node.planning.spline import cubic_through, postures_at
from ik_node.solver.tolerance import PoseTolerance
from ik_node.tasks.differential import DifferentialIK

_STEP = 0.015  # m of the path
_BEAM = 12  # neighbourhoods
_DRIFT = 4.0  # rad for each metre of the path, before what would move the tool is taken out
_LARGEST_STEP = 0.4  # rad or m
_ROOM, _CRAMPED = 0.2, 30.0  # rad or m from a limit, and the cost of having none, for each metre
_SMOOTHING = 6  # passes of (1, 2, 1)/4 over the drift


def look_ahead(
    ik: DifferentialIK,
    start: Array,
    s: Array,
    poses: Array,
    tolerance: PoseTolerance,
    free: Callable[[Array], bool] | None,
    checkpoint: Callable[[], None],
) -> Callable[[Array], Array] | None:
    """Postures near which to trace the poses at s, as a function of s; None if none were found."""
    rows = np.unique(np.append(s.searchsorted(np.arange(0, s[-1] - _STEP / 2, _STEP)), len(s) - 1))
    rng, moves = np.random.default_rng(0), np.isin(np.arange(len(start)), ik.columns[0])
    lower, upper = ik.joints.lower, ik.joints.upper
    beams, parents, costs = [start[None]], [], np.zeros(1)
    for row, ds in zip(rows[1:], np.diff(s[rows]), strict=True):
        checkpoint()
        parent = np.tile(np.arange(len(beams[-1])), 3)
        drift = min(_DRIFT * ds, 0.1) * rng.normal(size=beams[-1].shape) * moves
        drift = np.vstack([0 * drift, drift, -drift])
        before = beams[-1][parent]
        q, good = ik.step_all(poses[row], before, np.clip(before + drift, lower, upper), tolerance)
        cramped = np.maximum(1 - np.minimum(q - lower, upper - q) / _ROOM, 0) * moves
        cost = costs[parent] + ((q - before) ** 2 / ds + _CRAMPED * ds * cramped**2).sum(axis=1)
        good &= np.abs(q - before).max(axis=1) < _LARGEST_STEP
        alive = [i for i in np.flatnonzero(good) if free is None or free(q[i])]
        if not alive:
            break
        kept = np.array(alive)[_spread(q[alive], cost[alive])]
        beams.append(q[kept])
        parents.append(parent[kept])
        costs = cost[kept]
    if len(beams) < 3:
        return None
    best, way = int(costs.argmin()), []
    for beam, parent in zip(beams[:0:-1], parents[::-1], strict=True):
        way.append(beam[best])
        best = parent[best]
    at, rates = s[rows[: len(beams)]], np.diff([start, *way[::-1]], axis=0)
    rates /= np.diff(at)[:, None]
    for _ in range(_SMOOTHING):
        padded = np.vstack([rates[:1], rates, rates[-1:]])
        rates = (padded[:-2] + 2 * rates + padded[2:]) / 4
    guide = np.vstack([0 * start, (rates * np.diff(at)[:, None]).cumsum(axis=0)])
    endless = np.full(len(start), np.inf)
    return partial(_along, cubic_through(guide, -endless, endless, at), at)


def _along(spline: Array, at: Array, s: Array) -> Array:
    return postures_at(spline, at, np.minimum(s, at[-1]))


def _spread(q: Array, cost: Array) -> NDArray[np.intp]:
    """The rows that are furthest apart, and the cheapest of those nearest to each."""
    distances = ((q[:, None] - q) ** 2).sum(axis=2)
    centres = [int(cost.argmin())]
    for _ in range(_BEAM - 1):
        centres.append(int(distances[centres].min(axis=0).argmax()))
    cells = distances[centres].argmin(axis=0) == np.arange(_BEAM)[:, None]
    return np.unique([*centres, *np.where(cells, cost, np.inf).argmin(axis=1)])
