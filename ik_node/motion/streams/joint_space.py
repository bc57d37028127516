"""What `DifferentialIK` is to a stream of poses, for a stream of joint values."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ik_node.caching import cached_property
from ik_node.model.poses import Array
from ik_node.planning.joint_limits import ROUNDING
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import Descent, DifferentialIK
from ik_node.tasks.kernels import Kernels
from ik_node.tasks.problem import POSTURE, Problem, Spec
from ik_node.tasks.sliding import SLIDING_STEP, obstacle_barriers, sliding_message

if TYPE_CHECKING:
    from ik_node.collision import Scene

_REACHED = 1e-6  # rad or m
_AT_LIMIT = 1e-4  # rad or m that a target keeps from a limit, as room for rounding


class JointSpace:
    """A target is its own solution, within the limits. Joint values know no branches."""

    def __init__(self, tips: DifferentialIK) -> None:
        self.joints, self.fk = tips.joints, tips.fk
        inset = np.minimum(_AT_LIMIT, (self.joints.upper - self.joints.lower) / 2)
        self._lower, self._upper = self.joints.lower + inset, self.joints.upper - inset

    def poses(self, target: Array) -> Array:
        return self.fk(target)

    def descend(
        self,
        target: Array,
        start: Array,
        tolerance: PoseTolerance,
        posture: Array | None = None,
        steps: int = 30,
        scene: "Scene | None" = None,
    ) -> Descent:
        """With a scene, it slides along obstacles."""
        goal = np.clip(target, np.minimum(self._lower, start), np.maximum(self._upper, start))
        goal = np.clip(goal, self.joints.lower, self.joints.upper)
        path, settled, status, message = [start, goal], True, Status.OK, "following"
        beyond = np.maximum(self.joints.lower - target, target - self.joints.upper)
        if beyond.max() > ROUNDING:
            joint = self.joints.joint_names[beyond.argmax()]
            status, message = Status.JOINT_LIMITS, f"joint {joint!r} reaches its limit"
        if scene:
            path, settled, touching = [start], False, None
            while not settled and len(path) <= steps:
                barriers, touching = obstacle_barriers(scene, self.joints, path[-1])
                path.append(self._kernels.step(goal, path[-1], SLIDING_STEP, barriers=barriers).q)
                settled = np.abs(path[-1] - path[-2]).max() < 1e-4
            if touching and np.abs(path[-1] - goal).max() > _REACHED:
                status, message = Status.PATH_BLOCKED, sliding_message(touching)
        return Descent(path, 0, target - path[-1], status, message, settled, False)

    def usual_travel(self, a: Array, b: Array) -> float:
        return math.inf

    def on_one_branch(self, path: Array) -> bool:
        return True

    @cached_property
    def _kernels(self) -> Kernels:
        posture = Spec(POSTURE, PoseTolerance((0.0,) * 6, (_REACHED,) * 6))
        return Kernels(Problem(self.joints, np.full(len(self._lower), math.inf), (posture,), 1.0))
