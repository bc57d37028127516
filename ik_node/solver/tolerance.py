"""When a pose counts as reached.

A pose error has six entries: metres along, then radians about the target's own x, y and z.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.solver.checks import as_float


@dataclass(frozen=True)
class PoseTolerance:
    """The allowed pose error.

    Each entry of the error may be as large as its `slack`. What exceeds the slack must lie in an
    ellipsoid whose half-axes are `precision`, for the position and the orientation separately.
    """

    slack: tuple[float, ...]
    precision: tuple[float, ...]
    position_priority: bool = False

    def excess(self, error: Array) -> Array:
        """The part of a pose error that exceeds the slack."""
        return np.copysign(np.maximum(np.abs(error) - self.slack, 0.0), error)

    def met(self, error: Array) -> tuple[bool, bool]:
        """Whether the position is within tolerance, and whether the orientation is."""
        axes = zip(error.tolist(), self.slack, self.precision, strict=True)
        ratio = [max(abs(value) - slack, 0.0) / precision for value, slack, precision in axes]
        return math.hypot(*ratio[:3]) <= 1, math.hypot(*ratio[3:]) <= 1

    def reached(self, error: Array) -> bool:
        """Whether the pose is reached. With `position_priority`, the position alone decides."""
        position, orientation = self.met(error)
        return position and (orientation or self.position_priority)

    @property
    def orients(self) -> bool:
        """Whether the orientation is constrained at all."""
        return min(self.slack[3:]) < math.pi

    @property
    def farthest(self) -> float:
        """The greatest distance from the target, in metres, that can count as reaching it."""
        return math.hypot(*self.slack[:3]) + max(self.precision[:3])

    def firm(self) -> "PoseTolerance":
        """A copy in which each axis is either exact or free."""
        slack = tuple(each if each == math.inf else 0.0 for each in self.slack)
        return replace(self, slack=slack)

    def position_only(self) -> "PoseTolerance":
        """A copy in which the orientation is free."""
        return replace(self, slack=self.slack[:3] + (math.inf,) * 3, position_priority=False)


def parse_tolerance(
    position_tolerance: float,
    orientation_tolerance: float,
    position_only: bool = False,
    position_priority: bool = False,
    tolerance: ArrayLike | None = None,
) -> PoseTolerance:
    """The tolerance that the arguments of `Solver` and `Solver.solve` describe."""
    defaults = [_positive(position_tolerance, "position_tolerance")] * 3
    defaults += [_positive(orientation_tolerance, "orientation_tolerance")] * 3
    asked = defaults if tolerance is None else checked_tolerance(tolerance)
    allowed = [value or default for value, default in zip(asked, defaults, strict=True)]
    precision = tuple(map(min, allowed, defaults))
    slack = tuple(whole - part for whole, part in zip(allowed, precision, strict=True))
    result = PoseTolerance(slack=slack, precision=precision)
    if position_only:
        return result.position_only()
    if position_priority and result.orients:
        return replace(result, position_priority=True)
    return result


def checked_tolerance(tolerance: ArrayLike) -> tuple[float, ...]:
    try:
        values = np.array(tolerance, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        values = np.empty(0)
    if values.shape != (6,) or not all(value >= 0 for value in values.tolist()):
        raise RequestError(
            "tolerance must be six numbers, along and about the target's x, y and z, each 0 "
            f"(the default), positive, or inf (free), not {tolerance!r:.120}"
        )
    return tuple(values.tolist())


def _positive(value: object, what: str) -> float:
    number = as_float(value)
    if not 0 < number < math.inf:
        raise RequestError(f"{what} must be a finite number above 0, not {value!r:.80}")
    return number
