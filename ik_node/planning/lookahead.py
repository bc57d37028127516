"""Moving a redundant joint or a free axis early, to get through where the least motion would not.

This is a beam search. A set of joint configurations follows the poses. At each step, they also
drift at random among the solutions. Those that are furthest apart go on, each together with the
cheapest candidate near it.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import checkpoint, in_batches, with_checkpoints
from ik_node.planning.spline import cubic_through, spline_at
from ik_node.solver.tolerance import PoseTolerance
from ik_node.tasks.differential import DifferentialIK

_STEP = 0.015  # m of the path
_BEAM_WIDTH = 12
_DRIFT = 4.0  # rad per metre of the path, before the part that would move the tool is removed
_MAX_DRIFT = 0.1  # rad in one step
_MAX_STEP = 0.4  # rad or m
_LIMIT_MARGIN = 0.2  # rad or m; being nearer to a limit has a cost
_LIMIT_COST = 30.0  # per metre of the path, for a joint that is at its limit
_SMOOTHING_PASSES = 6  # of the filter (1, 2, 1)/4 over the joints' rates


def look_ahead(
    ik: DifferentialIK,
    start: Array,
    s: Array,
    poses: Array,
    tolerance: PoseTolerance,
    is_collision_free: Callable[[Array], bool],
) -> Callable[[Array], Array] | None:
    """Search for joint offsets from `start` near which the poses at s can be traced.

    Returns them as a smooth function of s, or None if the search got nowhere.
    """
    rows = np.unique(np.append(s.searchsorted(np.arange(0, s[-1] - _STEP / 2, _STEP)), len(s) - 1))
    rng = np.random.default_rng(0)
    in_chain = np.isin(np.arange(len(start)), ik.columns[0])
    lower = ik.joints.lower
    upper = ik.joints.upper
    beams = [start[None]]
    parents = []  # for each beam but the first, the row in the previous beam of each candidate
    costs = np.zeros(1)
    for row, ds in zip(rows[1:], np.diff(s[rows]), strict=True):
        checkpoint()
        parent = np.tile(np.arange(len(beams[-1])), 3)
        before = beams[-1][parent]
        drift = min(_DRIFT * ds, _MAX_DRIFT) * rng.normal(size=beams[-1].shape) * in_chain
        seeds = np.clip(before + np.vstack([np.zeros_like(drift), drift, -drift]), lower, upper)
        q, usable = ik.step_all(poses[row], before, seeds, tolerance)
        usable &= np.abs(q - before).max(axis=1) < _MAX_STEP
        alive = [i for i in np.flatnonzero(usable) if is_collision_free(q[i])]
        if not alive:
            break
        nearness = np.maximum(1 - np.minimum(q - lower, upper - q) / _LIMIT_MARGIN, 0) * in_chain
        cost = costs[parent] + ((q - before) ** 2 / ds + _LIMIT_COST * ds * nearness**2).sum(axis=1)
        kept = np.array(alive)[_most_diverse(q[alive], cost[alive])]
        beams.append(q[kept])
        parents.append(parent[kept])
        costs = cost[kept]
    if len(beams) < 3:
        return None

    cheapest = np.tile(start, (len(beams), 1))
    best = int(costs.argmin())
    for step in with_checkpoints(range(len(beams) - 1, 0, -1)):
        cheapest[step] = beams[step][best]
        best = parents[step - 1][best]
    return _smooth_offsets(s[rows[: len(beams)]], cheapest)


def _smooth_offsets(knots: Array, q: Array) -> Callable[[Array], Array]:
    h = np.diff(knots)[:, None]
    rates = np.diff(q, axis=0) / h
    for _ in range(_SMOOTHING_PASSES):
        padded = np.vstack([rates[:1], rates, rates[-1:]])
        rates = (padded[:-2] + 2 * rates + padded[2:]) / 4
    offsets = np.vstack([np.zeros_like(q[0]), (rates * h).cumsum(axis=0)])
    unlimited = np.full(q.shape[1], np.inf)
    spline = cubic_through(offsets, -unlimited, unlimited, knots)

    def offsets_at(s: Array) -> Array:
        return spline_at(spline, knots, np.minimum(s, knots[-1]))

    return lambda s: in_batches(offsets_at, s)


def _most_diverse(q: Array, cost: Array) -> NDArray[np.intp]:
    """Choose the rows that are furthest apart, and the cheapest of the rows nearest to each."""
    distances = ((q[:, None] - q) ** 2).sum(axis=2)
    centres = [int(cost.argmin())]
    for _ in range(_BEAM_WIDTH - 1):
        centres.append(int(distances[centres].min(axis=0).argmax()))
    cells = distances[centres].argmin(axis=0) == np.arange(_BEAM_WIDTH)[:, None]
    return np.unique([*centres, *np.where(cells, cost, np.inf).argmin(axis=1)])
