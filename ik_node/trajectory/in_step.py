"""Motions that keep the joints synchronised, for two hands that carry one object.

Ruckig gives each joint a profile of its own, which pulls such hands apart. Here all joints follow
quintics of one duration. Those are linear in their ends, so what holds at both ends holds between
them, up to the curvature of the kinematics. Where no duration keeps the limits, Ruckig takes over.
"""

import numpy as np

from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory, at_rest, extremes, jerk_bounds

_DURATIONS = 0.06 * 1.15 ** np.arange(36)  # s, up to 8
_MAX_EXTRAPOLATION = 0.25  # rad or m for which a moving goal is assumed to go straight on


def move(start: Array, goal: Array, limits: Limits) -> Trajectory:
    """Plan from the state `start` to rest at `goal`."""
    ends = np.zeros((len(_DURATIONS), *start.shape))
    ends[:, 0] = goal
    return _quickest(start, ends, limits) or timing.move(start, goal, limits)


def stop(start: Array, limits: Limits) -> Trajectory:
    """Plan from the state `start` to rest, wherever that is."""
    q, v, a = start
    T = _DURATIONS[:, None]
    ends = np.zeros((len(T), *start.shape))
    ends[:, 0] = q + v * T / 2 + a * T**2 / 12  # with which the velocity is a cubic
    return _quickest(start, ends, limits) or timing.stop(start, limits)


def chase(start: Array, q: Array, v: Array, limits: Limits, horizon: float) -> Trajectory:
    """Approach a goal that is now at q and moves at v. After `horizon` seconds, stop."""
    ends = np.zeros((len(_DURATIONS), *start.shape))
    ends[:, 0] = q + v * _DURATIONS[:, None]
    ends[:, 1] = v
    approach = _quickest(start, ends, limits)
    if approach is None or approach.duration * np.abs(v).max() > _MAX_EXTRAPOLATION:
        raise Refusal(Status.TOO_FAR, "the goal is too fast to be met where it will be")
    end = approach.states[-1]
    following = Trajectory.between(end, end + at_rest(v * horizon), horizon)
    approach = approach.then(following)
    approach = approach.part(0.0, approach.next_cut(horizon))
    return approach.then(stop(approach.states[-1], limits))


def _quickest(start: Array, ends: Array, limits: Limits) -> Trajectory | None:
    """Choose the quickest quintic within the limits. `ends` has a state for each duration.

    A start that is past a limit may stay there.
    """
    starts = np.broadcast_to(start, ends.shape)
    low, high = extremes(starts, ends, _DURATIONS)
    allowed = np.maximum([limits.velocity, limits.acceleration], 1.001 * np.abs(start[1:]))
    kept = np.asarray((np.maximum(-low, high)[:, 1:] <= allowed).all(axis=(1, 2)))
    kept &= (jerk_bounds(starts, ends, _DURATIONS) <= limits.jerk).all(axis=1)
    i = int(kept.argmax())
    return Trajectory.between(start, ends[i], float(_DURATIONS[i])) if kept[i] else None
