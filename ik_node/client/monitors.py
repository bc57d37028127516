"""The latest status and joint positions, for programs that show them and must not block."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseArray, PoseStamped
from sensor_msgs.msg import JointState

from ik_node.client.connection import STATUS_TOPIC, Connection
from ik_node.client.ros_node import Subscription, best_effort
from ik_node.model.poses import Array
from ik_node.msg import MotionState
from ik_node.ros.convert.messages import matrix_of
from ik_node.status import Status

Poses = Sequence[Array]  # a 4×4 pose for each tip, in the order of `tip_links`

_REPORT_TIMEOUT = 2.0  # s after which the node counts as gone


class NodeState(Enum):
    """The values of `MotionState.state`."""

    IDLE = MotionState.IDLE
    MOVING = MotionState.MOVING
    FOLLOWING = MotionState.FOLLOWING
    BRAKING = MotionState.BRAKING
    HALTED = MotionState.HALTED
    PAUSED = MotionState.PAUSED


@dataclass(frozen=True, eq=False)
class StatusReport:
    """The node's status, and the tool poses of the same moment."""

    frame: str
    tools: Poses  # T_frame_tool, as measured
    state: NodeState
    status: Status = Status.OK
    message: str = ""
    bodies: tuple[str, ...] = ()
    position_error: float = 0.0  # m, from the tools to the node's target
    orientation_error: float = 0.0  # rad
    solve_time: float = 0.0  # s
    obstacles: tuple[str, ...] = ()
    received_at: float = 0.0  # s of monotonic time
    paused: bool = False

    @property
    def halted(self) -> bool:
        """Whether the arm brakes, or waits for a resume."""
        return self.state in (NodeState.BRAKING, NodeState.HALTED, NodeState.PAUSED)


class StatusMonitor:
    """Joins the node's status and tool poses, which come on three topics, by their stamps."""

    def __init__(self, connection: Connection) -> None:
        self._latest: dict[type, Any] = {}
        self._report: StatusReport | None = None
        topics = {
            MotionState: STATUS_TOPIC,
            PoseStamped: "ik_node/tool_pose",
            PoseArray: "ik_node/tool_poses",
        }
        for kind, topic in topics.items():
            callback = partial(self._on_message, kind)
            connection.node.subscribe(Subscription(kind, topic, callback, best_effort()))

    @property
    def report(self) -> StatusReport | None:
        """The latest report, or None if the node is silent or has no joint states."""
        report = self._report
        if report is None or time.monotonic() - report.received_at > _REPORT_TIMEOUT:
            return None
        return report

    def _on_message(self, kind: type, message: Any) -> None:
        self._latest[kind] = message
        stamps = [each.header.stamp for each in self._latest.values()]
        if stamps.count(message.header.stamp) < 3:
            return
        status = self._latest.pop(MotionState)
        tool = self._latest.pop(PoseStamped)
        tools = self._latest.pop(PoseArray)
        poses = tools.poses if len(tools.poses) > 1 else [tool.pose]
        self._report = StatusReport(
            frame=tool.header.frame_id,
            tools=tuple(map(matrix_of, poses)),
            state=NodeState(status.state),
            status=Status(status.status),
            message=status.message,
            bodies=tuple(status.bodies),
            position_error=status.position_error,
            orientation_error=status.orientation_error,
            solve_time=status.solve_time,
            obstacles=tuple(status.obstacles),
            received_at=time.monotonic(),
            paused=status.paused,
        )


class JointMonitor:
    """Keeps the latest position of each joint.

    Attributes:
        positions: By name. Each message replaces the whole mapping, so a reader needs no lock.
    """

    def __init__(self, connection: Connection) -> None:
        self.positions: dict[str, float] = {}
        subscription = Subscription(JointState, "joint_states", self._on_state, best_effort(5))
        connection.node.subscribe(subscription)

    def of(self, joint_names: Sequence[str]) -> Array:
        """The positions of these joints, in this order."""
        positions = self.positions
        return np.array([positions[name] for name in joint_names])

    def _on_state(self, state: JointState) -> None:
        self.positions = self.positions | dict(zip(state.name, state.position, strict=False))
