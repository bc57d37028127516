"""The base class of all tasks, and the checks of the settings that they share."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.poses import checked_array
from ik_node.solver.checks import as_float
from ik_node.tasks.kinematics import Kinematics

MAX_PRIORITY = 10**9

_MIN_WEIGHT = 1e-6
_MAX_WEIGHT = 1e6


class Task:
    """Something that a `TaskSolver` should achieve. Derive from this to write a task of your own.

    Define `error`, and for speed also `jacobian`. Each setting below is an attribute, which a
    subclass may set for itself in place of calling this constructor.

    Args:
        links: The names of the links whose poses or Jacobians the task reads. The solver moves the
            joints that carry them.
        priority: A task with a smaller number comes first. The default is 1.
        weight: Its importance among tasks of the same priority, from 1e-6 to 1e6. It may be one
            number for each row of the error, where 0 leaves a row free. The default is 1.

    Attributes:
        size: How many numbers `error` returns. The default is 1.
        bounds: The lowest and the highest error at which the task is met. Each is one number, or
            one for each row. The default is (0, 0), and (0, inf) makes the task an inequality.
    """

    links: tuple[str, ...] = ()
    priority: int = 1
    weight: ArrayLike = 1.0
    size: int = 1
    bounds: tuple[ArrayLike, ArrayLike] = (0.0, 0.0)

    def __init__(
        self, *links: str, priority: int | None = None, weight: ArrayLike | None = None
    ) -> None:
        if links:
            self.links = links
        if priority is not None:
            self.priority = priority
        if weight is not None:
            self.weight = weight

    def error(self, kinematics: Kinematics, target: Any) -> ArrayLike:
        """Compute the error, which the solver brings within `bounds`.

        The solver calls this many times, for joint values of its own choice. The tasks of this
        package are compiled, and do not use it.

        Args:
            kinematics: The joint values, and the poses and Jacobians of `links` there.
            target: What the solver was given as this task's target. It may be any object.

        Returns:
            `size` finite numbers, best in metres or radians. They should change smoothly with q.
        """
        raise NotImplementedError

    def jacobian(self, kinematics: Kinematics, target: Any) -> ArrayLike:
        """Compute the derivative of `error`. Without this, the solver takes finite differences.

        Args:
            kinematics: The same as for `error`, which has just been called with it.
            target: The same as for `error`.

        Returns:
            A `size`×n matrix, with a column for each of the solver's joints. If `size` is 1, it may
            be n numbers.
        """
        raise NotImplementedError


def checked_priority(priority: object) -> int:
    if not isinstance(priority, Integral) or abs(int(priority)) > MAX_PRIORITY:
        raise RequestError(
            f"priority must be a whole number within ±{MAX_PRIORITY:g}, not {priority!r:.80}"
        )
    return int(priority)


def checked_weight(weight: object, what: str = "weight") -> float:
    number = as_float(weight)
    if not _MIN_WEIGHT <= number <= _MAX_WEIGHT:
        raise RequestError(f"{what} must be {_MIN_WEIGHT:g} to {_MAX_WEIGHT:g}, not {weight!r:.80}")
    return number


def checked_weights(weight: ArrayLike, rows: int) -> float | tuple[float, ...]:
    """One weight, or one for each row."""
    if not isinstance(weight, list | tuple | np.ndarray):
        return checked_weight(weight)
    weights = checked_array(weight, (rows,), "weight").tolist()
    if not any(weights):
        raise RequestError("weight is all zeros; at least one must be above 0")
    return tuple(each and checked_weight(each, "a weight that is not 0") for each in weights)
