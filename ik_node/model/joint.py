"""One joint of a robot."""

import math
from dataclasses import dataclass, replace

import numpy as np
from transforms3d.axangles import axangle2mat

from ik_node.cause import Cause
from ik_node.errors import DescriptionError
from ik_node.model.poses import Array

MOVING_KINDS = ("revolute", "continuous", "prismatic")
MOBILE_KINDS = ("planar", "floating")
URDF = "URDF"  # the source of a limit that is written in a <limit>
# The limit, in metres, of a slide that has none. Only a continuous joint's limits are infinite.
ENDLESS = 1e6

# Where the description gives no velocity limit. `velocity_scale` applies on top.
_ASSUMED_VELOCITY = 1.0  # rad/s
_ASSUMED_PRISMATIC_VELOCITY = 0.2  # m/s


@dataclass(frozen=True)
class Mimic:
    """position = multiplier · (the leader's position) + offset."""

    leader: str
    multiplier: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Joint:
    """A joint with its limits, in radians or metres, and seconds."""

    name: str
    kind: str  # its type in the URDF
    parent: str
    child: str
    origin: Array  # T_parent_child at position zero
    axis: Array  # a unit vector in the child link
    lower: float  # -inf if continuous
    upper: float  # inf if continuous
    max_velocity: float | None  # None if the description gives none
    mimic: Mimic | None
    fault: str | None  # why it cannot be part of a chain; elsewhere in the robot it counts as fixed
    # From URDF 1.2; inf if the description gives none.
    max_acceleration: float = math.inf
    max_deceleration: float = math.inf
    max_jerk: float = math.inf
    ignored: tuple[str, ...] = ()  # a warning for each limit that is written but ignored
    # Where each position limit comes from, in the words that `ik check` shows.
    lower_source: str = URDF
    upper_source: str = URDF
    followers: tuple["Joint", ...] = ()  # the mimic joints that it moves
    soft_limits_fault: str | None = None  # why it cannot be commanded, though it can be measured
    part_of: "Joint | None" = None  # the planar, floating or ball joint that it is one variable of

    @property
    def top_speed(self) -> float:
        """The description's velocity limit, or a cautious one if it has none."""
        assumed = _ASSUMED_PRISMATIC_VELOCITY if self.kind == "prismatic" else _ASSUMED_VELOCITY
        return self.max_velocity or assumed

    @property
    def movable(self) -> bool:
        return self.kind in MOVING_KINDS and self.fault is None

    @property
    def is_independent(self) -> bool:
        """Whether it moves and is not a mimic joint, so that its position is a variable."""
        return self.movable and self.mimic is None

    @property
    def is_of_base(self) -> bool:
        """Whether it is one variable of a planar or floating joint."""
        return self.part_of is not None and self.part_of.kind in MOBILE_KINDS

    @property
    def coupling(self) -> Mimic:
        """How its position follows from a variable. An independent joint is its own leader."""
        return self.mimic or Mimic(leader=self.name)

    @property
    def rest(self) -> float:
        """The position within its limits that is nearest to zero."""
        return min(max(0.0, self.lower), self.upper)

    def within(self, lower: float, upper: float, source: str) -> "Joint":
        """The joint with its range narrowed to these bounds. They never widen it."""
        joint = self
        if lower > self.lower:
            joint = replace(joint, lower=lower, lower_source=source)
        if upper < self.upper:
            joint = replace(joint, upper=upper, upper_source=source)
        if joint is not self and self.kind == "continuous":
            joint = replace(joint, kind="revolute")
        return joint

    def with_warning(self, warning: str) -> "Joint":
        """The joint with one more entry in `ignored`."""
        if warning in self.ignored:
            return self
        return replace(self, ignored=(*self.ignored, warning))

    def check_soft_limits(self) -> None:
        """Raise a DescriptionError if they are unusable. Call it for a joint to be commanded."""
        if self.soft_limits_fault:
            message = f"joint {self.name!r} {self.soft_limits_fault}"
            raise DescriptionError(message, Cause(joint=self.name))

    def pose(self, position: float) -> Array:
        """T_parent_child with the joint at this position."""
        motion = np.eye(4)
        if self.kind == "prismatic":
            motion[:3, 3] = position * self.axis
        else:
            motion[:3, :3] = axangle2mat(self.axis, position, is_normalized=True)
        return self.origin @ motion
