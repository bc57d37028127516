"""Jerk-limited trajectories, from Ruckig."""

from itertools import accumulate
from typing import Any

import numpy as np
import ruckig

from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import POINT_INTERVAL, POINTS, Trajectory, at_rest, spaced

_EXACT = 1e-12  # rad or m


def move(start: Array, goal: Array, limits: Limits) -> Trajectory:
    """To rest at `goal`, all joints arriving together: from rest, straight in joint space."""
    request = _request(start, limits)
    request.target_position = (goal - start[0]).tolist()
    return _planned(request, start, goal)


def stop(start: Array, limits: Limits, together: bool = True) -> Trajectory:
    """To rest as soon as possible, wherever that is: all joints together, or each on its own."""
    request = _request(start, limits)
    if not together:
        request.synchronization = ruckig.Synchronization.No
    request.control_interface = ruckig.ControlInterface.Velocity
    return _planned(request, start)


def rest_position(start: Array, limits: Limits, joint: int) -> float:
    """Where one joint comes to rest soonest."""
    return float(stop(start[:, [joint]], limits.with_headroom()[[joint]]).goal[0])


def chase(start: Array, q: Array, v: Array, limits: Limits, horizon: float) -> Trajectory:
    """Close in on a goal that is now at q and moves at v; after `horizon`, stop.

    The approach is planned in the goal's own frame, where it stands still.
    """
    relative = start - np.array([q, v, np.zeros_like(q)])
    request = _request(relative, limits)
    request.target_position = (-relative[0]).tolist()
    request.max_velocity = (limits.velocity - v).tolist()
    request.min_velocity = (-limits.velocity - v).tolist()
    request.minimum_duration = 1.01 * horizon
    approach = _planned(request, relative).part(0.0, horizon)
    approach.states[:, 0] += q + approach.times[:, None] * v
    approach.states[:, 1] += v
    return approach.then(stop(approach.states[-1], limits))


def _request(start: Array, limits: Limits) -> Any:
    """Positions are relative to the start, which keeps a joint's many turns out of Ruckig."""
    request = ruckig.InputParameter(start.shape[1])
    request.current_position = request.target_position = [0.0] * start.shape[1]
    request.current_velocity, request.current_acceleration = start[1:].tolist()
    request.max_velocity = limits.velocity.tolist()
    request.max_acceleration = limits.acceleration.tolist()
    request.max_jerk = limits.jerk.tolist()
    request.synchronization = ruckig.Synchronization.Phase
    return request


def _planned(request: Any, start: Array, goal: Array | None = None) -> Trajectory:
    """A point at every change of jerk lets the controller reproduce the plan exactly."""
    plan = _calculated(request)
    changes = [
        time
        for profile in plan.profiles[0]
        for time in accumulate([*profile.brake.t, *profile.t])
        if time < plan.duration
    ]
    regular = np.arange(0, plan.duration, max(POINT_INTERVAL, plan.duration / POINTS))
    times = spaced(np.concatenate([changes, regular, [plan.duration]]))
    states = np.array([plan.at_time(time) for time in times.tolist()])
    states[:, 0] += start[0]
    if goal is not None and np.abs(miss := goal - states[-1, 0]).max() > _EXACT:
        # Ruckig may end 1e-8 off. Made up in a last segment of 1 ms, that would be a great jerk.
        states += Trajectory.between(at_rest(0 * miss), at_rest(miss), times[-1]).sample(times)
    states[0], states[-1] = start, at_rest(states[-1, 0] if goal is None else goal)
    return Trajectory(times, states)


def _calculated(request: Any) -> Any:
    n = request.degrees_of_freedom
    plan = ruckig.Trajectory(n)
    # Synchronising the joints fails numerically on rare inputs; each on its own does not.
    for synchronization in (request.synchronization, ruckig.Synchronization.No):
        request.synchronization = synchronization
        try:
            if ruckig.Ruckig(n).calculate(request, plan) == ruckig.Result.Working:
                return plan
        except (ruckig.RuckigError, ValueError):  # a failure that its Result has no name for
            continue
    raise Refusal(Status.TOO_FAR, "no trajectory within the limits could be timed for this motion")
