"""Recovers an arm that has folded against its joint limits while it follows a stream.

Following an orientation, or a target that passes over the base, can leave a short arm in a local
minimum. No small step brings the tool nearer, although the arm's branch does reach the position.
"""

from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver.solver import Solver
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.branch import AT_LIMIT
from ik_node.tasks.differential import Descent, DifferentialIK

_MAX_TRAVEL = 2.0  # rad; well short of the half turn that would reach the position from behind
_MAX_TRAVEL_HOME = 2.8  # rad, towards the joint configuration in which the stream began
_SPACING = 0.1  # rad between the points of a path
_CHECKS = 5  # of the branch, from one point to the next
_FIRST_ROUND_ONLY = 1e-4  # s, as a timeout


def unfolded(
    ik: DifferentialIK, descent: Descent, targets: Array, tolerance: PoseTolerance, home: Array
) -> Descent:
    """The descent, or a better one on the same branch. `home` is where the stream began."""
    if not tolerance.position_priority or descent.status is Status.PATH_BLOCKED:
        return descent
    if descent.status is Status.JOINT_LIMITS:
        better = _via_nearest_solution(ik, descent, targets, tolerance)
        if better is not None:
            return better
    to_limits = np.minimum(descent.q - ik.joints.lower, ik.joints.upper - descent.q)
    stuck_at_limit = to_limits.min() < AT_LIMIT and not all(tolerance.met(descent.error))
    if descent.status is not Status.OK or stuck_at_limit:
        return _via_home(ik, descent, targets, tolerance, home) or descent
    return descent


def _via_nearest_solution(
    ik: DifferentialIK, descent: Descent, targets: Array, tolerance: PoseTolerance
) -> Descent | None:
    """Continue the descent to the nearest joint configuration that reaches the position."""
    solver = Solver(ik.chains[descent.tip], mode="closest", timeout=_FIRST_ROUND_ONLY)
    columns = ik.columns[descent.tip]
    nearest = solver.solve(targets[descent.tip], descent.q[columns], position_only=True)
    if not nearest.success:
        return None
    q = descent.q.copy()
    q[columns] = nearest.q
    path = _straight_path(ik, descent.q, q, _MAX_TRAVEL)
    if path is None:
        return None
    onward = ik.descend(targets, q, tolerance, steps=1)
    return replace(onward, path=[*descent.path, *path[1:-1], *onward.path])


def _via_home(
    ik: DifferentialIK, descent: Descent, targets: Array, tolerance: PoseTolerance, home: Array
) -> Descent | None:
    """Go to where a descent from `home` ends, if that meets more of the target."""
    from_home = ik.descend(targets, home, tolerance, home, steps=12)
    if from_home.status is not Status.OK:
        return None
    if descent.status is Status.OK and not all(tolerance.met(from_home.error)):
        return None
    # A wrist that has further to turn does the rest in later descents.
    start = descent.path[0]
    q = start + np.clip(from_home.q - start, -_MAX_TRAVEL_HOME, _MAX_TRAVEL_HOME)
    onward = ik.descend(targets, q, tolerance, steps=1)
    if onward.status is not Status.OK:
        return None
    path = _straight_path(ik, start, onward.q, _MAX_TRAVEL_HOME + 0.3)
    return None if path is None else replace(onward, path=[*path])


def _straight_path(ik: DifferentialIK, start: Array, end: Array, max_travel: float) -> Array | None:
    """A straight path in joint space. None if it is too long, or changes the branch."""
    travel = float(np.abs(end - start).max())
    path = np.linspace(start, end, 1 + _CHECKS * (1 + int(travel / _SPACING)))
    return path[::_CHECKS] if travel <= max_travel and ik.on_one_branch(path) else None
