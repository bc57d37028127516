"""The parts of the client that the view and the demo use, put together."""

from collections.abc import Sequence

from ik_node.client.core import Client
from ik_node.client.monitors import JointMonitor, StatusMonitor
from ik_node.client.streams import StreamPublishers
from ik_node.model.chain import Chain
from ik_node.view.commands import Commands
from ik_node.view.obstacles import ViewObstacles

NODE_TIMEOUT = 30.0  # s; a browser that draws in software can starve the node for long


class Session:
    """A client in the ROS domain that the environment names. `chains` are those of the tips."""

    def __init__(self, chains: Sequence[Chain]) -> None:
        self._tip_count = len(chains)
        self._client = Client(timeout=NODE_TIMEOUT)
        self.connection = self._client.connection
        self.status = StatusMonitor(self.connection)
        self.joints = JointMonitor(self.connection)
        self.obstacles = ViewObstacles(self.connection)
        self.streams = StreamPublishers(self.connection)
        self.commands = Commands(self._client, chains, self.joints)

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    @property
    def is_ready(self) -> bool:
        """Whether the node and the arm have both been heard, and the node hears us."""
        if self.status.report is None or not self.joints.positions:
            return False
        return self.connection.is_ready and self.streams.is_heard(self._tip_count)
