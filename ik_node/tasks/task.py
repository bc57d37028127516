"""The tasks that a `TaskSolver` takes.

A smaller `priority` comes first, and a later one never spoils it. Within one priority, the sum of
each `weight` times its squared error is least.
"""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.poses import checked_array, checked_pose
from ik_node.solver.tolerance import checked_tolerance

WEIGHTS = (1e-6, 1e6)


@dataclass(frozen=True, eq=False)
class PoseTask:
    """Put a link at a 4×4 pose in `frame`: the base, or any link, a moving one too.

    `tool` is the 4×4 pose of the tool point in the link. `tolerance` has six entries, along and
    about the target's axes: 0 is the solver's own, and inf frees the axis.
    """

    link: str
    _: KW_ONLY
    frame: str | None = None
    tool: ArrayLike | None = None
    tolerance: ArrayLike | None = None
    position_only: bool = False
    priority: int = 1
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check_rank(self)
        if self.tool is not None:
            object.__setattr__(self, "tool", checked_pose(self.tool, "tool"))
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", checked_tolerance(self.tolerance))


@dataclass(frozen=True, eq=False)
class LookAtTask:
    """Point an `axis` of a link, from its origin, at a point in `frame`."""

    link: str
    _: KW_ONLY
    axis: ArrayLike = (0, 0, 1)
    frame: str | None = None
    priority: int = 1
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check_rank(self)
        axis = checked_array(self.axis, (3,), "axis")
        if not 0 < math.hypot(*axis) < math.inf:
            raise RequestError(f"axis must have a direction, not be {axis}")
        object.__setattr__(self, "axis", tuple(np.divide(axis, math.hypot(*axis)).tolist()))


@dataclass(frozen=True, eq=False, kw_only=True)
class PostureTask:
    """Keep near joint values, in the order of the solver's `joint_names`. NaN leaves one free."""

    priority: int = 2
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check_rank(self)


Task = PoseTask | LookAtTask | PostureTask


def describe(task: Task, number: int) -> str:
    """For a message."""
    if isinstance(task, PostureTask):
        return f"task {number}, the posture"
    return f"task {number}, the {'pose' if isinstance(task, PoseTask) else 'gaze'} of {task.link!r}"


def _check_rank(task: Task) -> None:
    priority, weight = task.priority, task.weight
    if not isinstance(priority, Integral) or abs(int(priority)) > 1e9:
        raise RequestError(f"priority must be a whole number, not {priority!r:.80}")
    if not (isinstance(weight, Real) and WEIGHTS[0] <= weight <= WEIGHTS[1]):
        raise RequestError(f"weight must be {WEIGHTS[0]:g} to {WEIGHTS[1]:g}, not {weight!r:.80}")
