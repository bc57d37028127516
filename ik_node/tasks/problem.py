"""Tasks whose names have been resolved, with their joints. `table` packs them for the kernels."""

import math
from dataclasses import dataclass

import numpy as np

from ik_node.model.chain import Limb
from ik_node.model.group import JointGroup
from ik_node.model.kinematics import Segment
from ik_node.model.poses import Array
from ik_node.solver.tolerance import PoseTolerance
from ik_node.tasks.base import MAX_PRIORITY
from ik_node.tasks.callback import Callback

# The kinds of task. They are plain numbers, since kernels read them.
POSE = 0
LOOK_AT = 1
POSTURE = 2
BARRIER = 3  # three constraints a·dq ≥ b, which come before every priority
# The kinds that `extra` evaluates:
CENTER_OF_MASS = 4
MANIPULABILITY = 5
PYTHON = 6

LOOP_PRIORITY = -MAX_PRIORITY - 1  # after the barriers, and before all that a user can give
MAX_ROWS = 192  # of all tasks together; that is 32 poses

# In place of the index of a term or of a failed task:
NONE = -1
REFUSED = -2  # the targets or the joint values may be invalid
OUTSIDE = -3  # all tasks are met, but a joint is past a limit

_AT_BASE = Limb((), [Segment(np.eye(3), np.zeros(3))])


@dataclass(frozen=True, eq=False)
class Spec:
    """A task whose link names have been resolved. A look-at task's tool looks along its z."""

    kind: int
    tolerance: PoseTolerance
    link: Limb = _AT_BASE
    frame: Limb = _AT_BASE
    priority: float = 1
    weight: float = 1.0
    row_weights: tuple[float, ...] = (1.0,) * 6  # fractions of `weight`, of which the largest is 1
    is_loop: bool = False
    points: tuple[Limb, ...] = ()  # to each centre of mass, or to each link of a user's task
    masses: tuple[float, ...] = ()  # of those centres, as fractions of the whole
    bounds: tuple[tuple[float, float], ...] = ()  # of each row, unless `tolerance` gives them
    has_jacobian: bool = True  # or else it takes finite differences
    callback: Callback | None = None

    @property
    def limbs(self) -> tuple[Limb, ...]:
        return (self.link, self.frame, *self.points)

    @property
    def joint_names(self) -> set[str]:
        """The joints that move its link relative to its frame, or that move its points."""
        between = set(self.link.joint_names) ^ set(self.frame.joint_names)
        return between.union(*(point.joint_names for point in self.points))


@dataclass(frozen=True, eq=False)
class Problem:
    """Tasks and their joints. An error of `unit` metres costs as much as 1 / `turn_scale` rad."""

    joints: JointGroup
    speeds: Array  # the velocity limits, or inf
    specs: tuple[Spec, ...]
    unit: float
    turn_scale: float = 1.0
    joint_weights: Array | None = None  # the cost of moving each joint; None if all are 1

    @property
    def first_priority(self) -> float:
        """The last priority that a solution must meet. Only loops come before it."""
        later = [spec.priority for spec in self.specs if spec.priority > LOOP_PRIORITY]
        return min(later, default=LOOP_PRIORITY)


def target_shape(kind: int, n: int) -> tuple[int, ...]:
    """The shape in which the kernels take the target of this kind of task, with n variables."""
    shapes = {POSE: (4, 4), LOOK_AT: (3,), POSTURE: (n,), BARRIER: (3, n + 1), CENTER_OF_MASS: (3,)}
    return shapes.get(kind, (1,))


def target_size(kind: int, n: int) -> int:
    return math.prod(target_shape(kind, n))
