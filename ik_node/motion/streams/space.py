"""The kind of target that a servo follows: poses, joint values, or the targets of tasks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ik_node.collision.scene.scene import Scene
from ik_node.model.poses import Array
from ik_node.solver.tolerance import PoseTolerance
from ik_node.tasks.differential import Descent, DifferentialIK


class Space(ABC):
    """Turns targets into joint values. By default, a message's values are just the target.

    Attributes:
        always_steps: The arm keeps near the descent's path everywhere, and not only at a
            singularity.
        moves_in_step: The joints must stay synchronised, or they would pull a task apart.
    """

    always_steps = False
    moves_in_step = False

    @abstractmethod
    def descend(
        self,
        target: Array,
        start: Array,
        tolerance: PoseTolerance,
        posture: Array | None = None,
        steps: int = 30,
        scene: Scene | None = None,
    ) -> Descent:
        """Go from `start` as near the target as possible. With a scene, slide along obstacles."""

    @abstractmethod
    def fk(self, q: Array) -> Array:
        """Return the poses of the k tools, as k×4×4."""

    @abstractmethod
    def poses(self, target: Array) -> Array:
        """Return the tool poses that a target stands for."""

    @abstractmethod
    def usual_travel(self, a: Array, b: Array) -> float:
        """Return how far the joints would move, far from a singularity, for the tools' motion."""

    def on_one_branch(self, path: Array) -> bool:
        """Whether a closely spaced path lies on one branch."""
        return True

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
        return descent

    def carrier(self, q: Array, target: Array) -> DifferentialIK | None:
        """Return the tools' solver if several move as one body from `q` to the target."""
        return None
