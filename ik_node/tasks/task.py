"""The tasks that a `TaskSolver` takes.

A task with a smaller `priority` comes first, and a later task never makes it worse. Among tasks of
one priority, the sum of each `weight` times its squared error is minimised.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import IKError, RequestError
from ik_node.model.poses import checked_array
from ik_node.solver.checks import as_float, checked_target
from ik_node.solver.tolerance import checked_tolerance

_MIN_WEIGHT = 1e-6
_MAX_WEIGHT = 1e6
_MAX_PRIORITY = 10**9
_MIN_AXIS_LENGTH = 1e-300  # a shorter vector cannot be normalised accurately


@dataclass(frozen=True, eq=False)
class PoseTask:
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
    weight: float | ArrayLike = 1.0

    def __post_init__(self) -> None:
        _check_priority_and_weight(self, rows=6)
        if self.tool is not None:
            object.__setattr__(self, "tool", checked_target(self.tool, "tool"))
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", checked_tolerance(self.tolerance))


@dataclass(frozen=True, eq=False)
class LookAtTask:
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
class PostureTask:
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


Task = PoseTask | LookAtTask | PostureTask


def describe(task: Task, number: int) -> str:
    """How a message names the task."""
    if isinstance(task, PostureTask):
        return f"task {number}, the posture"
    kind = "pose" if isinstance(task, PoseTask) else "gaze"
    return f"task {number}, the {kind} of {task.link!r}"


@contextmanager
def about_task(number: int, task: Task | None = None) -> Iterator[None]:
    """Add the task to the message and the cause of any `IKError` that the block raises."""
    try:
        yield
    except IKError as error:
        name = f"task {number}" if task is None else describe(task, number)
        raise type(error)(f"{name}: {error}", replace(error.cause, task=number)) from None


def _check_priority_and_weight(task: Task, rows: int = 1) -> None:
    if not isinstance(task.priority, Integral) or abs(int(task.priority)) > _MAX_PRIORITY:
        raise RequestError(
            f"priority must be a whole number within ±{_MAX_PRIORITY:g}, not {task.priority!r:.80}"
        )
    object.__setattr__(task, "weight", _checked_weights(task.weight, rows))


def checked_weight(weight: object, what: str = "weight") -> float:
    number = as_float(weight)
    if not _MIN_WEIGHT <= number <= _MAX_WEIGHT:
        raise RequestError(f"{what} must be {_MIN_WEIGHT:g} to {_MAX_WEIGHT:g}, not {weight!r:.80}")
    return number


def _checked_weights(weight: ArrayLike, rows: int) -> float | tuple[float, ...]:
    """One weight, or one for each row."""
    if rows == 1 or not isinstance(weight, list | tuple | np.ndarray):
        return checked_weight(weight)
    weights = checked_array(weight, (rows,), "weight").tolist()
    if not any(weights):
        raise RequestError("weight is 0 for every axis; at least one must count")
    return tuple(each and checked_weight(each, "a weight that is not 0") for each in weights)
