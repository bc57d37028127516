"""What a solve returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ik_node.model.poses import Array
from ik_node.solver.kernels import KernelResult
from ik_node.status import Status

Reason = tuple[Status, str]
SOLVED: Reason = (Status.OK, "solved")


class Solution:
    """Joint values that reach a pose, or the closest ones found and the reason."""

    # Building this is part of every solve, so it only keeps what the kernel gave.
    __slots__ = ("_reason", "_report", "q")

    def __init__(self, q: Array, report: KernelResult, reason: Reason = SOLVED) -> None:
        self.q = q
        self._report = report
        self._reason = reason

    @property
    def success(self) -> bool:
        return self._reason[0] is _OK

    @property
    def status(self) -> Status:
        return self._reason[0]

    @property
    def message(self) -> str:
        return self._reason[1]

    @property
    def position_error(self) -> float:
        """Metres from the tool point to the target, along free axes too."""
        return self._report[2]

    @property
    def orientation_error(self) -> float:
        """Radians from the tool's orientation to the target's, about free axes too."""
        return self._report[3]

    @property
    def iterations(self) -> int:
        """Steps taken, each of which moves a descent in every lane that the target has."""
        return self._report[1]

    def __repr__(self) -> str:
        return f"<Solution {self.status.name}: {self.message}; q = {self.q}>"


_OK = Status.OK  # looking up an enum's member is slow


@dataclass(frozen=True, eq=False)
class Batch:
    """The fields of `Solution` as arrays, with a row for each target."""

    success: NDArray[np.bool_]
    status: NDArray[np.uint8]
    q: Array
    position_error: Array
    orientation_error: Array
    iterations: NDArray[np.int64]
    message: NDArray[np.object_]
