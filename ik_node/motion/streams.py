"""From a stream's message to the servo that follows it, and the guards on the way."""

import math
from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array, pose_distance
from ik_node.motion.arm import Arm
from ik_node.motion.settings import MotionSettings
from ik_node.motion.sources.follower import Follower
from ik_node.motion.sources.jogger import Jogger
from ik_node.motion.sources.joint_space import JointSpace
from ik_node.motion.sources.player import Player
from ik_node.motion.sources.servo import Servo, Space, StreamMessage
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK
from ik_node.trajectory.validator import TrajectoryValidator

POSE, POSES, TWIST, PATH = "target_pose", "target_poses", "target_twist", "target_path"
JOINT_POSITIONS, JOINT_VELOCITIES = "target_joint_positions", "target_joint_velocities"
TRAJECTORY = "target_trajectory"


class Streams:
    """`tolerance` is what reaching a pose on a topic means."""

    def __init__(self, arm: Arm, tolerance: PoseTolerance, settings: MotionSettings) -> None:
        self.arm, self.tolerance, self.settings = arm, tolerance, settings
        speeds = arm.limits.velocity[: arm.n] if len(arm.tips) > 1 else None
        self.all_tips = DifferentialIK(*arm.tips, joints=arm.driven, speeds=speeds)
        one_tip, joints = DifferentialIK(arm.chain, joints=arm.driven), JointSpace(self.all_tips)
        self._kinds: dict[str, tuple[type[Servo], Space]] = {
            POSE: (Follower, one_tip),
            POSES: (Follower, self.all_tips),
            JOINT_POSITIONS: (Follower, joints),
            PATH: (Player, one_tip),
            TRAJECTORY: (Player, joints),
            TWIST: (Jogger, one_tip),
            JOINT_VELOCITIES: (Jogger, joints),
        }

    def new_servo(self, topic: str, validator: TrajectoryValidator, now: float) -> Servo:
        kind, space = self._kinds[topic]
        return kind(topic, space, self.tolerance, validator, self.settings, now)

    def admitted(
        self, message: StreamMessage, servo: Servo | None, present: Array, now: float
    ) -> StreamMessage:
        """The message as its servo takes it, or a Refusal.

        `servo` is the one that follows that topic now, if any, and `present` is the command.
        """
        if message.times is not None:
            return replace(message, values=self._admitted_chunk(message, servo, present, now))
        if message.topic != JOINT_POSITIONS:
            return message
        last = servo.asked if isinstance(servo, Follower) else None
        near = present if last is None else np.where(np.isnan(last), present, last)
        (values,) = self._completed(message.values[None], 0, near)
        self._check_offset(values, near, "begins" if last is None else "leaps")
        return replace(message, values=values)

    def check_start(self, topic: str, poses: Array, present: Array) -> None:
        """Refuse poses whose solution is further from the arm than `max_leader_offset`."""
        q = present[: self.arm.n]
        descent = self._kinds[topic][1].descend(poses, q, self.tolerance, q)
        if descent.too_far:
            raise Refusal(descent.status, f"{descent.message}, too far to go towards")
        self._check_offset(descent.q, q, "begins")

    def check_jump(self, topic: str, poses: Array, previous: Array | None, measured: Array) -> None:
        """From the `previous` poses that are being obeyed, or else from the tools."""
        # The tool's own orientation counts only if it is meant to match.
        tolerance, settings = self.tolerance, self.settings
        oriented = previous is not None or (tolerance.orients and not tolerance.position_priority)
        if not (settings.max_target_jump or settings.max_target_turn):
            return
        starts = self._kinds[topic][1].fk(measured) if previous is None else previous
        for metres, radians in map(pose_distance, starts, poses):
            if 0 < settings.max_target_jump < metres:
                message = f"the pose jumps {metres:.3f} m, past max_target_jump"
                raise Refusal(Status.TOO_FAR, message)
            if 0 < settings.max_target_turn < radians and oriented:
                message = f"the pose turns {radians:.3f} rad, past max_target_turn"
                raise Refusal(Status.TOO_FAR, message)

    def _admitted_chunk(
        self, message: StreamMessage, servo: Servo | None, present: Array, now: float
    ) -> Array:
        """Its first point that is not past must be near the arm, or near the running chunk."""
        times, values = message.times, message.values
        assert times is not None
        if times[-1] < now:
            raise Refusal(Status.STALE_TARGET, f"the chunk ended {now - times[-1]:.2f} s ago")
        first = int(times.searchsorted(now))
        running = (
            servo.chunk.at(times[first]) if isinstance(servo, Player) and servo.chunk else None
        )
        if message.topic == PATH:
            if running is None or max(pose_distance(running[0], values[first, 0])) > 0.01:
                self.check_start(PATH, values[first], present)
            return values
        near = present if running is None else np.where(np.isnan(running), present, running)
        values = self._completed(values, first, near)
        if np.nanmax(np.abs(values[first] - near)) > self.settings.max_leader_offset:
            self._check_offset(values[first], present, "begins")
        return values

    def _completed(self, rows: Array, first: int, near: Array) -> Array:
        """Driven joints that are not named stay at `near`. Continuous ones go the short way, from
        there to the row `first` and from each row to the next."""
        turned = np.vstack([0 * rows[:1], self.arm.difference(rows[1:], rows[:-1])]).cumsum(axis=0)
        unwrapped = near + self.arm.difference(rows[first], near) + turned - turned[first]
        rows = rows + math.tau * np.round((unwrapped - rows) / math.tau)
        return np.where(np.isnan(rows) & (np.arange(len(near)) < self.arm.n), near, rows)

    def _check_offset(self, values: Array, near: Array, verb: str) -> None:
        offsets = np.nan_to_num(np.abs(values - near))
        if offsets.max() > (most := self.settings.max_leader_offset):
            joint = self.arm.joint_names[offsets.argmax()]
            raise Refusal(
                Status.TOO_FAR,
                f"the stream {verb} {offsets.max():.3f} away in joint {joint!r}, past "
                f"max_leader_offset, {most:g}",
            )
