"""The checks that every command passes. The controller checks neither limits nor NaN."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ik_node.cause import Cause
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.scene import Scene, revision_of
from ik_node.collision.scene.state import Joints
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches
from ik_node.planning.direct import contact_message
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.binding import tool_speeds
from ik_node.trajectory.envelope import Envelope
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory

COLLISION_STEP = 0.01  # s between the samples that the collision check joins by straight lines
_SAMPLES_PER_BATCH = 128


class PathBlocked(Refusal):
    """A trajectory that collides. `free` holds its collision-free configurations up to there."""

    def __init__(self, bodies: tuple[str, str], free: Array) -> None:
        super().__init__(Status.PATH_BLOCKED, contact_message(bodies), Cause(bodies=bodies))
        self.free = free

    def last_clear_row(self, distance: float) -> int:
        """Find the last row of `free` in which some joint is this far from the end; else 0."""
        clear = np.abs(self.free - self.free[-1]).max(axis=1) >= distance
        return int(np.flatnonzero(clear)[-1]) if clear.any() else 0


@dataclass(frozen=True, eq=False)
class TrajectoryValidator:
    """Checks trajectories of the `controlled` joints, or of all of `joint_names`."""

    controlled: JointGroup
    chains: tuple[Chain, ...]  # whose tools keep to `max_tool_speed`
    joint_names: tuple[str, ...]
    scene: Scene | None
    max_tool_speed: float  # m/s; 0 is no cap

    def check_limits(self, trajectory: Trajectory, envelope: Envelope) -> None:
        """Refuse a trajectory that is not finite, ends in motion, or leaves the envelope."""
        states = trajectory.states
        is_finite = np.count_nonzero(np.isfinite(states)) == states.size
        if not is_finite or np.count_nonzero(states[-1, 1:]):
            raise Refusal(Status.JOINT_LIMITS, "the motion would not end at rest")
        self._check_envelope(trajectory, envelope, jerk_from=envelope.blend)

    def allows(self, piece: Trajectory, envelope: Envelope) -> bool:
        """Whether a piece of a trajectory, which need not end at rest, keeps to the envelope."""
        return envelope.first_excess(piece, jerk_from=envelope.blend) is None

    def check_within(self, trajectory: Trajectory, envelope: Envelope) -> None:
        """Refuse a trajectory that leaves the envelope, even if only between two points.

        Its jerk is not judged, since a controller's own blend has no bound on that.
        """
        self._check_envelope(trajectory, envelope, jerk_from=math.inf)

    def _check_envelope(self, trajectory: Trajectory, envelope: Envelope, jerk_from: float) -> None:
        if excess := envelope.first_excess(trajectory, jerk_from):
            joint, limit = excess
            name = self.joint_names[joint]
            message = f"joint {name!r} would pass its {limit} limit on the way"
            raise Refusal(Status.JOINT_LIMITS, message, Cause(joint=name))

    def check_collisions(
        self, trajectory: Trajectory, start: float = 0.0, end: float = math.inf
    ) -> None:
        """Raise PathBlocked if it collides between those times."""
        if self.scene is None:
            return

        n = len(self.controlled.joint_names)
        path = trajectory.positions(COLLISION_STEP, start, end)
        # Auxiliary joints that stand still are checked where they were measured, since a gripper
        # that holds something is not at its command.
        moving: Joints = self.controlled
        if path.shape[1] > n and np.ptp(path[:, n:], axis=0).any():
            moving = self
        for segments in batches(len(path) - 1, _SAMPLES_PER_BATCH):
            rows = path[segments.start : segments.stop + 1, : len(moving.joint_names)]
            if blocked := first_contact(self.scene, moving, rows):
                raise PathBlocked(blocked.bodies, path[: segments.start + blocked.index + 1, :n])

    def scene_revision(self) -> int:
        """Return a number that changes whenever a collision check might have another result."""
        if self.scene is None:
            return 0

        return revision_of(self.scene, self.controlled)

    def check_tool_speed(self, trajectory: Trajectory) -> None:
        if self.tool_speed_ratio(trajectory) > 1.02:
            message = f"the tool would pass max_tool_speed, {self.max_tool_speed:g} m/s"
            raise Refusal(Status.JOINT_LIMITS, message)

    def within_tool_speed(
        self, make_plan: Callable[[Limits], Trajectory], limits: Limits
    ) -> Trajectory:
        """Plan again with slower joints, until the tool has 90 to 100% of its cap.

        That is quick enough for each command of a stream. A goal has `direct_move`.
        """
        plan = make_plan(limits)
        if (ratio := self.tool_speed_ratio(plan)) <= 1:
            return plan
        used = np.abs(plan.states[:, 1]).max(axis=0)
        speed = np.maximum(used, 0.05 * used.max())
        for _ in range(5):
            speed *= 0.97 / ratio
            slower = make_plan(replace(limits, velocity=np.minimum(limits.velocity, speed)))
            if (ratio := self.tool_speed_ratio(slower)) <= 1:
                plan = slower
            if 0.9 < ratio <= 1:
                break
        return plan

    def tool_speed_ratio(self, trajectory: Trajectory) -> float:
        """Return the fastest tool's top speed as a share of its cap; 0 if there is no cap."""
        if not self.max_tool_speed:
            return 0.0
        count = min(10 + int(trajectory.duration / 0.02), 150)
        states = trajectory.sample(np.linspace(0, trajectory.duration, count))
        return self.top_tool_speed(states) / self.max_tool_speed

    def top_tool_speed(self, states: Array) -> float:
        """Return the highest speed of any tool in these states of the controlled joints."""
        speeds = [tool_speeds(chain, self.controlled, states)[:, 0] for chain in self.chains]
        return float(np.max(speeds, initial=0.0))
