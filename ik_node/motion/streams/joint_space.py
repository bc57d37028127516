"""What a servo needs for targets that are joint values."""

import math
from collections.abc import Sequence

import numpy as np

from ik_node.caching import cached_property
from ik_node.cause import Cause
from ik_node.collision.scene.scene import Scene
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.space import Space
from ik_node.planning.joint_limits import ROUNDING
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import Descent, DifferentialIK
from ik_node.tasks.kernels import Kernels
from ik_node.tasks.problem import POSTURE, Problem, Spec
from ik_node.tasks.sliding import SLIDING_STEP, obstacle_barriers, sliding_message

_REACHED = 1e-6  # rad or m
_SETTLED = 1e-4  # rad or m; sliding ends after a step this short
_LIMIT_MARGIN = 1e-4  # rad or m that a target keeps from a limit, so that rounding cannot pass it


class JointSpace(Space):
    """A target is its own solution, within the limits. There are no branches.

    A message's values are of all the controllers' joints, and NaN for one that it does not name.
    """

    def __init__(self, tips: DifferentialIK) -> None:
        self.joints = tips.joints
        self._tips = tips
        margin = np.minimum(_LIMIT_MARGIN, (self.joints.upper - self.joints.lower) / 2)
        self._lower = self.joints.lower + margin
        self._upper = self.joints.upper - margin

    def target_in(self, values: Array) -> Array:
        return values[: len(self._lower)]

    def completed(self, values: Array, earlier: Array) -> Array:
        return np.where(np.isnan(values), earlier, values)

    def auxiliary_in(self, values: Array, joint_names: Sequence[str]) -> dict[str, float]:
        n = len(self._lower)
        named = zip(joint_names[n:], values[n:].tolist(), strict=False)
        return {name: q for name, q in named if not math.isnan(q)}

    def fk(self, q: Array) -> Array:
        return self._tips.fk(q)

    def poses(self, target: Array) -> Array:
        return self.fk(target)

    def descend(
        self,
        target: Array,
        start: Array,
        tolerance: PoseTolerance,
        posture: Array | None = None,
        steps: int = 30,
        scene: Scene | None = None,
    ) -> Descent:
        """Go to the target in one step. With a scene, slide along obstacles in several."""
        goal = np.clip(target, np.minimum(self._lower, start), np.maximum(self._upper, start))
        goal = np.clip(goal, self.joints.lower, self.joints.upper)
        outcome = Outcome(Status.OK, "following")
        excess = np.maximum(self.joints.lower - target, target - self.joints.upper)
        if excess.max() > ROUNDING:
            joint = self.joints.joint_names[excess.argmax()]
            message = f"joint {joint!r} reaches its limit"
            outcome = Outcome(Status.JOINT_LIMITS, message, Cause(joint=joint))
        path = [start, goal]
        settled = True
        if scene:
            path = [start]
            settled = False
            touching = None
            while not settled and len(path) <= steps:
                barriers, touching = obstacle_barriers(scene, self.joints, path[-1])
                path.append(self._kernels.step(goal, path[-1], SLIDING_STEP, barriers=barriers).q)
                settled = np.abs(path[-1] - path[-2]).max() < _SETTLED
            if touching and np.abs(path[-1] - goal).max() > _REACHED:
                cause = Cause(bodies=touching)
                outcome = Outcome(Status.PATH_BLOCKED, sliding_message(touching), cause)
        return Descent(
            path=path,
            tip=0,
            error=target - path[-1],
            status=outcome.status,
            message=outcome.message,
            settled=settled,
            too_far=False,
            cause=outcome.cause,
        )

    def usual_travel(self, a: Array, b: Array) -> float:
        return math.inf

    @cached_property
    def _kernels(self) -> Kernels:
        posture = Spec(POSTURE, PoseTolerance(slack=(0.0,) * 6, precision=(_REACHED,) * 6))
        return Kernels(Problem(self.joints, np.full(len(self._lower), math.inf), (posture,), 1.0))
