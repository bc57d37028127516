"""The last scene that a node has published, kept for when that node is gone."""

import threading
from collections.abc import Callable
from contextlib import suppress

from rclpy.executors import ExternalShutdownException
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import MarkerArray

from ik_node.client.connection import Connection
from ik_node.client.errors import MotionError
from ik_node.client.ros_node import LATCHED, Subscription
from ik_node.errors import RequestError


class SceneFeed:
    """Reads `~/scene`, and notices when it comes from another node than before.

    Args:
        connection: To the node.
        on_restart: Called when another node is heard. It has a thread of its own, and may block.
    """

    def __init__(self, connection: Connection, on_restart: Callable[[], object]) -> None:
        self._connection = connection
        self._on_restart = on_restart
        self._node_id = b""
        self._latest: bytes | None = None  # serialized, since a large scene is slow to deserialize
        subscription = Subscription(
            MarkerArray,
            "ik_node/scene",
            self._on_scene,
            LATCHED,
            raw=True,
            is_wanted=lambda: bool(self._node_id),
        )
        connection.node.subscribe(subscription)

    def listen_to(self, started_at: int) -> None:
        """From now on, keep only the scenes of the node that started at this time."""
        with self._connection.lock:
            self._node_id = str(started_at).encode()  # as in the JSON of the scene's first marker
            self._latest = None

    def latest(self) -> MarkerArray | None:
        """The newest scene of that node, if any was received."""
        data = self._latest
        return None if data is None else deserialize_message(data, MarkerArray)

    def _on_scene(self, data: bytes) -> None:
        if self._node_id in data:
            self._latest = data
        else:
            threading.Thread(target=self._report_restart, daemon=True).start()

    def _report_restart(self) -> None:
        # The program's next call meets the same error.
        with suppress(MotionError, RequestError, ExternalShutdownException):
            self._on_restart()
