"""Blocking readings of the arm's measured state. Each uses only messages newer than the call."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from geometry_msgs.msg import PoseArray, PoseStamped
from rcl_interfaces.msg import ParameterValue
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import JointState

from ik_node.client import services
from ik_node.client.connection import Connection, result_of
from ik_node.client.ros_node import Subscription, best_effort
from ik_node.model.poses import Array
from ik_node.ros.convert.messages import matrix_of

_JOINT_TIMEOUT = 0.5  # s of silence after which a joint is left out, as the node leaves it out
_JOINT_STATE_DEPTH = 20  # so that a fast publisher does not crowd out a slow one


class Readings:
    """The tool poses and the joint positions, as they are measured next; and the parameters."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._tool_pose = _Topic(connection, PoseStamped, "ik_node/tool_pose")
        self._tool_poses = _Topic(connection, PoseArray, "ik_node/tool_poses")
        self._joint_states = _Topic(connection, JointState, "joint_states", _JOINT_STATE_DEPTH)
        self._joint_names: set[str] = set()  # of the last reading

    def parameter(self, name: str) -> ParameterValue:
        """The present value of one of the node's parameters."""
        self._connection.wait_for_node()
        request = GetParameters.Request(names=[name])
        values = result_of(self._connection.call(services.GET_PARAMETERS, request)).values
        return values[0] if values else ParameterValue()

    def tool_pose(self) -> Array:
        return matrix_of(self._tool_pose.next_message().pose)

    def tool_poses(self) -> list[Array]:
        return [matrix_of(pose) for pose in self._tool_poses.next_message().poses]

    def joint_positions(self) -> dict[str, float]:
        """Merge the joint states of all publishers.

        It returns once every known joint has been heard. The first reading knows none, so it
        listens for the whole of `_JOINT_TIMEOUT`.
        """
        topic = self._joint_states
        is_first_reading = not self._joint_names
        with topic.listening() as (old_messages, new_messages):
            expected = self._joint_names | _merged(old_messages).keys()
            positions = result_of(
                self._connection.when(lambda: _merged(new_messages), topic.problem)
            )
            deadline = time.monotonic() + _JOINT_TIMEOUT

            def is_complete() -> bool:
                positions.update(_merged(new_messages))
                new_messages.clear()
                if time.monotonic() > deadline:
                    return True
                return not is_first_reading and positions.keys() >= expected

            result_of(self._connection.when(is_complete, topic.problem, extra_time=_JOINT_TIMEOUT))
        self._joint_names = set(positions)
        return positions


class _Topic:
    """A subscription that is read only during a reading, so that an idle client costs little."""

    def __init__(self, connection: Connection, kind: type, name: str, depth: int = 1) -> None:
        self.problem = f"no message came on {connection.node.full_name(name)}"
        self._connection = connection
        self._depth = depth
        self._listeners: dict[object, list[Any]] = {}
        subscription = Subscription(
            kind,
            name,
            self._on_message,
            best_effort(depth),
            is_wanted=lambda: bool(self._listeners),
        )
        connection.node.subscribe(subscription)

    def next_message(self) -> Any:
        advice = "does the node receive joint states?"
        with self.listening() as (_, messages):
            result_of(self._connection.when(lambda: bool(messages), self.problem, advice))
        return messages[-1]

    @contextmanager
    def listening(self) -> Iterator[tuple[list[Any], list[Any]]]:
        """Yield the messages that were queued, and a list that fills with newer ones."""
        connection = self._connection
        key = object()
        old_messages: list[Any] = []
        new_messages: list[Any] = []
        try:
            with connection.lock:
                connection.check_open()
                self._listeners[key] = old_messages
                is_drained = connection.node.drain(self._depth)
            result_of(connection.when(is_drained, self.problem))
            with connection.lock:
                self._listeners[key] = new_messages
            yield old_messages, new_messages
        finally:
            with connection.lock:
                self._listeners.pop(key, None)

    def _on_message(self, message: Any) -> None:
        for messages in self._listeners.values():
            messages.append(message)


def _merged(states: Iterable[JointState]) -> dict[str, float]:
    positions: dict[str, float] = {}
    for state in states:
        if len(state.name) == len(state.position):
            positions.update(zip(state.name, state.position, strict=True))
    return positions
