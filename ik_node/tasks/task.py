"""The compiled tasks that a `TaskSolver` takes.

A task with a smaller `priority` comes first, and a later task never makes it worse. Among tasks of
one priority, the sum of each `weight` times its squared error is minimised.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import IKError, RequestError
from ik_node.model.poses import checked_array
from ik_node.solver.checks import MAX_POSITION, checked_target
from ik_node.solver.tolerance import checked_tolerance
from ik_node.tasks.base import Task, checked_priority, checked_weight, checked_weights

_MIN_AXIS_LENGTH = 1e-300  # a shorter vector cannot be normalised accurately


@dataclass(frozen=True, eq=False)
class PoseTask(Task):
    """Put a link at a pose. The task's target is a 4×4 pose in `frame`.

    Args:
        link: The name of the link.
        frame: The link in which the target is given. It may move. The default is the base.
        tool: The 4×4 pose of the tool point in the link.
        tolerance: Six numbers: metres along, then radians about the target's x, y and z.
            0 means the solver's own tolerance, and inf leaves the axis free.
        position_only: Leave the orientation free.
        priority: A task with a smaller number comes first.
        weight: Its importance among tasks of the same priority, from 1e-6 to 1e6. It may be six
            numbers, for the same axes as `tolerance`. An axis whose weight is 0 is free.

    Raises:
        RequestError: A setting is invalid.
    """

    link: str
    _: KW_ONLY
    frame: str | None = None
    tool: ArrayLike | None = None
    tolerance: ArrayLike | None = None
    position_only: bool = False
    priority: int = 1
    weight: ArrayLike = 1.0

    def __post_init__(self) -> None:
        _check_priority_and_weight(self, rows=6)
        if self.tool is not None:
            object.__setattr__(self, "tool", checked_target(self.tool, "tool"))
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", checked_tolerance(self.tolerance))


@dataclass(frozen=True, eq=False)
class LookAtTask(Task):
    """Point an axis of a link at a point. The task's target is that point, in `frame`.

    Args:
        link: The name of the link. The line of sight starts at its origin.
        axis: The direction in the link that points at the target.
        frame: The link in which the target is given. It may move. The default is the base.
        priority: A task with a smaller number comes first.
        weight: Its importance among tasks of the same priority, from 1e-6 to 1e6.

    Raises:
        RequestError: A setting is invalid.
    """

    link: str
    _: KW_ONLY
    axis: ArrayLike = (0, 0, 1)
    frame: str | None = None
    priority: int = 1
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check_priority_and_weight(self)
        axis = checked_array(self.axis, (3,), "axis")
        length = math.hypot(*axis)
        if not _MIN_AXIS_LENGTH < length < math.inf:
            raise RequestError(f"axis must have a direction, not be {axis}")
        object.__setattr__(self, "axis", tuple(np.divide(axis, length).tolist()))


@dataclass(frozen=True, eq=False, kw_only=True)
class PostureTask(Task):
    """Keep the joints near given values.

    The task's target has a value for each of the solver's `joint_names`. NaN leaves a joint free.

    Args:
        priority: A task with a smaller number comes first.
        weight: Its importance among tasks of the same priority, from 1e-6 to 1e6.

    Raises:
        RequestError: A setting is invalid.
    """

    priority: int = 2
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check_priority_and_weight(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class CenterOfMassTask(Task):
    """Put the centre of mass at a point. The task's target is that point, in `frame`.

    It counts the base link and all links that the base carries, and moves all their joints. It
    leaves out loose objects, and for a robot on a mobile base, all that is fixed to the world.

    Args:
        frame: The link in which the target is given. It may move. The default is the base.
        tolerance: Three numbers: metres along the frame's x, y and z. 0 means the solver's own
            tolerance, and inf leaves the axis free.
        priority: A task with a smaller number comes first.
        weight: Its importance among tasks of the same priority, from 1e-6 to 1e6. It may be three
            numbers, for the same axes as `tolerance`. An axis whose weight is 0 is free.

    Raises:
        RequestError: A setting is invalid.
    """

    frame: str | None = None
    tolerance: ArrayLike | None = None
    priority: int = 1
    weight: ArrayLike = 1.0

    def __post_init__(self) -> None:
        _check_priority_and_weight(self, rows=3)
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", _checked_distances(self.tolerance))


@dataclass(frozen=True, eq=False)
class ManipulabilityTask(Task):
    """Keep a link away from singularities. The task's target is the least √det(JJᵀ) that will do.

    J is the Jacobian in metres and radians. A target that cannot be reached maximises the measure.

    Args:
        link: The name of the link.
        frame: Only the joints between this link and `link` count. The default is the base.
        tool: The 4×4 pose of the tool point in the link.
        position_only: Use only the three linear rows of J.
        priority: A task with a smaller number comes first.
        weight: Its importance among tasks of the same priority, from 1e-6 to 1e6. Its error is the
            logarithm of the measure divided by the target.

    Raises:
        RequestError: A setting is invalid.
    """

    link: str
    _: KW_ONLY
    frame: str | None = None
    tool: ArrayLike | None = None
    position_only: bool = False
    priority: int = 2
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check_priority_and_weight(self)
        if self.tool is not None:
            object.__setattr__(self, "tool", checked_target(self.tool, "tool"))


@dataclass(frozen=True, eq=False)
class LoopTask(Task):
    """Join two links, to close a loop that a URDF cannot describe. The task's target is None.

    A loop comes before every priority, so no other task can pull it open.

    Args:
        link: The name of one link.
        other: The name of the other.
        point: Where they are joined, in `link`.
        other_point: The same point, in `other`.
        rigid: Give the links the same orientation too. Without it, they turn about the point.

    Raises:
        RequestError: A setting is invalid.
    """

    link: str
    other: str
    _: KW_ONLY
    point: ArrayLike = (0, 0, 0)
    other_point: ArrayLike = (0, 0, 0)
    rigid: bool = False

    def __post_init__(self) -> None:
        for name in ("point", "other_point"):
            point = checked_array(getattr(self, name), (3,), name)
            if not math.hypot(*point) < MAX_POSITION:
                raise RequestError(f"{name} must lie within {MAX_POSITION:g} m, not at {point}")
            object.__setattr__(self, name, tuple(point.tolist()))


COMPILED_TASKS = (PoseTask, LookAtTask, PostureTask, CenterOfMassTask, ManipulabilityTask, LoopTask)


def describe(task: Task, number: int) -> str:
    """How a message names the task."""
    match task:
        case PoseTask():
            name = f"the pose of {task.link!r}"
        case LookAtTask():
            name = f"the gaze of {task.link!r}"
        case PostureTask():
            name = "the posture"
        case CenterOfMassTask():
            name = "the centre of mass"
        case ManipulabilityTask():
            name = f"the manipulability of {task.link!r}"
        case LoopTask():
            name = f"the loop of {task.link!r} and {task.other!r}"
        case _:
            name = type(task).__name__
    return f"task {number}, {name}"


@contextmanager
def about_task(number: int, task: Task | None = None) -> Iterator[None]:
    """Add the task to the message and the cause of any `IKError` that the block raises."""
    try:
        yield
    except IKError as error:
        name = f"task {number}" if task is None else describe(task, number)
        raise type(error)(f"{name}: {error}", replace(error.cause, task=number)) from None


def _check_priority_and_weight(task: Task, rows: int = 1) -> None:
    checked_priority(task.priority)
    weight = checked_weight(task.weight) if rows == 1 else checked_weights(task.weight, rows)
    object.__setattr__(task, "weight", weight)


def _checked_distances(tolerance: ArrayLike) -> tuple[float, ...]:
    try:
        return checked_tolerance([*np.array(tolerance, dtype=np.float64), 0, 0, 0])[:3]
    except (TypeError, ValueError, OverflowError, RequestError):
        raise RequestError(
            "tolerance must be three numbers, along the frame's x, y and z, each 0 (the default), "
            f"positive, or inf (free), not {tolerance!r:.120}"
        ) from None
