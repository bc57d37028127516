"""Finds out why a differential step has not met a task."""

from collections.abc import Sequence

import numpy as np

from ik_node.cause import Cause
from ik_node.model.poses import Array
from ik_node.solver.reason import Reason
from ik_node.status import Status
from ik_node.tasks.base import Task
from ik_node.tasks.problem import LOOK_AT, POSE, POSTURE, Problem
from ik_node.tasks.task import describe


def diagnose_step(
    problem: Problem,
    tasks: Sequence[Task],
    task: int | None,
    start: Array,
    report: Array,
    dt: float,
) -> Reason:
    """The reason for a step from `start` that no obstacle blocked.

    `task` is the unmet one. It is None if all are met, but a joint is still past its limit.
    """
    joints = problem.joints
    n = len(start)
    q = report[:n]
    violation = np.maximum(joints.lower - q, q - joints.upper)
    if task is None or violation.max() > 0:
        joint = joints.joint_names[violation.argmax()]
        message = f"joint {joint!r} is coming back from {violation.max():.3g} past its limit"
        return Reason(Status.JOINT_LIMITS, message, Cause(task=task, joint=joint))

    spec = problem.specs[task]
    metres, radians = report[n + 2 * task :][:2].tolist()
    amount = f"{metres:.3g}" if spec.bounds else f"{metres:.3g} m and {radians:.3g} rad"
    error = f"{describe(tasks[task], task)} is still {amount} off"
    own_joints = spec.joint_names  # a task that has none, such as a posture, may use any
    used = np.array([not own_joints or name in own_joints for name in joints.joint_names])
    at_position_limit = ((q <= joints.lower) | (q >= joints.upper)) & (joints.lower < joints.upper)
    with np.errstate(over="ignore"):
        at_velocity_limit = np.abs(q - start) >= (1 - 1e-6) * dt * problem.speeds
    for limit, limited in (("position", at_position_limit), ("velocity", at_velocity_limit)):
        if (limited & used).any():
            joint = joints.joint_names[(limited & used).argmax()]
            message = f"joint {joint!r} is at its {limit} limit; {error}"
            return Reason(Status.JOINT_LIMITS, message, Cause(task=task, joint=joint))

    angle = radians if spec.tolerance.orients else 0.0
    if spec.kind not in (POSE, LOOK_AT, POSTURE) or spec.is_loop:
        status = Status.OUT_OF_REACH
        why = "no small motion reduces the error, or another task holds it back"
    elif spec.kind == POSTURE or metres / problem.unit > angle:
        status = Status.OUT_OF_REACH
        why = "the arm reaches no further on its branch, or another task holds it back"
    elif spec.kind != POSE or used.sum() < 6:
        status = Status.ORIENTATION_UNREACHABLE
        why = "the joints cannot reach that orientation from here"
    else:
        status = Status.SINGULAR
        why = "a singularity or another task holds the arm back"
    return Reason(status, f"{why}; {error}", Cause(task=task))
