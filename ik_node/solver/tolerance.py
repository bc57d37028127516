"""What counts as reaching a pose.

A pose error has six entries, along and about the target's own axes: metres, then radians.
"""

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.poses import Array


@dataclass(frozen=True)
class PoseTolerance:
    """Each entry of the error may be as large as its `slack`. Of the excess, position and
    orientation must each lie in the ellipsoid whose half-axes are `precision`."""

    slack: tuple[float, ...]
    precision: tuple[float, ...]
    position_priority: bool = False

    def excess(self, error: Array) -> Array:
        """What is left of a pose error, in the target's axes, beyond the slack."""
        return np.copysign(np.maximum(np.abs(error) - self.slack, 0.0), error)

    def met(self, error: Array) -> tuple[bool, bool]:
        """Whether the position, and whether the orientation, is within tolerance."""
        ratio = self.excess(error) / self.precision
        return math.hypot(*ratio[:3]) <= 1, math.hypot(*ratio[3:]) <= 1

    def reached(self, error: Array) -> bool:
        """Whether the pose is reached. With `position_priority`, the position alone decides."""
        position, orientation = self.met(error)
        return position and (orientation or self.position_priority)

    @property
    def orients(self) -> bool:
        """Whether it constrains the orientation at all."""
        return min(self.slack[3:]) < math.pi

    @property
    def farthest(self) -> float:
        """The greatest distance from the target, in metres, that may count as reaching it."""
        return math.hypot(*self.slack[:3]) + max(self.precision[:3])

    def firm(self) -> "PoseTolerance":
        """A copy without slack: each axis is either exact or free."""
        return replace(self, slack=tuple(s if s == math.inf else 0.0 for s in self.slack))

    def position_only(self) -> "PoseTolerance":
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
    result = PoseTolerance(tuple(a - p for a, p in zip(allowed, precision, strict=True)), precision)
    if position_only:
        return result.position_only()
    return (
        replace(result, position_priority=True) if position_priority and result.orients else result
    )


def _positive(value: object, what: str) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise RequestError(f"{what} must be a finite number above 0, not {value!r:.80}")
    return float(value)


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
