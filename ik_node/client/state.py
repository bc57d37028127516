"""The measured state of the arm. Each reading waits for a message that is newer than the call."""

import time
from typing import Any

from geometry_msgs.msg import PoseArray, PoseStamped
from sensor_msgs.msg import JointState

from ik_node.client.connection import Connection
from ik_node.model.poses import Array
from ik_node.ros.convert.messages import matrix_of
from ik_node.ros.runtime.entities import PolledSubscription, best_effort

_SILENT = 0.5  # s after which a joint is left out, as the node counts it as silent


class ArmState:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._tool = connection.subscribe(PoseStamped, "ik_node/tool_pose")
        self._tools = connection.subscribe(PoseArray, "ik_node/tool_poses")
        self._joints = connection.subscribe(JointState, "joint_states", best_effort(20))
        self._names: set[str] = set()  # of the joints to wait for

    def tool_pose(self) -> Array:
        return matrix_of(self._next(self._tool).pose)

    def tool_poses(self) -> list[Array]:
        return [matrix_of(pose) for pose in self._next(self._tools).poses]

    def joint_positions(self) -> dict[str, float]:
        """Merged from all publishers. The first reading listens for longer, to hear each."""
        connection, first = self._connection, not self._names
        self._names.update(self._queued_joints())
        positions = connection.poll(
            self._queued_joints, connection.timeout, f"nothing came on {self._joints.topic}"
        )
        end = time.monotonic() + _SILENT

        def complete() -> bool:
            positions.update(self._queued_joints())
            return time.monotonic() > end or (not first and positions.keys() >= self._names)

        connection.poll(complete, _SILENT + connection.timeout, "no joint states")
        self._names = set(positions)
        return positions

    def _queued_joints(self) -> dict[str, float]:
        return {
            name: position
            for message in self._connection.queued(self._joints)
            if len(message.name) == len(message.position)
            for name, position in zip(message.name, message.position, strict=True)
        }

    def _next(self, topic: PolledSubscription) -> Any:
        connection = self._connection
        connection.queued(topic)
        problem, advice = f"nothing came on {topic.topic}", "does the node get joint states?"
        messages = connection.poll(
            lambda: connection.queued(topic), connection.timeout, problem, advice
        )
        return messages[-1]
