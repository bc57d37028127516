"""A gripper behind a controller that ends its goals as those of ros2_controllers do."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ik_node.config.gripper_settings import GripperSettings
from ik_node.config.motion_settings import setting
from ik_node.model.joint import Joint
from ik_node.sim.servos import Servos

_STALL_VELOCITY = 0.001  # m/s or rad/s
_SHORTEST_STROKE = 0.3  # s, since descriptions often allow a gripper far more than it can do


@dataclass(frozen=True)
class GripperBehaviour(GripperSettings):
    """The controller's settings, with the real ones' defaults. Each is a parameter of `sim_arm`."""

    gripper_type: str = setting(
        "ParallelGripperCommand",
        "The type of `gripper_action`.",
        ("GripperCommand", "ParallelGripperCommand"),
    )
    gripper_goal_tolerance: float = setting(
        0.01, "Within this of its target, a goal succeeds.", (0.0, 10.0), live=True
    )
    gripper_stall_timeout: float = setting(
        1.0, "A gripper that stands still this long has stalled, in s.", (0.0, 1e6), live=True
    )
    gripper_allow_stalling: bool = setting(
        False, "Whether a goal that stalls succeeds. Otherwise it aborts.", live=True
    )


class GoalEnd(Enum):
    """How a gripper's goal has ended."""

    REACHED = auto()
    STALLED = auto()


class SimulatedGripper:
    """One joint, which goes on towards its last target after the goal has ended.

    Attributes:
        position: The joint's.
        velocity: The joint's.
        stops: The lowest and highest positions that obstacles leave it. Unused with `servos`.
    """

    def __init__(self, joint: Joint, position: float, servos: Servos | None = None) -> None:
        self.position = position
        self.velocity = 0.0
        self.stops = (-math.inf, math.inf)
        self.target = position
        self._joint = joint
        self._servos = servos
        self._setpoint = position
        self._stalled_for = 0.0
        fastest = min(joint.upper - joint.lower, math.tau) / _SHORTEST_STROKE
        self._speed = min(joint.max_velocity or math.inf, fastest)

    def start(self, target: float) -> None:
        """Start a goal."""
        self.target = target
        self._setpoint = self.position
        self._stalled_for = 0.0

    def hold(self) -> None:
        """Stay at the present position, as after a cancel. That ends any squeeze."""
        self.start(self.position)

    def step(self, dt: float) -> None:
        """Let time pass."""
        reachable = min(max(self.target, self._joint.lower), self._joint.upper)
        most = self._speed * dt
        self._setpoint += min(max(reachable - self._setpoint, -most), most)
        if self._servos:
            q, v = self._servos.state_after(dt)
            self._servos.command(np.array([self._setpoint]))
            self.position = float(q[0])
            self.velocity = float(v[0])
        elif dt > 0:
            position = min(max(self._setpoint, self.stops[0]), self.stops[1])
            self.velocity = (position - self.position) / dt
            self.position = position
        self._stalled_for += dt
        if abs(self.velocity) > _STALL_VELOCITY:
            self._stalled_for = 0.0

    def goal_end(self, behaviour: GripperBehaviour) -> GoalEnd | None:
        """Return how the latest goal ends now, or None if it goes on."""
        if abs(self.target - self.position) < behaviour.gripper_goal_tolerance:
            return GoalEnd.REACHED
        return GoalEnd.STALLED if self._stalled_for > behaviour.gripper_stall_timeout else None
