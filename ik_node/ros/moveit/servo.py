"""MoveIt Servo's commands. Each of its topics is a stream like the node's own."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from sensor_msgs.msg import JointState

from ik_node.config.node_settings import MoveItSettings
from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.motion.states import State
from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import JOINT_VELOCITIES, POSE, TWIST
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import seconds_of
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.endpoints.target_joint_velocities import TargetJointVelocitiesTopic
from ik_node.ros.endpoints.target_twist import TargetTwistTopic
from ik_node.ros.motion_server import MotionServer
from ik_node.status import Status

JOG_TOPIC = "servo_node/delta_joint_cmds"
TWIST_TOPIC = "servo_node/delta_twist_cmds"
POSE_TOPIC = "servo_node/pose_target_cmds"

_TOPICS = (JOG_TOPIC, TWIST_TOPIC, POSE_TOPIC)  # by the numbers of moveit_msgs/ServoCommandType
_LONGEST_WAIT = 3.0  # s, for the arm to rest


class ServoInput:
    """Parses Servo's commands, and keeps its pause and its command type.

    Until a command type is chosen it takes all three, since older clients never choose one.
    """

    def __init__(self, server: MotionServer) -> None:
        self._server = server
        self._twists = TargetTwistTopic(server)
        self._jogs = TargetJointVelocitiesTopic(server)
        self._paused = False
        self._chosen: str | None = None
        self._waiting_for_rest = 0  # service calls
        self._pose_expires_at = math.inf

    async def twist(self, message: TwistStamped) -> StreamMessage:
        self._check(TWIST_TOPIC)
        parsed = await self._twists.parse(message)
        values = scaled_twist(parsed.values, self._server.settings)
        return replace(parsed, topic=TWIST_TOPIC, same_as=TWIST, values=values)

    async def joint_jog(self, message: Any) -> StreamMessage:
        self._check(JOG_TOPIC)
        if any(message.displacements):
            raise RequestError("displacements are refused; give velocities")
        joints = JointState(header=message.header, name=message.joint_names)
        joints.velocity.extend(message.velocities)
        parsed = await self._jogs.parse(joints)
        settings = self._server.settings
        scale = settings.servo_joint_scale if settings.servo_command_in_type == "unitless" else 1.0
        values = scale * parsed.values
        return replace(parsed, topic=JOG_TOPIC, same_as=JOINT_VELOCITIES, values=values)

    async def pose(self, message: PoseStamped) -> StreamMessage:
        self._check(POSE_TOPIC)
        Stamped.of(message).check_filled_in()
        T = await self._server.frames.resolve(
            Stamped.of(message), self._server.settings.max_target_age
        )
        stamp = seconds_of(message.header.stamp) or None
        return StreamMessage(POSE_TOPIC, T[None], stamp, same_as=POSE)

    def admit(self, topic: str) -> None:
        """Check again just before a command is obeyed: a pause may have come while it waited."""
        self._check(topic)
        if topic == POSE_TOPIC:
            self._pose_expires_at = self._server.now() + self._server.settings.velocity_timeout

    def watch(self) -> None:
        """Give up a pose that is not repeated, as Servo does. A velocity ends by itself."""
        if self._server.now() > self._pose_expires_at:
            self._pose_expires_at = math.inf
            self._end_stream(POSE_TOPIC)

    async def pause(self, paused: bool) -> None:
        self._paused = paused
        if paused:
            await self._come_to_rest()

    async def choose(self, command_type: int) -> bool:
        """Obey only that type's topic from now on. Returns false if there is no such type."""
        if not 0 <= command_type < len(_TOPICS):
            return False
        self._chosen = _TOPICS[command_type]
        if self._server.supervisor.arbiter.last_topic != self._chosen:
            await self._come_to_rest()
        return True

    def _check(self, topic: str) -> None:
        if self._paused:
            raise Refusal(Status.STOPPED, "Servo's topics are paused, by pause_servo or stop_servo")
        if self._chosen not in (None, topic):
            raise Refusal(Status.BUSY, "switch_command_type has chosen another of Servo's topics")
        if self._waiting_for_rest:
            raise Refusal(Status.BUSY, "Servo's topics wait for the arm to rest")

    async def _come_to_rest(self) -> None:
        """End the stream on Servo's topics, and wait until another input would not be BUSY."""
        server = self._server
        arbiter = server.supervisor.arbiter
        topic = arbiter.last_topic
        if topic not in _TOPICS:
            return
        self._end_stream(topic)
        self._waiting_for_rest += 1
        try:
            for _ in range(round(_LONGEST_WAIT * server.settings.update_rate)):
                braking = arbiter.state is State.BRAKING
                if not (braking or arbiter.excludes_other_topics(topic, server.now())):
                    break
                await server.next_tick()
        finally:
            self._waiting_for_rest -= 1

    def _end_stream(self, topic: str) -> None:
        with self._server as supervisor:
            supervisor.end_stream(topic)


def scaled_twist(twist: Array, settings: MoveItSettings) -> Array:
    """In m/s and rad/s. In `speed_units` the scales are caps, unless they are 0."""
    parts = twist.reshape(2, 3)
    scales = np.array([[settings.servo_linear_scale], [settings.servo_rotational_scale]])
    if settings.servo_command_in_type == "unitless":
        return np.ravel(parts * scales)
    speeds = np.linalg.norm(parts, axis=1, keepdims=True)
    return np.ravel(parts / np.maximum(1.0, speeds / np.where(scales > 0, scales, np.inf)))
