"""The start of a command.

The controller blends from its own state to a command's first point, and that blend is part of
the motion. These functions choose the first point, so that the blend keeps the limits from every
state in `starts`. They return the command as it runs from `starts[0]`, or None.
"""

import math
from itertools import product

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion.gate import Envelope
from ik_node.motion.trajectory import SHORTEST_SEGMENT, Trajectory, at_rest

# An early first point turns timing jitter into jolts, and a late one strays from the plan.
_JOINS = (0.06, 0.09, 0.13, 0.18, 0.25, 0.35, 0.5, 0.7, 1.0)
_WIDE = np.array(sorted(product(_JOINS, (0, 0.5, 1)), key=lambda c: c[0] + 0.5 * c[1])).T
_EARLY = np.array([0.06, 0.045, 0.09, 0.03, 0.13, 0.02])
_JITTER = 0.002
_GRAVE_OVERRUN = 0.05  # past a position limit, which weighs as much as twice another limit
_FIRST_WEIGHT, _NO_COST = 100.0, 1e-6
_DETOURS = np.array([0.0, 0.25, -0.25, 0.5, 0.75, 1.0, -1.0])  # towards where a joint would coast
_DURATIONS = 0.02 * 1.15 ** np.arange(45)


def onto(plan: Trajectory, starts: Array, lag: float, envelope: Envelope) -> Trajectory | None:
    """Join a plan that begins at `starts[0]`. The other starts trail by up to `lag` seconds."""
    if len(starts) == 1:
        # Long enough that the jitter of a message's arrival costs a quarter of the acceleration.
        smooth = math.sqrt(4 * 5.77 * _JITTER * (np.abs(starts[0, 1]) / envelope.high[2]).max())
        joins = arrivals = np.append(max(smooth, _EARLY[0]), _EARLY)
    else:  # arriving late gives a controller that is behind the time to catch up
        joins, late = _WIDE
        arrivals = joins + late * lag
    joins, arrivals = np.append(joins, plan.times[1]), np.append(arrivals, plan.times[1])
    joins = np.where(joins > plan.duration - SHORTEST_SEGMENT, plan.duration, joins)
    points = plan.sample(joins)
    if (i := _first_within(starts, points, arrivals, envelope)) is None:
        return None
    blend = Trajectory.between(starts[0], points[i], arrivals[i])
    if joins[i] >= plan.duration:
        return blend
    return blend.then(plan.part(joins[i]))


def to_rest(q: Array, starts: Array, envelope: Envelope) -> Trajectory | None:
    """Go to rest at q in a single blend."""
    return _single(np.tile(q, (len(_DURATIONS), 1)), starts, envelope)


def to_rest_anywhere(starts: Array, envelope: Envelope) -> Trajectory | None:
    """Brake in a single blend, which suits a wide range of starts."""
    return _single(
        np.clip(_coasted(starts[0]), envelope.low[0], envelope.high[0]), starts, envelope
    )


def to_rest_somehow(
    q: Array, starts: Array, likely: Array, envelope: Envelope, elsewhere: bool
) -> tuple[Trajectory, bool]:
    """For starts so far apart that no blend suits them all: the one that best keeps the position
    limits from every start, and the others from the `likely` ones; and whether it succeeds.

    The first of each counts most. With `elsewhere`, a joint that cannot end at q need not.
    """
    shares = _DETOURS if elsewhere else _DETOURS[:1]
    ends = q + shares[:, None] * (_coasted(likely[0]) - q)[:, None]  # by duration, share and joint
    ends = np.clip(ends, envelope.low[0], envelope.high[0])
    points = np.zeros((ends.shape[0] * ends.shape[1], *starts.shape[1:]))
    points[:, 0], durations = ends.reshape(-1, len(q)), _DURATIONS.repeat(len(shares))

    def excess(states: Array) -> Array:
        each = [envelope.excess(np.tile(s, (len(points), 1, 1)), points, durations) for s in states]
        return np.asarray(np.max([_FIRST_WEIGHT * each[0], *each[1:]], axis=0))

    position = excess(starts)[:, 0] / _GRAVE_OVERRUN
    rates = (excess(likely)[:, 1:] / envelope.high[1:]).max(axis=1)
    cost = np.maximum(np.maximum(position, rates), _NO_COST).reshape(ends.shape)
    chosen, worst = cost.argmin(axis=1), cost.min(axis=1).max(axis=1)
    best = np.lexsort((chosen.sum(axis=1), worst))[0]
    end = at_rest(ends[best, chosen[best], np.arange(len(q))])
    return Trajectory.between(starts[0], end, _DURATIONS[best]), bool(worst[best] <= _NO_COST)


def _coasted(start: Array) -> Array:
    """Where a brake ends, for each duration T: a quintic that covers less than 0.4·v·T + a·T²/20
    overshoots and comes back."""
    (p, v, a), T = start, _DURATIONS[:, None]
    return np.asarray(p + 0.42 * v * T + a * T**2 / 18)


def _single(ends: Array, starts: Array, envelope: Envelope) -> Trajectory | None:
    points = np.zeros((len(ends), *starts.shape[1:]))
    points[:, 0] = ends
    i = _first_within(starts, points, _DURATIONS, envelope)
    return None if i is None else Trajectory.between(starts[0], points[i], _DURATIONS[i])


def _first_within(starts: Array, points: Array, times: Array, envelope: Envelope) -> int | None:
    for tried in (slice(0, 1), slice(1, None)):  # the first usually passes
        m, k = len(times[tried]), len(starts)
        ends, durations = points[tried].repeat(k, axis=0), times[tried].repeat(k)
        kept = envelope.contains(np.tile(starts, (m, 1, 1)), ends, durations)
        if (passed := kept.reshape(m, -1).all(axis=1)).any():
            return int(tried.start + passed.argmax())
    return None
