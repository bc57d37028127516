"""From a stream's message to the servo that follows it."""

from dataclasses import replace

import numpy as np

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.executor import TrajectoryExecutor
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.model.poses import Array, pose_distance
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams import guards
from ik_node.motion.streams.chunk import Chunk
from ik_node.motion.streams.follower import Follower
from ik_node.motion.streams.joint_jogger import JointJogger
from ik_node.motion.streams.joint_space import JointSpace
from ik_node.motion.streams.player import Player
from ik_node.motion.streams.pose_space import PoseSpace
from ik_node.motion.streams.servo import StreamMessage, StreamServo
from ik_node.motion.streams.space import Space
from ik_node.motion.streams.tool_jogger import ToolJogger
from ik_node.motion.streams.twist_space import TwistSpace
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

# The node's own topics. Each one is also the name of a kind of stream.
POSE = "target_pose"
POSES = "target_poses"
TWIST = "target_twist"
PATH = "target_path"
JOINT_POSITIONS = "target_joint_positions"
JOINT_VELOCITIES = "target_joint_velocities"
TRAJECTORY = "target_trajectory"

_CONTINUES = 0.01  # m and rad from the running path, within which a new one needs no check


class Streams:
    """Checks each stream message, and makes the servo for its kind.

    `tolerance` is the one within which a streamed pose counts as reached.
    """

    def __init__(
        self,
        arm: Arm,
        executor: TrajectoryExecutor,
        joint_states: JointStateMonitor,
        tolerance: PoseTolerance,
        settings: MotionSettings,
    ) -> None:
        self.connect(arm, executor, joint_states)
        self.configure(tolerance, settings)
        speeds = arm.limits.velocity[: arm.n] if len(arm.tips) > 1 else None
        self.all_tips = PoseSpace(*arm.tips, joints=arm.controlled, speeds=speeds)
        one_tip = PoseSpace(arm.chain, joints=arm.controlled)
        joints = JointSpace(self.all_tips)
        self._kinds: dict[str, tuple[type[StreamServo], Space]] = {
            POSE: (Follower, one_tip),
            POSES: (Follower, self.all_tips),
            JOINT_POSITIONS: (Follower, joints),
            PATH: (Player, one_tip),
            TRAJECTORY: (Player, joints),
            TWIST: (ToolJogger, TwistSpace(arm.chain, joints=arm.controlled)),
            JOINT_VELOCITIES: (JointJogger, joints),
        }

    def connect(
        self, arm: Arm, executor: TrajectoryExecutor, joint_states: JointStateMonitor
    ) -> None:
        self._arm = arm
        self._executor = executor
        self._joint_states = joint_states

    def configure(self, tolerance: PoseTolerance, settings: MotionSettings) -> None:
        self._tolerance = tolerance
        self._settings = settings

    def accept(
        self, message: StreamMessage, latest: StreamServo | None, running: bool, now: float
    ) -> StreamServo:
        """Give a message to its servo, and return that. A Refusal changes nothing.

        `latest` is the servo of the latest stream, and `running` says whether it still commands.
        Poses must already have passed `check_jump`.
        """
        kind = message.kind
        servo = latest if latest and self._continues(latest, message, running) else None
        if message.times is not None:
            chunk = self._checked_chunk(Chunk(message.times, message.values), kind, servo, now)
            message = replace(message, values=chunk.targets, times=chunk.times)
        elif kind == JOINT_POSITIONS:
            message = replace(message, values=self._checked_joints(message.values, servo))
        if servo is None:
            make_servo, space = self._kinds[kind]
            validator = self._executor.validator
            servo = make_servo(
                message.topic, space, self._tolerance, validator, self._settings, now
            )
        servo.on_message(message, now)
        return servo

    def check_jump(self, message: StreamMessage, previous: Array | None) -> None:
        """Refuse poses that are too far from the `previous` ones, or else from the tools."""
        oriented = True
        if previous is None:
            _, space = self._kinds[message.kind]
            previous = space.fk(self._joint_states.of(self._arm.controlled.joint_names))
            # The tool's own orientation counts only if it is meant to match the target's.
            oriented = self._tolerance.orients and not self._tolerance.position_priority
        guards.check_jump(previous, message.values, self._settings, oriented)

    def check_start(self, kind: str, poses: Array) -> None:
        """Refuse poses whose solution is further than `max_leader_offset` from the command."""
        _, space = self._kinds[kind]
        q = self._executor.commanded()[: self._arm.n]
        descent = space.descend(poses, q, self._tolerance, q)
        if descent.too_far:
            raise Outcome.of(descent).extended(", too far to go towards").as_refusal()
        guards.check_offset(self._arm, descent.q - q, self._settings)

    def _continues(self, servo: StreamServo, message: StreamMessage, running: bool) -> bool:
        if servo.topic != message.topic:
            return False
        # After a pause, a stream of poses keeps the joint configuration in which it began.
        return running or (message.kind in (POSE, POSES) and not self._executor.moved_by_others())

    def _checked_joints(self, values: Array, servo: StreamServo | None) -> Array:
        near = self._executor.commanded()
        if servo and servo.asked is not None:
            near = np.where(np.isnan(servo.asked), near, servo.asked)
        values = guards.completed(self._arm, values[None], 0, near).ravel()
        verb = "leaps" if servo else "begins"
        guards.check_offset(self._arm, values - near, self._settings, verb)
        return values

    def _checked_chunk(
        self, chunk: Chunk, kind: str, servo: StreamServo | None, now: float
    ) -> Chunk:
        """Check a chunk, and drop its past points if only those make it fail.

        They merely shape the curve that leads to the next point.
        """
        if chunk.times[-1] < now:
            raise Refusal(Status.STALE_TARGET, f"the chunk ended {now - chunk.times[-1]:.2f} s ago")
        running = servo.chunk if isinstance(servo, Player) else None
        past = chunk.times < now
        try:
            return self._checked_beginning(chunk, kind, running, now)
        except Refusal:
            if not past.any():
                raise
        future = Chunk(chunk.times[~past], chunk.targets[~past])
        return self._checked_beginning(future, kind, running, now)

    def _checked_beginning(
        self, chunk: Chunk, kind: str, running: Chunk | None, now: float
    ) -> Chunk:
        """Refuse a chunk that begins neither near the arm nor near the running chunk."""
        time = max(now, chunk.times[0])
        expected = running.at(time) if running else None
        if kind == PATH:
            if expected is None or max(pose_distance(expected[0], chunk.at(time)[0])) > _CONTINUES:
                self.check_start(PATH, chunk.at(time))
            return chunk
        present = self._executor.commanded()
        near = present if expected is None else np.where(np.isnan(expected), present, expected)
        row = int(chunk.times.searchsorted(time, "right")) - 1
        chunk = Chunk(chunk.times, guards.completed(self._arm, chunk.targets, row, near))
        if np.nanmax(np.abs(chunk.at(time) - near)) > self._settings.max_leader_offset:
            guards.check_offset(self._arm, chunk.at(time) - present, self._settings)
        return chunk
