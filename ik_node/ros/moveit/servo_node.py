"""The topics and services under `servo_node/`."""

from typing import Any

from control_msgs.msg import JointJog
from geometry_msgs.msg import PoseStamped, TwistStamped
from std_srvs.srv import SetBool, Trigger

from ik_node.motion.states import TRANSITIONS, Event
from ik_node.ros.endpoints.topics import InputTopics
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit.codes import servo_code
from ik_node.ros.moveit.releases import ServoCommandType, ServoStatus, servo_status
from ik_node.ros.moveit.servo import ServoInput
from ik_node.ros.runtime.entities import REQUESTS, advertise, every

_PERIOD = 0.02  # s, of the status and of the look for a stale pose


class ServoNode:
    def __init__(self, server: MotionServer, topics: InputTopics) -> None:
        self._server, self._input = server, ServoInput(server)
        for kind, name, parse in (
            (TwistStamped, "delta_twist_cmds", self._input.twist),
            (JointJog, "delta_joint_cmds", self._input.joint_jog),
            (PoseStamped, "pose_target_cmds", self._input.pose),
        ):
            topics.add_stream(kind, f"servo_node/{name}", parse, admit=self._input.admit)
        server.poll(
            server.node.create_service(kind, f"servo_node/{name}", answer, qos_profile=REQUESTS)
            for kind, name, answer in self._services()
        )
        self._status = advertise(server.node, ServoStatus, "servo_node/status")
        every(server.node, _PERIOD, self._tick)

    def _services(self) -> list[tuple[Any, str, Any]]:
        """The type, name and callback of each service that this release of Servo has."""
        services: list[tuple[Any, str, Any]] = [
            (Trigger, "start_servo", self._start_servo),
            (Trigger, "stop_servo", self._stop_servo),
        ]
        if ServoCommandType is None:  # Humble
            services.append((Trigger, "pause_servo", self._stop_servo))
            services.append((Trigger, "unpause_servo", self._start_servo))
        else:
            services.append((SetBool, "pause_servo", self._pause_servo))
            services.append((ServoCommandType, "switch_command_type", self._switch_command_type))
        return services

    async def _switch_command_type(self, request: Any, response: Any) -> Any:
        response.success = await self._input.choose(request.command_type)
        if not response.success:
            message = f"switch_command_type: {request.command_type} is none of 0, 1 and 2"
            self._server.reporter.warn(ServoCommandType, message)
        return response

    async def _pause_servo(self, request: SetBool.Request, response: Any) -> Any:
        return await self._pause(request.data, response)

    async def _start_servo(self, _: Trigger.Request, response: Any) -> Any:
        return await self._pause(False, response)

    async def _stop_servo(self, _: Trigger.Request, response: Any) -> Any:
        return await self._pause(True, response)

    async def _pause(self, paused: bool, response: Any) -> Any:
        await self._input.pause(paused)
        response.success, response.message = True, "paused" if paused else "listening"
        if not paused and Event.STREAM not in TRANSITIONS[self._server.supervisor.state]:
            response.message += ", but the arm is halted until ~/resume or a goal"
        return response

    def _tick(self) -> None:
        self._input.watch()
        if self._status.get_subscription_count():
            status, message = self._server.reporter.reason()
            code = servo_code(status, self._server.supervisor.executor.in_motion)
            self._status.publish(servo_status(code, message))
