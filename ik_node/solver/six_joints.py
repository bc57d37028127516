"""Lists the solutions of six revolute joints in one call of the kernel. See branches.py."""

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.refusal import Checkpoint
from ik_node.solver.budget import checked_checkpoint
from ik_node.solver.found import ORIENTATION_ERROR, POSITION_ERROR, TAIL
from ik_node.solver.kernels import ONE_REQUEST, round_kernel
from ik_node.solver.problem import (
    DISTANCE,
    most_solutions,
    pack,
    periodic,
    widened,
)
from ik_node.solver.reason import SOLVED
from ik_node.solver.request import Obstacles
from ik_node.solver.solution import Solution
from ik_node.solver.start_table import EVERY_BRANCH, table_of_starts
from ik_node.solver.tolerance import PoseTolerance

_STARTS_PER_BRANCH = 4  # with the table of branches, these miss one solution in two thousand
_JOINTS = 6
_ERRORS = slice(_JOINTS + POSITION_ERROR, _JOINTS + ORIENTATION_ERROR + 1)  # columns of a row


class SixJointSearch:
    """The search for one chain and tolerance. Where it does not suit them, it finds nothing."""

    def __init__(self, chain: Chain, tolerance: PoseTolerance, scene: Obstacles | None) -> None:
        self.tolerance = tolerance
        self._chain = chain
        self._scene = scene
        self._suits = _has_six_revolute_joints(chain) and not any(tolerance.slack)
        if self._suits:
            most = most_solutions(chain)
            tries = _STARTS_PER_BRANCH * most
            self._shape = (most, _JOINTS + TAIL)
            self._table = pack(chain, tolerance, DISTANCE, False, tries, all_branches=True)
            self._starts = table_of_starts(widened(chain), EVERY_BRANCH)

    def solutions(
        self, target: Array, seed: Array, checkpoint: Checkpoint | None
    ) -> list[Solution]:
        """The collision-free solutions, nearest the seed first. The kernel checks the values.

        An empty list leaves the answer to `all_solutions`.
        """
        if not self._suits:
            return []
        if checkpoint is not None:
            checked_checkpoint(checkpoint)()
        rows = np.empty(self._shape)
        count, steps, _, _ = round_kernel()(
            self._table, self._starts, target, seed, 0, rows.ravel(), ONE_REQUEST
        )
        errors = rows[: max(count, 0), _ERRORS].tolist()
        solutions = []
        for (distance, angle), q in zip(errors, rows[:, :_JOINTS], strict=False):
            if self._scene is not None:
                if checkpoint is not None:
                    checkpoint()
                if self._scene.contact(self._chain, q):
                    continue
            solution = Solution()
            solution.q = q
            solution.success = True
            solution._report = (1, steps, distance, angle)
            solution._reason = SOLVED
            solutions.append(solution)
        return solutions


def _has_six_revolute_joints(chain: Chain) -> bool:
    """Whether it has just those, and none is locked or follows another."""
    six_joints = len(chain.lower) == len(chain._segments[:-1]) == _JOINTS
    return six_joints and all(periodic(chain)) and bool((chain.lower < chain.upper).all())
