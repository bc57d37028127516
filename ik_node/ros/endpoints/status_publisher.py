"""What the node reports: ~/status, ~/tool_pose, ~/tool_poses, /diagnostics and its log."""

import math
import time

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Pose, PoseArray, PoseStamped
from rclpy.node import Node

from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.motion import reports
from ik_node.motion.states import State
from ik_node.motion.supervisor import Supervisor
from ik_node.msg import MotionState
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_pose
from ik_node.ros.endpoints.diagnostics import configuration_warnings, diagnose, warnings_of
from ik_node.ros.runtime.entities import advertise
from ik_node.status import Status

_PERIOD, _DIAGNOSTICS_PERIOD, _LOG_PERIOD = 0.05, 1.0, 2.0  # s


class StatusPublisher:
    def __init__(self, node: Node, supervisor: Supervisor) -> None:
        self._node, self._supervisor = node, supervisor
        self._status = advertise(node, MotionState, "~/status")
        self._tool_pose = advertise(node, PoseStamped, "~/tool_pose")
        self._tool_poses = advertise(node, PoseArray, "~/tool_poses")
        self._diagnostics = advertise(node, DiagnosticArray, "/diagnostics")
        self._shown: tuple[State, Status] | None = None
        self._refusal: Refusal | None = None
        self._refused_at = self._shown_until = 0.0
        self._next = self._next_diagnostics = 0.0
        self._logged: dict[object, float] = {}
        self._warnings: dict[str, tuple[str | None, int]] = {}  # and for how many diagnostics
        for warning in configuration_warnings(supervisor.arm):
            node.get_logger().warning(warning)

    def show_refusal(self, refusal: Refusal | None) -> None:
        """Show why a message was refused, until one is obeyed or the state changes.

        It stays long enough to be published, since in a stream the next message comes sooner.
        """
        self._shown_until = (
            math.inf if refusal else min(self._shown_until, self._refused_at + 2 * _PERIOD)
        )
        if refusal is None:
            return
        if self._refusal is None or refusal.status != self._refusal.status:
            self._next = 0.0
        self._refusal, self._refused_at = refusal, time.monotonic()
        self.warn(refusal.status, refusal.message)

    def warn(self, kind: object, message: str) -> None:
        """Warnings of one kind and first word are logged at most every few seconds."""
        now, kind = time.monotonic(), (kind, message.partition(" ")[0])
        if now - self._logged.get(kind, -math.inf) > _LOG_PERIOD:
            self._logged[kind] = now
            self._node.get_logger().warning(message)

    def publish(self, periodic: bool) -> None:
        """On every change, and with `periodic` also when it is time."""
        supervisor, now = self._supervisor, time.monotonic()
        if (supervisor.state, supervisor.status) != self._shown:
            self._shown, self._refusal = (supervisor.state, supervisor.status), None
            if supervisor.status is not Status.OK:
                state = supervisor.state.reported.lower()
                self.warn(supervisor.status, f"{state}: {supervisor.message}")
        elif not periodic or now < self._next:
            return
        self._next = now + 0.9 * _PERIOD
        self._refusal = self._refusal if now < self._shown_until else None
        message = self._motion_state()
        self._status.publish(message)
        if self._tool_poses.get_subscription_count() and self._measured(supervisor.arm.controlled):
            poses = [fill_pose(Pose(), T) for T in reports.tool_poses(supervisor)]
            self._tool_poses.publish(PoseArray(header=message.header, poses=poses))
        if self._measured(supervisor.arm.chain) and self._tool_pose.get_subscription_count():
            pose = PoseStamped(header=message.header)
            fill_pose(pose.pose, reports.tool_pose(supervisor))
            self._tool_pose.publish(pose)
        if now >= self._next_diagnostics:
            self._next_diagnostics = now + _DIAGNOSTICS_PERIOD
            self._publish_diagnostics(message)

    def _measured(self, joints: Chain | JointGroup) -> bool:
        supervisor = self._supervisor
        return not supervisor.joint_states.silent(supervisor.now, joints.joint_names)

    def reason(self) -> tuple[Status, str]:
        """The status and the message to show."""
        supervisor = self._supervisor
        halted = supervisor.state.braking or supervisor.state is State.HALTED
        reason = self._refusal if self._refusal and not halted else supervisor
        return reason.status, reason.message

    def _motion_state(self) -> MotionState:
        supervisor, scene = self._supervisor, self._supervisor.arm.scene
        status, reason = self.reason()
        message = MotionState(
            state=getattr(MotionState, supervisor.state.reported),
            status=int(status),
            message=reason,
            solve_time=reports.solve_time(supervisor),
            obstacles=list(scene.obstacles) if scene else [],
        )
        message.position_error, message.orientation_error = reports.errors(supervisor)
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.header.frame_id = supervisor.arm.chain.base
        return message

    def _publish_diagnostics(self, state: MotionState) -> None:
        warnings = warnings_of(self._supervisor)
        name = self._node.get_fully_qualified_name().lstrip("/")
        statuses = diagnose(name, self._supervisor, state, warnings)
        self._diagnostics.publish(DiagnosticArray(header=state.header, status=statuses))
        # A warning is logged once: when it lasts, and not while there is no arm at all.
        for part, warning in warnings.items():
            last, count = self._warnings.get(part, (None, 0))
            lasts = warning == last and self._measured(self._supervisor.arm.chain)
            count = count + 1 if lasts else 0
            self._warnings[part] = warning, count
            if warning and count == 1:
                self.warn(part, warning)
