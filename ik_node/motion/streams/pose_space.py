"""What a servo needs for targets that are poses."""

from ik_node.model.poses import Array
from ik_node.motion.streams.carrying import moves_as_one
from ik_node.motion.streams.space import Space
from ik_node.solver.tolerance import PoseTolerance
from ik_node.tasks.differential import Descent, DifferentialIK
from ik_node.tasks.unfolding import unfolded


class PoseSpace(DifferentialIK, Space):
    """A target is k×4×4, with a pose for each tip. It is solved on the arm's present branch."""

    def unfolded(
        self, descent: Descent, target: Array, tolerance: PoseTolerance, home: Array
    ) -> Descent:
        return unfolded(self, descent, target, tolerance, home)

    def carrier(self, q: Array, target: Array) -> DifferentialIK | None:
        return self if len(target) > 1 and moves_as_one(self.fk(q), target) else None
