"""Finds out why a target has no solution, for both solvers.

It relaxes one constraint at a time, and sees which relaxed problem can be solved. A numerical
search cannot prove that no solution exists, so each message says only what was found.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ik_node.cause import Cause, advice
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.solver.reason import Reason
from ik_node.status import Status


class OutOfTime(Exception):
    """The timeout passed before the diagnosis was complete."""


class Attempt(NamedTuple):
    """A solution of a relaxed problem, or else the closest joint configuration found."""

    solved: bool
    q: Array
    position_error: float


@dataclass(frozen=True)
class Diagnosis:
    reason: Reason | None = None
    restart: Array | None = None  # solves a relaxed problem, so it is a good starting point
    certain: bool = False  # more rounds cannot succeed


class Relaxations(ABC):
    """The relaxed versions of a problem that the search has failed to solve."""

    # The options with which a user can relax the orientation.
    ORIENTATION_OPTIONS: ClassVar[tuple[str, ...]]

    def __init__(
        self, joints: Chain | JointGroup, *, has_position: bool, has_orientation: bool
    ) -> None:
        self._joints = joints
        self._has_position = has_position
        self._has_orientation = has_orientation

    def diagnose(self) -> Diagnosis:
        """Drop the orientation, then the joint limits, then both. Raises `OutOfTime`."""
        position = self.attempt(position_only=True) if self._has_position else None
        position_reached = position is not None and position.solved
        if position and position_reached and not self._has_orientation:
            return Diagnosis(restart=position.q)  # nothing was relaxed, so a solution exists

        unlimited = self.attempt(ignore_limits=True)
        if unlimited.solved:
            reason = self._past_limit(unlimited.q, "target", position_reached)
            return Diagnosis(reason, restart=unlimited.q)

        if position_reached:
            options = self.ORIENTATION_OPTIONS
            message = (
                "the position is reachable, but no solution was found with this orientation"
                + advice(options)
            )
            cause = Cause(options=options)
            return Diagnosis(Reason(Status.ORIENTATION_UNREACHABLE, message, cause))

        if self._has_position and self._has_orientation:
            unlimited = self.attempt(position_only=True, ignore_limits=True)
            if unlimited.solved:
                return Diagnosis(self._past_limit(unlimited.q, "position", position_reached))
        return self._unreachable(position)

    def limit_violation(self, q: Array) -> Array:
        """How far each joint is past its limits. Negative where it is within them."""
        return np.maximum(self._joints.lower - q, q - self._joints.upper)

    @abstractmethod
    def attempt(self, *, position_only: bool = False, ignore_limits: bool = False) -> Attempt:
        """Search briefly for a solution of a relaxed problem. Raises `OutOfTime`."""

    @abstractmethod
    def _is_prismatic(self, j: int) -> bool:
        """Whether joint j is measured in metres."""

    @abstractmethod
    def _unreachable(self, position: Attempt | None) -> Diagnosis:
        """The diagnosis when no relaxation helps. `position` is the attempt without orientation."""

    def _past_limit(self, q: Array, what: str, position_reached: bool) -> Reason | None:
        joints = self._joints
        violation = self.limit_violation(q)
        j = int(violation.argmax())
        if violation[j] <= 0:  # the relaxed search happened to find a valid solution
            return None
        name = joints.joint_names[j]
        unit = "m" if self._is_prismatic(j) else "rad"
        message = (
            f"the {what} was reached only past a joint limit: joint {name!r} would be at "
            f"{q[j]:.5g} {unit}, outside [{joints.lower[j]:.5g}, {joints.upper[j]:.5g}]"
        )
        options = self.ORIENTATION_OPTIONS if position_reached else ()
        if position_reached:
            message += "; the position alone is reachable" + advice(options)
        return Reason(Status.JOINT_LIMITS, message, Cause(joint=name, options=options))


def out_of_reach(distance: float, seems_in_millimetres: bool) -> Reason:
    """The reason for a target position that the tool missed by `distance` metres."""
    message = f"the tool came no nearer than {distance:.3g} m to the target"
    if seems_in_millimetres:
        message += "; is the position in millimetres? It must be in metres"
    return Reason(Status.OUT_OF_REACH, message)
