"""A way out for an arm that has folded against its limits.

Chasing an orientation can leave a short arm where no small step brings the tool nearer, though its
branch does reach the position.
"""

from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver.differential import Descent, DifferentialIK
from ik_node.solver.solver import Solver
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

_FURTHEST = 2.0  # rad; well short of the half turn that would reach the position from behind
_STEP = 0.1  # rad between the postures that are checked for their branch
_FIRST_ROUND_ONLY = 1e-4  # s, as a timeout


def unfolded(
    ik: DifferentialIK, descent: Descent, target: Array, tolerance: PoseTolerance
) -> Descent:
    """The descent, carried on to the nearest posture with the position if that is on its branch."""
    if not tolerance.position_priority or descent.status is not Status.JOINT_LIMITS:
        return descent
    solver = Solver(ik.chain, mode="closest", timeout=_FIRST_ROUND_ONLY)
    nearest = solver.solve(target, descent.q, position_only=True)
    travel = float(np.abs(nearest.q - descent.q).max())
    if not nearest.success or travel > _FURTHEST:
        return descent
    way = np.linspace(descent.q, nearest.q, 2 + int(travel / _STEP))
    if not ik.on_one_branch(way):
        return descent
    onward = ik.descend(target, nearest.q, tolerance, steps=0)
    return replace(onward, path=[*descent.path, *way[1:-1], *onward.path])
