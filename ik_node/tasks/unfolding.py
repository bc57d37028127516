"""A way out for an arm that has folded against its limits.

Chasing an orientation can leave a short arm where no small step brings the tool nearer, though its
branch does reach the position.
"""

from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver.solver import Solver
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import Descent, DifferentialIK

_FURTHEST = 2.0  # rad; well short of the half turn that would reach the position from behind
_STEP = 0.1  # rad between the postures that are checked for their branch
_FIRST_ROUND_ONLY = 1e-4  # s, as a timeout


def unfolded(
    ik: DifferentialIK, descent: Descent, targets: Array, tolerance: PoseTolerance
) -> Descent:
    """The descent, carried on to the nearest posture with the position if that is on its branch."""
    if not tolerance.position_priority or descent.status is not Status.JOINT_LIMITS:
        return descent
    solver = Solver(ik.chains[descent.tip], mode="closest", timeout=_FIRST_ROUND_ONLY)
    own, q = ik.columns[descent.tip], descent.q.copy()
    nearest = solver.solve(targets[descent.tip], q[own], position_only=True)
    q[own] = nearest.q
    travel = float(np.abs(q - descent.q).max())
    if not nearest.success or travel > _FURTHEST:
        return descent
    way = np.linspace(descent.q, q, 2 + int(travel / _STEP))
    if not ik.on_one_branch(way):
        return descent
    onward = ik.descend(targets, q, tolerance, steps=1)
    return replace(onward, path=[*descent.path, *way[1:-1], *onward.path])
