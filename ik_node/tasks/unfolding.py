"""A way out for an arm that has folded against its limits.

Chasing an orientation, or a hand that passes over the base, can leave a short arm where no small
step brings the tool nearer, though its branch does reach the position.
"""

from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver.solver import Solver
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import Descent, DifferentialIK

_FURTHEST = 2.0  # rad; well short of the half turn that would reach the position from behind
_FURTHEST_BACK = 2.8  # rad, towards the posture in which the stream began
_STEP, _CHECKS = 0.1, 5  # rad between the postures of a way, and checks of the branch in each
_FIRST_ROUND_ONLY = 1e-4  # s, as a timeout


def unfolded(
    ik: DifferentialIK, descent: Descent, targets: Array, tolerance: PoseTolerance, home: Array
) -> Descent:
    """The descent, or a better one on the same branch. The stream began in the posture `home`."""
    if not tolerance.position_priority or descent.status is Status.PATH_BLOCKED:
        return descent
    if descent.status is Status.JOINT_LIMITS and (
        near := _nearest(ik, descent, targets, tolerance)
    ):
        return near
    pinned = np.minimum(descent.q - ik.joints.lower, ik.joints.upper - descent.q).min() < 1e-4
    if descent.status is not Status.OK or (pinned and not all(tolerance.met(descent.error))):
        return _from_home(ik, descent, targets, tolerance, home) or descent
    return descent


def _nearest(
    ik: DifferentialIK, descent: Descent, targets: Array, tolerance: PoseTolerance
) -> Descent | None:
    """On to the nearest posture that has the position."""
    solver = Solver(ik.chains[descent.tip], mode="closest", timeout=_FIRST_ROUND_ONLY)
    own, q = ik.columns[descent.tip], descent.q.copy()
    nearest = solver.solve(targets[descent.tip], q[own], position_only=True)
    q[own] = nearest.q
    if not nearest.success or (way := _way(ik, descent.q, q, _FURTHEST)) is None:
        return None
    onward = ik.descend(targets, q, tolerance, steps=1)
    return replace(onward, path=[*descent.path, *way[1:-1], *onward.path])


def _from_home(
    ik: DifferentialIK, descent: Descent, targets: Array, tolerance: PoseTolerance, home: Array
) -> Descent | None:
    """To where the arm would be if it had never left home, if that has what this one lacks."""
    start, other = descent.path[0], ik.descend(targets, home, tolerance, home, steps=12)
    if other.status is not Status.OK:
        return None
    if descent.status is Status.OK and not all(tolerance.met(other.error)):
        return None
    # A wrist that has to turn further is left to go on from there.
    q = start + np.clip(other.q - start, -_FURTHEST_BACK, _FURTHEST_BACK)
    onward = ik.descend(targets, q, tolerance, steps=1)
    way = _way(ik, start, onward.q, _FURTHEST_BACK + 0.3) if onward.status is Status.OK else None
    return None if way is None else replace(onward, path=[*way])


def _way(ik: DifferentialIK, start: Array, end: Array, furthest: float) -> Array | None:
    """Straight in joint space, unless that is too far or changes the branch."""
    travel = float(np.abs(end - start).max())
    way = np.linspace(start, end, 1 + _CHECKS * (1 + int(travel / _STEP)))
    return way[::_CHECKS] if travel <= furthest and ik.on_one_branch(way) else None
