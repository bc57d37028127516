"""Joint limits, from the description, the settings and a limits file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ik_node.model.joint import Joint
from ik_node.model.poses import Array

# rad/s and m/s, where the description gives no velocity limit; `velocity_scale` applies on top.
_CAUTIOUS_TURNING, _CAUTIOUS_SLIDING = 1.0, 0.2
_SHORTEST_RAMP = 0.03  # s to full acceleration, so that a late command is still near its place

Overrides = dict[str, dict[str, float]]  # by joint, then by the limits file's key


@dataclass(frozen=True, eq=False)
class Limits:
    """One entry for each joint."""

    lower: Array
    upper: Array
    velocity: Array
    acceleration: Array
    jerk: Array

    @classmethod
    def of(
        cls, joints: Sequence[Joint], acceleration: float, jerk: float, file: Overrides
    ) -> "Limits":
        """At full speed. The file's position limits must be in the joints already."""
        rows = []
        for joint in joints:
            cautious = _CAUTIOUS_SLIDING if joint.kind == "prismatic" else _CAUTIOUS_TURNING
            own = file.get(joint.name, {})
            rates = (
                own.get("max_velocity", joint.max_velocity or cautious),
                own.get("max_acceleration", acceleration),
                own.get("max_jerk", jerk),
            )
            rows.append((joint.lower, joint.upper, *rates))
        return cls(*np.array(rows).T)

    def __getitem__(self, joints: slice) -> "Limits":
        return Limits(*(values[joints] for values in vars(self).values()))

    def scaled(self, velocity_scale: float) -> "Limits":
        return replace(self, velocity=self.velocity * velocity_scale)

    def with_headroom(self) -> "Limits":
        """What plans may use. Cutting and joining them, and braking along them, needs the rest."""
        jerk = np.minimum(self.jerk, self.acceleration / _SHORTEST_RAMP)
        return Limits(self.lower, self.upper, 0.98 * self.velocity, 0.9 * self.acceleration, jerk)
