"""The joints that are commanded together, with their limits."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ik_node.caching import cached_property
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.trajectory.limits import Limits


@dataclass(frozen=True, eq=False)
class ArmJoints:
    """The joints of a whole `Arm`, of one of its controllers, or of a `Servo`.

    Attributes:
        joints: The *controlled* joints, which move the tools, and then the *auxiliary* joints,
            such as a gripper's.
        limits: The limits of `joints`, at full speed.
        n: The number of controlled joints.
    """

    joints: tuple[Joint, ...]
    limits: Limits
    n: int

    def part(self, columns: list[int]) -> "ArmJoints":
        """Take the joints at these indices, which must be in ascending order."""
        return ArmJoints(
            joints=tuple(self.joints[column] for column in columns),
            limits=self.limits[columns],
            n=sum(column < self.n for column in columns),
        )

    @cached_property
    def joint_names(self) -> tuple[str, ...]:
        return tuple(joint.name for joint in self.joints)

    @property
    def controlled_joints(self) -> tuple[Joint, ...]:
        return self.joints[: self.n]

    @cached_property
    def controlled_limits(self) -> Limits:
        return self.limits[: self.n]

    @cached_property
    def brake_limits(self) -> Limits:
        return self.limits.for_brakes()

    def plan_limits(self, velocity_scale: float) -> Limits:
        """Return the limits that a plan for the controlled joints may use."""
        return _plan_limits(self.controlled_limits, velocity_scale)

    @cached_property
    def continuous(self) -> list[int]:
        """The indices of the continuous joints."""
        return [i for i, joint in enumerate(self.joints) if joint.kind == "continuous"]

    def difference(self, a: Array, b: Array) -> Array:
        """Return a − b for the first joints or for all, without whole turns of continuous ones.

        Some drivers wrap their positions.
        """
        difference = a - b
        for i in self.continuous:
            if i < difference.shape[-1]:
                difference[..., i] -= math.tau * np.round(difference[..., i] / math.tau)
        return difference


@lru_cache(8)
def _plan_limits(limits: Limits, velocity_scale: float) -> Limits:
    """Cached, since each command of a stream needs the same ones."""
    return limits.scaled(velocity_scale).with_headroom()
