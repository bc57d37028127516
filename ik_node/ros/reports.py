"""What the node tells the world: ~/status, ~/tool_pose, /diagnostics and its log."""

import math
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from ik_node.motion.commander import Commander, State
from ik_node.msg import MotionState
from ik_node.refusal import Refusal
from ik_node.ros.entities import advertise
from ik_node.ros.messages import fill_pose
from ik_node.status import Status

_PERIOD, _DIAGNOSTICS_PERIOD, _LOG_PERIOD = 0.05, 1.0, 2.0
_ON_REQUEST = (Status.OK, Status.STOPPED, Status.CANCELED)


class Reports:
    def __init__(self, node: Node, commander: Commander) -> None:
        self._node, self._commander = node, commander
        self._status = advertise(node, MotionState, "~/status")
        self._tool_pose = advertise(node, PoseStamped, "~/tool_pose")
        self._diagnostics = advertise(node, DiagnosticArray, "/diagnostics")
        self._shown: tuple[State, Status] | None = None
        self._notice: Refusal | None = None
        self._next = self._next_diagnostics = 0.0
        self._logged: dict[object, float] = {}

    def notice(self, refusal: Refusal | None) -> None:
        """Show why a message was refused, until one is obeyed or the state changes."""
        if refusal and (self._notice is None or refusal.status != self._notice.status):
            self._next = 0.0
        self._notice = refusal
        if refusal:
            self.warn(refusal.status, refusal.message)

    def warn(self, kind: object, message: str) -> None:
        """Each kind of warning is logged at most every few seconds."""
        now = time.monotonic()
        if now - self._logged.get(kind, -math.inf) > _LOG_PERIOD:
            self._logged[kind] = now
            self._node.get_logger().warning(message)

    def publish(self, periodic: bool) -> None:
        """On every change, and with `periodic` also when it is time."""
        commander, now = self._commander, time.monotonic()
        if (commander.state, commander.status) != self._shown:
            self._shown, self._notice = (commander.state, commander.status), None
            if commander.status is not Status.OK:
                self.warn(commander.status, f"{commander.state.name.lower()}: {commander.message}")
        elif not periodic or now < self._next:
            return
        self._next = now + 0.9 * _PERIOD
        message = self._motion_state()
        self._status.publish(message)
        measured = not commander.feedback.lacking(commander.now, commander.arm.chain.joint_names)
        if measured and self._tool_pose.get_subscription_count():
            pose = PoseStamped(header=message.header)
            fill_pose(pose.pose, commander.tool_pose())
            self._tool_pose.publish(pose)
        if now >= self._next_diagnostics:
            self._next_diagnostics = now + _DIAGNOSTICS_PERIOD
            self._diagnostics.publish(
                DiagnosticArray(header=message.header, status=[self._health(message)])
            )

    def _motion_state(self) -> MotionState:
        commander, scene = self._commander, self._commander.arm.scene
        halted = commander.state in (State.BRAKING, State.HALTED)
        reason = self._notice if self._notice and not halted else commander
        message = MotionState(
            state=int(commander.state),
            status=int(reason.status),
            message=reason.message,
            solve_time=commander.solve_time,
            obstacles=list(scene.obstacles) if scene else [],
        )
        message.position_error, message.orientation_error = commander.errors()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.header.frame_id = commander.arm.chain.base
        return message

    def _health(self, state: MotionState) -> DiagnosticStatus:
        commander, status = self._commander, Status(state.status)
        level, message = DiagnosticStatus.OK, state.message
        if commander.state in (State.BRAKING, State.HALTED) and status not in _ON_REQUEST:
            level = DiagnosticStatus.ERROR
        elif status is not Status.OK or commander.state is State.HALTED:
            level = DiagnosticStatus.WARN
        else:
            try:
                commander.check_ready()
            except Refusal as refusal:
                level, message = DiagnosticStatus.WARN, f"cannot move: {refusal.message}"
        values = {
            "state": commander.state.name,
            "status": status.name,
            "position_error": f"{state.position_error:.6f}",
            "orientation_error": f"{state.orientation_error:.6f}",
            "solve_time": f"{state.solve_time:.6f}",
        }
        return DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: motion",
            message=message,
            hardware_id=commander.arm.chain.tip,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
