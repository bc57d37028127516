"""What a servo needs for targets that are poses. `JointSpace` has the same methods."""

from collections.abc import Sequence

from ik_node.model.poses import Array
from ik_node.motion.streams.carrying import moves_as_one
from ik_node.solver.tolerance import PoseTolerance
from ik_node.tasks.differential import Descent, DifferentialIK
from ik_node.tasks.unfolding import unfolded


class PoseSpace(DifferentialIK):
    """A target is k×4×4, with a pose for each tip. It is solved on the arm's present branch."""

    def target_in(self, values: Array) -> Array:
        """Return the part of a message's values that is the controlled joints' target."""
        return values

    def completed(self, values: Array, earlier: Array) -> Array:
        """Return a message's values, with the `earlier` ones for whatever it does not name."""
        return values

    def auxiliary_in(self, values: Array, joint_names: Sequence[str]) -> dict[str, float]:
        """Return the auxiliary joints' targets among a message's values."""
        return {}

    def unfolded(
        self, descent: Descent, target: Array, tolerance: PoseTolerance, home: Array
    ) -> Descent:
        """Continue a descent that has folded the arm against its joint limits."""
        return unfolded(self, descent, target, tolerance, home)

    def carrier(self, q: Array, target: Array) -> "PoseSpace | None":
        """Return this space if several tools move as one body from `q` to the target, else None."""
        return self if len(target) > 1 and moves_as_one(self.fk(q), target) else None
