"""What the node reports: ~/status, ~/tool_pose, ~/tool_poses and its log."""

import math
import time
from collections.abc import Hashable

from geometry_msgs.msg import Pose, PoseArray, PoseStamped
from rclpy.node import Node
from std_msgs.msg import Header

from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.motion import reports
from ik_node.motion.outcome import Outcome
from ik_node.motion.states import State
from ik_node.motion.supervisor import Supervisor
from ik_node.msg import MotionState
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_pose
from ik_node.ros.reporting.diagnostics import DiagnosticsPublisher
from ik_node.ros.runtime.entities import advertise
from ik_node.status import Status

_PERIOD = 0.05  # s
_LOG_PERIOD = 2.0  # s between two warnings about the same subject


class StatusPublisher:
    """Publishes the status on each change and at 20 Hz. It builds no message that nobody hears."""

    def __init__(self, node: Node, supervisor: Supervisor) -> None:
        self._node = node
        self._supervisor = supervisor
        self._status = advertise(node, MotionState, "~/status")
        self._tool_pose = advertise(node, PoseStamped, "~/tool_pose")
        self._tool_poses = advertise(node, PoseArray, "~/tool_poses")
        self._diagnostics = DiagnosticsPublisher(node, supervisor, self._motion_state)
        self._published: tuple[State, Status, bool] | None = None
        self._next_report = 0.0
        self._refusal: Refusal | None = None  # of the last message on a topic that was refused
        self._refused_at = 0.0
        self._refusal_shown_until = 0.0
        self._logged_at: dict[Hashable, float] = {}

    def show_refusal(self, topic: str, refusal: Refusal) -> None:
        """Show why a message was refused, until `clear_refusal` or until the state changes."""
        if self._refusal is None or refusal.status != self._refusal.status:
            self._next_report = 0.0
        self._refusal = refusal
        self._refused_at = time.monotonic()
        self._refusal_shown_until = math.inf
        self.warn((topic, refusal.status), refusal.message)

    def clear_refusal(self) -> None:
        """A message was obeyed. The last refusal stays just long enough to be published."""
        self._refusal_shown_until = min(self._refusal_shown_until, self._refused_at + 2 * _PERIOD)

    def warn(self, subject: Hashable, message: str) -> None:
        """Log a warning, unless one about the same subject was logged a moment ago."""
        now = time.monotonic()
        if now - self._logged_at.get(subject, -math.inf) > _LOG_PERIOD:
            self._logged_at[subject] = now
            self._node.get_logger().warning(message)

    def publish_change(self) -> None:
        """Publish at once if the state or the status has changed."""
        supervisor = self._supervisor
        present = (supervisor.state, supervisor.report.status, supervisor.arbiter.paused)
        if present != self._published:
            self._published = present
            self._refusal = None
            if supervisor.report.status is not Status.OK:
                self.warn(present, f"{supervisor.state.name.lower()}: {supervisor.report.message}")
            self._publish()

    def publish_if_due(self) -> None:
        """Call it on every tick."""
        if time.monotonic() >= self._next_report:
            self._publish()
        self._diagnostics.publish_if_due()

    def reason(self) -> Outcome:
        """The status to show. The reason for a halt or a pause outranks a refusal."""
        supervisor = self._supervisor
        halted = supervisor.state in (State.BRAKING, State.HALTED, State.PAUSED)
        shows_refusal = not halted and time.monotonic() < self._refusal_shown_until
        return Outcome.of(self._refusal) if self._refusal and shows_refusal else supervisor.report

    def _publish(self) -> None:
        # A little less than the period, so that a tick that is just early is not skipped.
        self._next_report = time.monotonic() + 0.9 * _PERIOD
        supervisor = self._supervisor
        header = self._header()  # clients join the three messages by their common stamp
        if self._status.get_subscription_count():
            self._status.publish(self._motion_state(header))
        if self._tool_poses.get_subscription_count() and self._measured(supervisor.arm.controlled):
            poses = [fill_pose(Pose(), T) for T in reports.tool_poses(supervisor)]
            self._tool_poses.publish(PoseArray(header=header, poses=poses))
        if self._tool_pose.get_subscription_count() and self._measured(supervisor.arm.chain):
            message = PoseStamped(header=header)
            fill_pose(message.pose, reports.tool_pose(supervisor))
            self._tool_pose.publish(message)

    def _measured(self, joints: Chain | JointGroup) -> bool:
        supervisor = self._supervisor
        return not supervisor.joint_states.silent(supervisor.now, joints.joint_names)

    def _header(self) -> Header:
        now = self._node.get_clock().now().to_msg()
        return Header(stamp=now, frame_id=self._supervisor.arm.chain.base)

    def _motion_state(self, header: Header | None = None) -> MotionState:
        supervisor = self._supervisor
        scene = supervisor.arm.scene
        reason = self.reason()
        position_error, orientation_error = reports.errors(supervisor)
        return MotionState(
            header=header or self._header(),
            state=getattr(MotionState, supervisor.state.name),
            status=int(reason.status),
            message=reason.message,
            position_error=position_error,
            orientation_error=orientation_error,
            solve_time=reports.solve_time(supervisor),
            obstacles=list(scene.obstacles) if scene else [],
            bodies=list(reason.cause.bodies),
            failed_joint=reason.cause.joint or "",
            other_client=supervisor.executor.other_goal_running(),
            paused=supervisor.arbiter.paused,
        )
