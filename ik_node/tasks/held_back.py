"""Why a step has not met a task."""

from collections.abc import Sequence

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver.solution import Reason
from ik_node.status import Status
from ik_node.tasks.problem import POSE, POSTURE, Problem
from ik_node.tasks.task import Task, describe


def held_back(
    problem: Problem,
    tasks: Sequence[Task],
    task: int | None,
    start: Array,
    report: Array,
    dt: float,
) -> Reason:
    """For a step from `start` that nothing in a scene held. Without a `task`, all are met."""
    joints, n = problem.joints, len(start)
    q = report[:n]
    beyond = np.maximum(joints.lower - q, q - joints.upper)
    if task is None or beyond.max() > 0:
        joint, by = joints.joint_names[beyond.argmax()], beyond.max()
        return Status.JOINT_LIMITS, f"joint {joint!r} is coming back from {by:.3g} past its limit"
    spec, (metres, radians) = problem.specs[task], report[n + 2 * task :][:2]
    own = set(spec.link.joint_names) ^ set(spec.frame.joint_names)
    moves = np.array([spec.kind == POSTURE or joint in own for joint in joints.joint_names])
    miss = f"{describe(tasks[task], task)} is still {metres:.3g} m and {radians:.3g} rad off"
    fastest = np.abs(q - start) >= (1 - 1e-6) * dt * problem.speeds
    pinned = ((q <= joints.lower) | (q >= joints.upper)) & (joints.lower < joints.upper)
    for limit, held in (("position", pinned & moves), ("velocity", fastest & moves)):
        if held.any():
            joint = joints.joint_names[held.argmax()]
            return Status.JOINT_LIMITS, f"joint {joint!r} is at its {limit} limit; {miss}"
    if spec.kind == POSTURE or metres / problem.unit > radians * spec.tolerance.orients:
        return Status.OUT_OF_REACH, f"the arm's branch ends, or another task holds it; {miss}"
    if spec.kind != POSE or moves.sum() < 6:
        return Status.ORIENTATION_UNREACHABLE, f"the joints cannot turn it that way; {miss}"
    return Status.SINGULAR, f"a singularity or another task holds the arm; {miss}"
