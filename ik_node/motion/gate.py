"""The one gate that every command passes: the controller checks neither limits nor NaN."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ik_node.model.poses import Array
from ik_node.motion.arm import Arm
from ik_node.motion.limits import Limits
from ik_node.motion.trajectory import Trajectory, extremes
from ik_node.refusal import Refusal
from ik_node.status import Status

CHECKED_AHEAD = 1.0  # seconds of a path that the executor checks for contact at a time

_ROUNDING = 1e-9
_COLLISION_STEP = 0.01


class Blocked(Refusal):
    """A path that collides. `free` holds its postures up to there."""

    def __init__(self, bodies: tuple[str, str], free: Array) -> None:
        message = f"the path would bring {bodies[0]!r} into contact with {bodies[1]!r}"
        super().__init__(Status.PATH_BLOCKED, message)
        self.free = free


@dataclass(frozen=True, eq=False)
class Envelope:
    """The lowest and the highest state that a command may pass through."""

    low: Array
    high: Array

    @classmethod
    def around(cls, starts: Array, limits: Limits, allowed_so_far: Array) -> "Envelope":
        """The limits, eased for a start that is past one: it may come back, but go no further.

        `allowed_so_far` is the speed that the running command may have, such as before
        `velocity_scale` was lowered.
        """
        speed = np.maximum(limits.velocity, np.minimum(allowed_so_far, top_speed(starts, limits)))
        lower, upper = (
            np.minimum(limits.lower, starts[0, 0]),
            np.maximum(limits.upper, starts[0, 0]),
        )
        rates = np.array([speed, limits.acceleration])
        return cls(np.vstack([lower, -rates]), np.vstack([upper, rates]))

    def no_faster_than(self, speed: Array) -> "Envelope":
        low, high = self.low.copy(), self.high.copy()
        high[1] = np.minimum(high[1], speed)
        low[1] = -high[1]
        return replace(self, low=low, high=high)

    def contains(self, starts: Array, ends: Array, durations: Array) -> NDArray[np.bool_]:
        """For m quintics, which joint keeps which bound all the way: m×3×n. NaN keeps none."""
        return self.excess(starts, ends, durations) <= _ROUNDING

    def excess(self, starts: Array, ends: Array, durations: Array) -> Array:
        """How far they pass each bound, or their own start where that is past it already."""
        low, high = extremes(starts, ends, durations)
        below, above = self.low - low, high - self.high
        below[:, 0] -= np.maximum(self.low[0] - starts[:, 0], 0.0)
        above[:, 0] -= np.maximum(starts[:, 0] - self.high[0], 0.0)
        return np.maximum(below, above)


def top_speed(starts: Array, limits: Limits) -> Array:
    """The speed that the joints reach from these states before their acceleration can be undone."""
    _, v, a = starts.swapaxes(0, 1)
    coasting = v + a * np.abs(a) / (2 * limits.with_headroom().jerk)
    return np.asarray(1.01 * np.maximum(np.abs(v), np.abs(coasting)).max(axis=0))


@dataclass(frozen=True, eq=False)
class Gate:
    """Commands list the chain's joints first, then any others that the controller owns."""

    arm: Arm
    max_tool_speed: float

    def check_limits(self, command: Trajectory, envelope: Envelope) -> None:
        states = command.states
        if not np.isfinite(states).all() or states[-1, 1:].any():
            raise Refusal(Status.JOINT_LIMITS, "the motion would not end at rest")
        kept = envelope.contains(states[:-1], states[1:], np.diff(command.times)).all(axis=0)
        if not kept.all():
            order, joint = np.argwhere(~kept)[0]
            limit = ("position", "velocity", "acceleration")[order]
            message = (
                f"joint {self.arm.joint_names[joint]!r} would pass its {limit} limit on the way"
            )
            raise Refusal(Status.JOINT_LIMITS, message)

    def check_contact(self, command: Trajectory, start: float = 0.0, end: float = math.inf) -> None:
        if self.arm.scene is None:
            return
        from ik_node.collision.sweep import first_contact

        path, n = command.positions(_COLLISION_STEP, start, end), self.arm.n
        # Spare joints that stand still count as measured, which a closed gripper's command is not.
        moving = self.arm if np.ptp(path[:, n:], axis=0).any() else self.arm.chain
        if blocked := first_contact(self.arm.scene, moving, path[:, : len(moving.joint_names)]):
            raise Blocked(blocked.bodies, path[: blocked.index + 1, :n])

    def scene_revision(self) -> int:
        """Changes whenever a check for contact might come out otherwise."""
        if self.arm.scene is None:
            return 0
        from ik_node.collision.scene import revision_of

        return revision_of(self.arm.scene, self.arm.chain)

    def check_tool_speed(self, command: Trajectory) -> None:
        if self.tool_overspeed(command) > 1.02:
            message = f"the tool would pass max_tool_speed, {self.max_tool_speed:g} m/s"
            raise Refusal(Status.JOINT_LIMITS, message)

    def tool_overspeed(self, command: Trajectory) -> float:
        """The tool's top speed over its cap; 0 where there is no cap."""
        if not self.max_tool_speed:
            return 0.0
        times = np.linspace(0, command.duration, min(10 + int(command.duration / 0.02), 150))
        states = command.sample(times)[:, :, : self.arm.n]
        speed = max(math.hypot(*self.arm.chain.jacobian(q)[:3] @ v) for q, v, _ in states)
        return speed / self.max_tool_speed
