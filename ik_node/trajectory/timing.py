"""Jerk-limited trajectories, from Ruckig."""

from typing import Any

import numpy as np
import ruckig

from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.cubics import as_cubics
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.moving_goal import joined_then_stopped
from ik_node.trajectory.spacing import SHORTEST_SEGMENT
from ik_node.trajectory.trajectory import Trajectory

_JERK_OVERSHOOT = 1.025  # of a plan's limit, which is within its headroom
_JERK_SHARES = (1.0, 0.8, 0.5, 0.25, 0.1)  # a plan of a few milliseconds may need less than all


def move(
    start: Array,
    goal: Array,
    limits: Limits,
    beside: Trajectory | None = None,
    least_duration: float | None = None,
) -> Trajectory:
    """Plan from the state `start` to rest at `goal`, with all joints arriving together.

    From rest, and without a `least_duration`, the path is straight in joint space. If it is to run
    `beside` a trajectory of other joints, its points keep their distance from that one's.
    """
    request = _request(start, limits)
    request.target_position = (goal - start[0]).tolist()
    request.minimum_duration = least_duration
    return _planned(request, start, goal, beside)


def stop(
    start: Array, limits: Limits, together: bool = True, beside: Trajectory | None = None
) -> Trajectory:
    """Plan to rest as soon as possible, wherever that is: all joints together, or each alone.

    `beside` is as for `move`.
    """
    request = _request(start, limits)
    if not together:
        request.synchronization = ruckig.Synchronization.No
    request.control_interface = ruckig.ControlInterface.Velocity
    return _planned(request, start, beside=beside)


def rest_position(start: Array, limits: Limits, joint: int) -> float:
    """Return the position at which one joint comes to rest soonest."""
    return float(stop(start[:, [joint]], limits.with_headroom()[[joint]]).goal[0])


def chase(start: Array, q: Array, v: Array, limits: Limits, horizon: float) -> Trajectory:
    """Approach a goal that is now at q and moves at v. After `horizon` seconds, stop.

    The approach is planned in the goal's own frame, where it stands still.
    """
    relative = start.copy()
    relative[0] -= q
    relative[1] -= v
    request = _request(relative, limits)
    request.target_position = (-relative[0]).tolist()
    request.max_velocity = (limits.velocity - v).tolist()
    request.min_velocity = (-limits.velocity - v).tolist()
    request.minimum_duration = horizon
    approach = _planned(request, relative, np.zeros(len(q)))
    if approach.duration <= horizon + 2 * SHORTEST_SEGMENT:
        return joined_then_stopped(approach, q, v, limits)
    approach = approach.part(0.0, approach.next_cut(horizon))
    approach.states[:, 0] += q + approach.times[:, None] * v
    approach.states[:, 1] += v
    return approach.then(stop(approach.states[-1], limits))


def _request(start: Array, limits: Limits) -> Any:
    """Make Ruckig's input. Positions are relative to the start, so turns cost no precision."""
    request = ruckig.InputParameter(start.shape[1])
    request.current_position = request.target_position = [0.0] * start.shape[1]
    request.current_velocity, request.current_acceleration = start[1:].tolist()
    request.max_velocity = limits.velocity.tolist()
    request.max_acceleration = limits.acceleration.tolist()
    request.max_jerk = limits.jerk.tolist()
    request.synchronization = ruckig.Synchronization.Phase
    return request


def _planned(
    request: Any, start: Array, goal: Array | None = None, beside: Trajectory | None = None
) -> Trajectory:
    """Run Ruckig, and return points between which the controller's quintics keep the jerk limit."""
    jerk = request.max_jerk
    allowed = np.array([_JERK_OVERSHOOT * limit for limit in jerk])
    for share in _JERK_SHARES:
        if share < 1:
            request.max_jerk = [share * limit for limit in jerk]
        plan = _calculated(request)
        if trajectory := as_cubics(start, _phases(plan), plan.duration, goal, allowed, beside):
            return trajectory
    raise _untimed()


def _phases(plan: Any) -> Array:
    """For each joint, a row with the durations of its phases and a row with their jerks."""
    values = []
    for profile in plan.profiles[0]:
        brake = profile.brake  # for a start that is past a limit
        values += [*brake.t, *profile.t, *brake.j, *profile.j]
    return np.array(values).reshape(plan.degrees_of_freedom, 2, -1)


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
    raise _untimed()


def _untimed() -> Refusal:
    return Refusal(Status.TOO_FAR, "no trajectory within the limits could be timed for this motion")
