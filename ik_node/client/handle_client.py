"""What the target handles need of the node: its status, the pose topics, stop and resume."""

import math
import time
from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import PoseArray, PoseStamped
from rclpy.node import Node
from std_srvs.srv import Trigger

from ik_node.client.handle import Poses, StatusReport
from ik_node.msg import MotionState
from ik_node.ros.convert.messages import matrix_of, pose_message, stamped_pose
from ik_node.status import Status

_STATES = {
    getattr(MotionState, name): name
    for name in ("IDLE", "MOVING", "FOLLOWING", "BRAKING", "HALTED")
}
_STATUS_TIMEOUT = 2.0  # seconds after which the node counts as gone


class HandleClient:
    """Reads the status of the `ik_node` in the namespace of `node`, and sends it commands.

    One tip goes by `tool_pose` and `target_pose`, to which `target_mode` applies; several go by
    `tool_poses` and `target_poses`.
    """

    def __init__(self, node: Node) -> None:
        self._frame = ""
        self._tools: Sequence[Any] = ()
        self._state: Any = None
        self._received_at = -math.inf
        node.create_subscription(PoseStamped, "ik_node/tool_pose", self._on_tool, 1)
        node.create_subscription(PoseArray, "ik_node/tool_poses", self._on_tools, 1)
        node.create_subscription(MotionState, "ik_node/status", self._on_state, 1)
        self._target = node.create_publisher(PoseStamped, "target_pose", 1)
        self._targets = node.create_publisher(PoseArray, "target_poses", 1)
        self._stop = node.create_client(Trigger, "ik_node/stop")
        self._resume = node.create_client(Trigger, "ik_node/resume")

    @property
    def report(self) -> StatusReport | None:
        """The latest status, or None if the node has not published the tool pose recently."""
        state = self._state
        if state is None or self._silent():
            return None
        return StatusReport(
            frame=self._frame,
            tools=tuple(map(matrix_of, self._tools)),
            state=_STATES[state.state],
            status=Status(state.status),
            message=state.message,
            position_error=state.position_error,
            orientation_error=state.orientation_error,
            solve_time=state.solve_time,
            obstacles=tuple(state.obstacles),
        )

    def follow(self, poses: Poses) -> None:
        if len(poses) == 1:
            self._target.publish(stamped_pose(poses[0]))
        else:
            self._targets.publish(PoseArray(poses=[pose_message(T) for T in poses]))

    def stop(self) -> None:
        self._stop.call_async(Trigger.Request())

    def resume(self) -> None:
        self._resume.call_async(Trigger.Request())

    def _silent(self) -> bool:
        return time.monotonic() - self._received_at > _STATUS_TIMEOUT

    def _on_tool(self, message: PoseStamped) -> None:
        if len(self._tools) == 1 or self._silent():
            self._frame, self._tools = message.header.frame_id, [message.pose]
            self._received_at = time.monotonic()

    def _on_tools(self, message: PoseArray) -> None:
        if len(message.poses) > 1:
            self._frame, self._tools = message.header.frame_id, message.poses
            self._received_at = time.monotonic()

    def _on_state(self, message: MotionState) -> None:
        self._state = message
