"""The servo for joint velocities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ik_node.control.command import Handover
from ik_node.model.poses import Array
from ik_node.motion.streams.jogger import HORIZON, Jogger
from ik_node.trajectory import timing


@dataclass(frozen=True, eq=False)
class JointRay:
    """A straight line in joint space."""

    velocity: Array
    origin: Array

    def at(self, seconds: float) -> Array:
        return self.origin + seconds * self.velocity


class JointJogger(Jogger):
    """A message has a velocity for each of the controllers' joints, auxiliary ones too."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._moving_auxiliary: set[int] = set()  # the columns of those that it has set in motion
        self._auxiliary_at = self.heard_at  # when they last got targets

    def auxiliary(self, start: Handover) -> Mapping[str, float]:
        """Their targets move at the asked velocity, just far enough ahead for them to keep it."""
        arm = start.arm
        running = start.remaining
        elapsed = min(start.now - self._auxiliary_at, HORIZON)
        self._auxiliary_at = start.now
        limits = arm.limits.scaled(self._settings.velocity_scale)
        targets = {}
        for i in range(arm.n, len(arm.joints)):
            asked = 0.0 if self._velocity is None else self._velocity[i]
            rate = np.clip(asked, -limits.velocity[i], limits.velocity[i])
            if rate or i in self._moving_auxiliary:
                nearest = timing.rest_position(running.states[0], limits, i)
                furthest = nearest + rate * HORIZON
                goal = running.goal[i] + elapsed * rate
                low, high = sorted([nearest, furthest])
                targets[arm.joint_names[i]] = float(min(max(goal, low), high))
            if rate:
                self._moving_auxiliary.add(i)
            else:
                self._moving_auxiliary.discard(i)
        return targets

    def _joint_velocities(self, q: Array, velocity: Array) -> Array:
        return velocity[: len(q)]

    def _next_ray(self, velocity: Array, q: Array, origin: Array) -> JointRay:
        return JointRay(velocity[: len(q)], origin)
