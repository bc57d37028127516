"""What a `Solver` returns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ik_node.cause import Cause
from ik_node.model.poses import Array
from ik_node.solver.kernels import KernelResult
from ik_node.solver.reason import SOLVED, Reason
from ik_node.status import Status

_OK = Status.OK  # looking up an enum member is slow


class Solution:
    """The result of solving one pose.

    Attributes:
        q: The joint values, in the order of the chain's `joint_names`. After a failure, they are
            the closest that were found.
        success: Whether `q` reaches the target within the tolerance, and is collision-free.
    """

    # Every solve builds one of these, so it only stores what the kernel returned. It has no
    # `__init__`, whose call would take a twentieth of a solve; see `solution_of`.
    __slots__ = ("_reason", "_report", "q", "success")

    q: Array
    success: bool
    _report: KernelResult
    _reason: Reason

    @property
    def status(self) -> Status:
        """`Status.OK`, or the kind of failure."""
        return self._reason.status

    @property
    def message(self) -> str:
        """The result in words, for people. Programs should read `status` and `cause`."""
        return self._reason.message

    @property
    def cause(self) -> Cause:
        """The bodies in contact or the joint past its limit, if the failure has any."""
        return self._reason.cause

    @property
    def position_error(self) -> float:
        """The distance from the tool point to the target in metres, including free axes."""
        return self._report[2]

    @property
    def orientation_error(self) -> float:
        """The angle between the tool and the target in radians, including free axes."""
        return self._report[3]

    @property
    def iterations(self) -> int:
        """The number of steps taken. One step advances several descents in parallel."""
        return self._report[1]

    def __repr__(self) -> str:
        return f"<Solution {self.status.name}: {self.message}; q = {self.q}>"


def solution_of(q: Array, report: KernelResult, reason: Reason = SOLVED) -> Solution:
    """Build a `Solution`. The fast paths of `solve` and `solve_all` have these lines inline."""
    solution = Solution()
    solution.q = q
    solution.success = reason.status is _OK
    solution._report = report
    solution._reason = reason
    return solution


@dataclass(frozen=True, eq=False)
class Batch:
    """The results for N targets: each field of `Solution`, as an array with a row per target.

    Attributes:
        success: N bools.
        status: N values of `Status`, as integers.
        q: N×n joint values.
        position_error: N distances in metres.
        orientation_error: N angles in radians.
        iterations: N step counts.
        message: N strings.
        cause: N `Cause` objects.
    """

    success: NDArray[np.bool_]
    status: NDArray[np.uint8]
    q: Array
    position_error: Array
    orientation_error: Array
    iterations: NDArray[np.int64]
    message: NDArray[np.object_]
    cause: NDArray[np.object_]


def rows_of(batch: Batch) -> Iterator[Solution]:
    """Each row of a batch as a `Solution`."""
    for i, q in enumerate(batch.q):
        report = (1, batch.iterations[i], batch.position_error[i], batch.orientation_error[i])
        yield solution_of(
            q, report, Reason(Status(batch.status[i]), batch.message[i], batch.cause[i])
        )
