"""Checks a user's targets, and turns them into the numbers that the kernels take."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.poses import Array, checked_array
from ik_node.solver.checks import MAX_POSITION, MAX_SEED, as_float, checked_target
from ik_node.tasks.base import Task
from ik_node.tasks.problem import MANIPULABILITY, POSE, POSTURE, PYTHON, Problem, Spec
from ik_node.tasks.task import about_task

_IDENTITY = np.eye(4)
_PLACEHOLDER = np.zeros(1)


def checked_targets(tasks: Sequence[Task], problem: Problem, targets: Sequence[Any]) -> Array:
    """The targets end to end, with their rotations made exactly orthonormal."""
    if not isinstance(targets, Sequence | np.ndarray) or getattr(targets, "ndim", 1) == 0:
        raise RequestError(f"targets must be a list, with one for each task, not {targets!r:.80}")
    if getattr(targets, "shape", None) == (4, 4) and len(tasks) == 1:
        raise RequestError("targets must be a list, with one for each task; write [pose]")
    if len(targets) != len(tasks):
        raise RequestError(f"there are {len(targets):,} targets for {len(tasks)} tasks")
    arrays = []
    for number, target in enumerate(targets):
        with about_task(number, tasks[number]):
            arrays.append(target_numbers(problem.specs[number], target, len(problem.speeds)))
    return np.concatenate(arrays, axis=None)


def needs_conversion(spec: Spec) -> bool:
    """Whether the kernels never take this task's target as the user gives it."""
    return spec.kind in (PYTHON, MANIPULABILITY) or spec.is_loop


def target_numbers(spec: Spec, target: Any, n: int) -> Array:
    """Check one target. That of a user's task stays in Python, for this thread's next kernels."""
    if spec.callback is not None:
        spec.callback.target = target
        return _PLACEHOLDER
    if spec.is_loop:
        if target is not None:
            raise RequestError(f"target must be None, not {target!r:.80}")
        return _IDENTITY
    if spec.kind == MANIPULABILITY:
        if not 0 < as_float(target) < math.inf:
            raise RequestError(f"target must be a finite number above 0, not {target!r:.80}")
        return np.array([float(target)])
    if spec.kind == POSE:
        return checked_target(target)
    if spec.kind == POSTURE:
        return _within(checked_array(target, (n,), "target", or_nan=True), MAX_SEED, "target")
    return _within(checked_array(target, (3,), "target"), MAX_POSITION, "target")


def checked_values(values: ArrayLike, n: int, what: str) -> Array:
    """A copy of n joint values."""
    return _within(checked_array(values, (n,), what), MAX_SEED, what)


def _within(values: Array, limit: float, what: str) -> Array:
    beyond = values[np.abs(values) > limit]
    if beyond.size:
        raise RequestError(f"{what} must lie within ±{limit:g}, but holds {beyond[0]:g}")
    return values
