"""The topics and services under `servo_node/`."""

from collections.abc import Awaitable, Callable
from typing import Any

from control_msgs.msg import JointJog
from geometry_msgs.msg import PoseStamped, TwistStamped
from std_srvs.srv import SetBool, Trigger

from ik_node.motion.arbiter import Halt
from ik_node.motion.streams.servo import StreamMessage
from ik_node.refusal import Refusal
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.endpoints.base.stream import StreamEndpoint
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit.codes import servo_code
from ik_node.ros.moveit.releases import IS_HUMBLE, ServoCommandType, ServoStatus, servo_status
from ik_node.ros.moveit.servo import JOG_TOPIC, POSE_TOPIC, TWIST_TOPIC, ServoInput
from ik_node.ros.runtime.entities import advertise
from ik_node.ros.runtime.loop import Timer
from ik_node.status import Status

_PERIOD = 0.02  # s, of the status and of the look for a stale pose


def offer_servo(server: MotionServer) -> None:
    """Offer the topics and services that the installed release of Servo has."""
    servo = ServoInput(server)
    endpoints = [
        _Commands(server, servo, TWIST_TOPIC, TwistStamped, servo.twist),
        _Commands(server, servo, JOG_TOPIC, JointJog, servo.joint_jog),
        _Commands(server, servo, POSE_TOPIC, PoseStamped, servo.pose),
        _Pause(server, servo, "start_servo", paused=False),
        _Pause(server, servo, "stop_servo", paused=True),
    ]
    if IS_HUMBLE:
        endpoints.append(_Pause(server, servo, "pause_servo", paused=True))
        endpoints.append(_Pause(server, servo, "unpause_servo", paused=False))
    else:
        endpoints.append(_Pause(server, servo, "pause_servo", paused=None))
        endpoints.append(_SwitchCommandType(server, servo))
    for endpoint in endpoints:
        endpoint.offer()

    publisher = advertise(server.node, ServoStatus, "servo_node/status")

    def tick() -> None:
        servo.watch()
        if publisher.get_subscription_count():
            status, message, *_ = server.reporter.reason()
            code = servo_code(status, server.supervisor.executor.in_motion)
            publisher.publish(servo_status(code, message))

    Timer(_PERIOD, tick)


class _Commands(StreamEndpoint):
    """One of Servo's three topics."""

    def __init__(
        self,
        server: MotionServer,
        servo: ServoInput,
        name: str,
        kind: type,
        parse: Callable[[Any], Awaitable[StreamMessage]],
    ) -> None:
        super().__init__(server)
        self.name = name
        self.kind = kind
        self._servo = servo
        self._parse = parse

    async def parse(self, message: Any) -> StreamMessage:
        return await self._parse(message)

    async def handle(self, call: Call) -> None:
        self._servo.admit(call.request.topic)
        await super().handle(call)


class _Pause(ServiceEndpoint):
    """A Trigger service that sets `paused`, or with None, a SetBool service."""

    waits_for_scene = False

    def __init__(
        self, server: MotionServer, servo: ServoInput, name: str, paused: bool | None
    ) -> None:
        super().__init__(server)
        self.name = f"servo_node/{name}"
        self.kind = SetBool if paused is None else Trigger
        self._servo = servo
        self._paused = paused

    async def handle(self, call: Call) -> None:
        paused = call.request.data if self._paused is None else self._paused
        await self._servo.pause(paused)
        call.response.success = True
        call.response.message = "paused" if paused else "listening"
        if not paused and self.server.supervisor.arbiter.halt is Halt.ACTIVE:
            call.response.message += ", but the arm is halted until ~/resume or a goal"


class _SwitchCommandType(ServiceEndpoint):
    name = "servo_node/switch_command_type"
    kind = ServoCommandType
    waits_for_scene = False

    def __init__(self, server: MotionServer, servo: ServoInput) -> None:
        super().__init__(server)
        self._servo = servo

    async def handle(self, call: Call) -> None:
        command_type = call.request.command_type
        if not await self._servo.choose(command_type):
            raise Refusal(Status.INVALID_REQUEST, f"{command_type} is none of 0, 1 and 2")
        call.response.success = True

    def refuse(self, response: Any, refusal: Refusal) -> None:
        """The response has no field for the reason."""
        self.server.reporter.warn(self.name, f"switch_command_type: {refusal.message}")
