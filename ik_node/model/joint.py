"""One joint of a robot."""

import math
from dataclasses import dataclass, replace

import numpy as np
from transforms3d.axangles import axangle2mat

from ik_node.model.poses import Array

MOVING_KINDS = ("revolute", "continuous", "prismatic")


@dataclass(frozen=True)
class Mimic:
    """position = multiplier · (the leader's position) + offset."""

    leader: str
    multiplier: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Joint:
    name: str
    kind: str
    parent: str
    child: str
    origin: Array  # T_parent_child at position zero
    axis: Array  # a unit vector in the child link
    lower: float  # ±inf if continuous
    upper: float
    max_velocity: float | None  # None if the description gives none
    mimic: Mimic | None
    fault: str | None  # why it cannot be part of a chain; harmless elsewhere in the robot
    # From URDF 1.2; inf if the description gives none.
    max_acceleration: float = math.inf
    max_deceleration: float = math.inf
    max_jerk: float = math.inf
    ignored: tuple[str, ...] = ()  # a warning for each part of its <limit> that does not count

    @property
    def movable(self) -> bool:
        return self.kind in MOVING_KINDS and self.fault is None

    @property
    def rest(self) -> float:
        """The position nearest to zero."""
        return min(max(0.0, self.lower), self.upper)

    def within(self, lower: float, upper: float) -> "Joint":
        """The joint with its range narrowed to these bounds, which never widen it."""
        lower, upper = max(self.lower, lower), min(self.upper, upper)
        if (lower, upper) == (self.lower, self.upper):
            return self
        kind = "revolute" if self.kind == "continuous" else self.kind
        return replace(self, kind=kind, lower=lower, upper=upper)

    def pose(self, position: float) -> Array:
        """T_parent_child."""
        motion = np.eye(4)
        if self.kind == "prismatic":
            motion[:3, 3] = position * self.axis
        else:
            motion[:3, :3] = axangle2mat(self.axis, position, is_normalized=True)
        return self.origin @ motion
