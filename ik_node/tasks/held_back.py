"""Why a step has not met a task."""

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver.solution import Reason
from ik_node.status import Status
from ik_node.tasks.problem import POSE, POSTURE, Problem


def held_back(
    problem: Problem, task: int, name: str, start: Array, report: Array, dt: float
) -> Reason:
    """For a step from `start` that nothing in a scene held. `name` describes the task."""
    joints, spec, n = problem.joints, problem.specs[task], len(start)
    q, (metres, radians) = report[:n], report[n + 2 * task :][:2]
    own = set(spec.link.joint_names) ^ set(spec.frame.joint_names)
    moves = np.array([spec.kind == POSTURE or joint in own for joint in joints.joint_names])
    miss = f"{name} is still {metres:.3g} m and {radians:.3g} rad off"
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
