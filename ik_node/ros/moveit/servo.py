"""Servo's commands, as messages of the node's own streams."""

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
from ik_node.ros.convert.messages import check_filled_in, seconds_of
from ik_node.ros.endpoints.target_joint_velocities import TargetJointVelocitiesTopic
from ik_node.ros.endpoints.target_twist import TargetTwistTopic
from ik_node.ros.motion_server import MotionServer
from ik_node.status import Status

STREAMS = (JOINT_VELOCITIES, TWIST, POSE)  # by the numbers of moveit_msgs/ServoCommandType
_LONGEST_WAIT = 3.0  # s, for the arm to rest


class ServoInput:
    """Until a command type is chosen it takes all three, since older clients never choose."""

    def __init__(self, server: MotionServer) -> None:
        self._server = server
        self._paused, self._changing = False, 0
        self._chosen: str | None = None
        self._stream: str | None = None  # that the last command feeds, until that is over
        self._stale_at = math.inf

    async def twist(self, message: TwistStamped) -> StreamMessage:
        self._check(TWIST)
        parsed = await TargetTwistTopic(self._server).parse(message)
        return replace(parsed, values=scaled_twist(parsed.values, self._server.settings))

    async def joint_jog(self, message: Any) -> StreamMessage:
        self._check(JOINT_VELOCITIES)
        if any(message.displacements):
            raise RequestError("displacements are refused; give velocities")
        joints = JointState(header=message.header, name=message.joint_names)
        joints.velocity.extend(message.velocities)
        parsed, settings = (
            await TargetJointVelocitiesTopic(self._server).parse(joints),
            self._server.settings,
        )
        scale = settings.servo_joint_scale if settings.servo_command_in_type == "unitless" else 1.0
        return replace(parsed, values=scale * parsed.values)

    async def pose(self, message: PoseStamped) -> StreamMessage:
        self._check(POSE)
        check_filled_in(message)
        T = await self._server.frames.resolve(message, self._server.settings.max_target_age)
        return StreamMessage(POSE, T[None], seconds_of(message.header.stamp) or None)

    def admit(self, stream: str) -> None:
        """Call it just before a command is obeyed: a pause may have come while that waited."""
        self._check(stream)
        self._stream = stream
        self._stale_at = self._server.now() + self._server.settings.velocity_timeout

    def watch(self) -> None:
        """Servo gives up a pose that is not repeated. A velocity ends by itself."""
        if not self._commanding:
            self._stream = None
        elif self._stream == POSE and self._server.now() > self._stale_at:
            self._brake()

    async def pause(self, paused: bool) -> None:
        self._paused = paused
        if paused:
            await self._come_to_rest()

    async def choose(self, command_type: int) -> bool:
        """False if there is no such type."""
        if not 0 <= command_type < len(STREAMS):
            return False
        self._chosen = STREAMS[command_type]
        if self._stream not in (None, self._chosen):
            await self._come_to_rest()
        return True

    def _check(self, stream: str) -> None:
        if self._paused:
            raise Refusal(Status.STOPPED, "Servo's topics are paused, by pause_servo or stop_servo")
        if self._chosen not in (None, stream):
            raise Refusal(Status.BUSY, "switch_command_type has chosen another of Servo's topics")
        if self._changing:
            raise Refusal(Status.BUSY, "Servo's topics wait for the arm to rest")

    async def _come_to_rest(self) -> None:
        """Until the stream is over, another topic would be BUSY, and a goal would end in a halt."""
        server, self._changing = self._server, self._changing + 1
        self._brake()
        for _ in range(round(_LONGEST_WAIT * server.settings.update_rate)):
            if not self._commanding:
                break
            await server.next_tick()
        self._changing -= 1

    @property
    def _commanding(self) -> bool:
        supervisor = self._server.supervisor
        return supervisor.state is State.FOLLOWING and supervisor.turns.owner == self._stream

    def _brake(self) -> None:
        """A jog of zero takes the stream's turn for one message. That is no halt."""
        stream, self._stale_at = self._stream, math.inf
        if not (stream and self._commanding):
            return
        try:
            with self._server as supervisor:
                supervisor.turns.claim(JOINT_VELOCITIES, supervisor.now)
                zero = np.zeros(len(supervisor.arm.joints))
                supervisor.on_stream(StreamMessage(JOINT_VELOCITIES, zero))
                supervisor.turns.claim(stream, supervisor.now)
        except Exception as error:
            refusal = self._server.refusal_for(error)
            with self._server as supervisor:
                supervisor.stop(Status.STOPPED, f"Servo's stream has ended: {refusal}")


def scaled_twist(twist: Array, settings: MoveItSettings) -> Array:
    """In m/s and rad/s. In `speed_units` the scales are caps, unless they are 0."""
    parts = twist.reshape(2, 3)
    scales = np.array([[settings.servo_linear_scale], [settings.servo_rotational_scale]])
    if settings.servo_command_in_type == "unitless":
        return np.ravel(parts * scales)
    speeds = np.linalg.norm(parts, axis=1, keepdims=True)
    return np.ravel(parts / np.maximum(1.0, speeds / np.where(scales > 0, scales, np.inf)))
