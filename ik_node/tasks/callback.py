"""Runs a user's task for a kernel. `python_rows` is the kernel's side of this."""

import math
import threading
from typing import Any

import numpy as np

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.simd.memory import address_of
from ik_node.tasks.base import Task
from ik_node.tasks.kinematics import Kinematics
from ik_node.tasks.task import about_task

# What a kernel can ask for. Every request is answered with the buffer's address.
ADDRESS = 0
ERROR = 1
ERROR_AND_JACOBIAN = 2

_MAX_VALUE = 1e12  # the kernels square these numbers, and multiply the squares


class Callback(threading.local):
    """A user's task with a buffer, and the target of the running call. Each thread has its own.

    The buffer begins with a flag for whether the task has read q. Then come q, the links' poses and
    their Jacobians, which the kernel writes. Last are the error and its Jacobian, which are padded
    with zeros to whole blocks.
    """

    def __init__(
        self,
        task: Task,
        number: int,
        links: tuple[str, ...],
        size: int,
        joint_names: tuple[str, ...],
    ) -> None:
        self._arguments = (task, number, links, size, joint_names)
        self._task = task
        self._number = number
        self.target: Any = None
        n = len(joint_names)
        rows = 3 * math.ceil(size / 3)
        ends = np.cumsum([1, n, 16 * len(links), 6 * n * len(links), rows, rows * n])
        self._buffer = np.zeros(ends[-1])
        self._address = float(address_of(self._buffer))
        q_was_read, q, poses, jacobians, error, jacobian = np.split(self._buffer, ends[:-1])
        poses[15::16] = 1
        for given in (q, poses, jacobians):
            given.setflags(write=False)
        self._kinematics = Kinematics(
            joint_names, q, q_was_read, links, poses.reshape(-1, 4, 4), jacobians.reshape(-1, 6, n)
        )
        self._error = error[:size]
        self._jacobian = jacobian[: size * n]
        self._error_shapes = ((size,), ()) if size == 1 else ((size,),)
        self._jacobian_shapes = ((size, n), (n,)) if size == 1 else ((size, n),)

    def __call__(self, request: int) -> float:
        if request != ADDRESS:
            try:
                error = self._task.error(self._kinematics, self.target)
                _store(error, self._error_shapes, self._error, "error")
                if request == ERROR_AND_JACOBIAN:
                    jacobian = self._task.jacobian(self._kinematics, self.target)
                    _store(jacobian, self._jacobian_shapes, self._jacobian, "jacobian")
            except RequestError:
                with about_task(self._number, self._task):
                    raise
        return self._address

    def __reduce__(self) -> tuple[Any, ...]:
        return Callback, self._arguments


def _store(result: Any, shapes: tuple[tuple[int, ...], ...], out: Array, method: str) -> None:
    """Check what a method returned, and copy it to the flat array `out`."""
    if isinstance(result, float) and () in shapes and abs(result) < _MAX_VALUE:
        out[0] = result  # the usual case, in a fifth of the time
        return
    try:
        values = np.asarray(result)
    except ValueError:  # a ragged list
        values = np.array(None)
    if values.dtype.kind not in "fiu":
        raise RequestError(f"{method}() must return numbers, not {result!r:.80}")
    if values.shape not in shapes:
        raise RequestError(
            f"{method}() returned the shape {values.shape}, but with size = {shapes[0][0]} "
            f"it must be {shapes[0]}"
        )
    out[:] = values.ravel()
    if not math.hypot(*out.tolist()) < _MAX_VALUE:
        raise RequestError(
            f"{method}() must return finite numbers within ±{_MAX_VALUE:g}, not {result!r:.120}"
        )
