"""From a stream's message to the servo that follows it."""

from dataclasses import replace

import numpy as np

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.executor import TrajectoryExecutor
from ik_node.model.poses import Array, pose_distance
from ik_node.motion.stream_arbiter import Deadman, StreamArbiter
from ik_node.motion.streams.chunk import Chunk
from ik_node.motion.streams.follower import Follower
from ik_node.motion.streams.guards import check_jump, check_offset, completed
from ik_node.motion.streams.jogger import Jogger
from ik_node.motion.streams.joint_space import JointSpace
from ik_node.motion.streams.player import Player
from ik_node.motion.streams.servo import Servo, Space, StreamMessage
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK

POSE, POSES, TWIST, PATH = "target_pose", "target_poses", "target_twist", "target_path"
JOINT_POSITIONS, JOINT_VELOCITIES = "target_joint_positions", "target_joint_velocities"
TRAJECTORY = "target_trajectory"

_CONTINUES = 0.01  # m and rad from the running path, within which a new one needs no check


class Streams:
    """`tolerance` is what reaching a pose on a topic means. Call `connect` first.

    `servo` is the latest, until a goal or a stop ends it. It need not be the active source.
    """

    def __init__(self, arm: Arm, tolerance: PoseTolerance, settings: MotionSettings) -> None:
        self._tolerance, self._settings = tolerance, settings
        self.turns, self.deadman = StreamArbiter(), Deadman(settings)
        self.servo: Servo | None = None
        speeds = arm.limits.velocity[: arm.n] if len(arm.tips) > 1 else None
        self.all_tips = DifferentialIK(*arm.tips, joints=arm.controlled, speeds=speeds)
        one_tip, joints = (
            DifferentialIK(arm.chain, joints=arm.controlled),
            JointSpace(self.all_tips),
        )
        self._kinds: dict[str, tuple[type[Servo], Space]] = {
            POSE: (Follower, one_tip),
            POSES: (Follower, self.all_tips),
            JOINT_POSITIONS: (Follower, joints),
            PATH: (Player, one_tip),
            TRAJECTORY: (Player, joints),
            TWIST: (Jogger, one_tip),
            JOINT_VELOCITIES: (Jogger, joints),
        }

    def connect(self, arm: Arm, executor: TrajectoryExecutor) -> None:
        self._arm, self._executor = arm, executor

    def configure(self, tolerance: PoseTolerance, settings: MotionSettings) -> None:
        self._tolerance, self._settings = tolerance, settings
        if self.servo:
            self.servo.configure(tolerance, settings)

    def accept(self, message: StreamMessage, following: bool, now: float) -> Servo:
        """Give the message to its servo, which is `following` if it is the active source.

        Poses must have passed `check_poses`. A Refusal changes nothing.
        """
        topic, servo, executor = message.topic, self.servo, self._executor
        # A stream of poses that has paused goes on in the posture in which it began.
        paused = topic in (POSE, POSES) and not executor.moved_by_others()
        if servo and not (servo.topic == topic and (following or paused)):
            servo = None
        if message.times is not None:
            chunk = self._checked_chunk(Chunk(message.times, message.values), topic, servo, now)
            message = replace(message, values=chunk.targets, times=chunk.times)
        elif topic == JOINT_POSITIONS:
            message = replace(message, values=self._checked_joints(message.values, servo))
        kind, space = self._kinds[topic]
        servo = servo or kind(
            topic, space, self._tolerance, executor.validator, self._settings, now
        )
        servo.on_message(message, now)
        self.servo = servo
        return servo

    def claim(self, topic: str, now: float) -> None:
        self.turns.claim(topic, now)
        self.deadman.begun.add(topic)

    def check_poses(
        self, topic: str, poses: Array, previous: Array | None, measured: Array
    ) -> None:
        """Against the `previous` poses that are being obeyed, or else against the tools."""
        tolerance = self._tolerance
        if previous is not None:
            check_jump(previous, poses, self._settings, oriented=True)
        else:  # the tool's own orientation counts only if it is meant to match
            matches = tolerance.orients and not tolerance.position_priority
            check_jump(self._kinds[topic][1].fk(measured), poses, self._settings, matches)
        if self._settings.deadman_topic and topic not in self.deadman.begun:
            self._check_start(topic, poses)

    def _check_start(self, topic: str, poses: Array) -> None:
        q = self._executor.commanded()[: self._arm.n]
        descent = self._kinds[topic][1].descend(poses, q, self._tolerance, q)
        if descent.too_far:
            raise Refusal(descent.status, f"{descent.message}, too far to go towards")
        check_offset(self._arm, descent.q - q, self._settings)

    def _checked_joints(self, values: Array, servo: Servo | None) -> Array:
        near, last = self._executor.commanded(), servo.asked if servo else None
        near = near if last is None else np.where(np.isnan(last), near, last)
        values = completed(self._arm, values[None], 0, near).ravel()
        check_offset(self._arm, values - near, self._settings, "leaps" if servo else "begins")
        return values

    def _checked_chunk(self, chunk: Chunk, topic: str, servo: Servo | None, now: float) -> Chunk:
        """Its past only shapes the curve to the next point, and is dropped if it leads astray."""
        if chunk.times[-1] < now:
            raise Refusal(Status.STALE_TARGET, f"the chunk ended {now - chunk.times[-1]:.2f} s ago")
        running, past = servo.chunk if isinstance(servo, Player) else None, chunk.times < now
        try:
            return self._begun_nearby(chunk, topic, running, now)
        except Refusal:
            if not past.any():
                raise
        future = Chunk(chunk.times[~past], chunk.targets[~past])
        return self._begun_nearby(future, topic, running, now)

    def _begun_nearby(self, chunk: Chunk, topic: str, running: Chunk | None, now: float) -> Chunk:
        """It must begin near the arm, or near where the running chunk is by then."""
        time = max(now, chunk.times[0])
        expected = running.at(time) if running else None
        if topic == PATH:
            if expected is None or max(pose_distance(expected[0], chunk.at(time)[0])) > _CONTINUES:
                self._check_start(PATH, chunk.at(time))
            return chunk
        present, row = self._executor.commanded(), int(chunk.times.searchsorted(time, "right")) - 1
        near = present if expected is None else np.where(np.isnan(expected), present, expected)
        chunk = Chunk(chunk.times, completed(self._arm, chunk.targets, row, near))
        if np.nanmax(np.abs(chunk.at(time) - near)) > self._settings.max_leader_offset:
            check_offset(self._arm, chunk.at(time) - present, self._settings)
        return chunk
