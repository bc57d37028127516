"""The last scene that a node has published, kept for when that node is gone."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from rclpy.serialization import deserialize_message
from visualization_msgs.msg import MarkerArray

from ik_node.client.connection import Connection
from ik_node.client.results import MotionError
from ik_node.errors import RequestError
from ik_node.ros.runtime.entities import LATCHED

_PERIOD = 0.1  # s between looks; no node restarts as quickly


class SceneFeed:
    """A thread reads `~/scene`, since a restarted node's first message replaces an unread one.

    That thread calls `on_restart` when it hears another node than the one that it listens to.
    """

    def __init__(self, connection: Connection, on_restart: Callable[[], object]) -> None:
        self._connection, self._on_restart = connection, on_restart
        self._heard_another = False
        self._topic = connection.subscribe(MarkerArray, "ik_node/scene", LATCHED, raw=True)
        self._signature = b""
        self._latest: bytes | None = None  # serialized, since unpacking a large scene is slow
        self._thread = threading.Thread(target=self._read_until_closed, daemon=True)

    def listen_to(self, started_at: int) -> None:
        """From now on, keep only the scenes of the node that started at this time."""
        with self._connection.lock:
            self._signature = str(started_at).encode()  # as it stands in the first marker's text
            self._latest, self._heard_another = None, False
            if self._thread.ident is None:
                self._thread.start()

    def latest(self) -> MarkerArray | None:
        """The newest scene of that node, if any was heard."""
        self._read()
        data = self._latest
        return None if data is None else deserialize_message(data, MarkerArray)

    def _read(self) -> None:
        with self._connection.lock:
            for data in self._connection.queued(self._topic):
                if self._signature in data:
                    self._latest = data
                else:
                    self._heard_another = True

    def _read_until_closed(self) -> None:
        with suppress(RequestError):  # the connection is closed
            while True:
                self._read()
                if self._heard_another:
                    self._heard_another = False
                    with suppress(MotionError):  # the program's next call meets it again
                        self._on_restart()
                time.sleep(_PERIOD)
