"""The node, with services that hold up its event loop or its obstacles, so that requests wait.

SIGSTOP would also freeze DDS, which then loses messages and sends them again in another order.
"""

import threading
import time

from std_srvs.srv import Trigger

from ik_node.ros.nodes.ik_node import IKNode
from ik_node.ros.runtime.spin import run

STALL = 0.2  # s


class StallingNode(IKNode):
    def __init__(self):
        super().__init__()
        self.create_service(Trigger, "~/stall", self._stall)
        self.create_service(Trigger, "~/hold_obstacles", self._hold_obstacles)
        self.create_service(Trigger, "~/release_obstacles", self._release_obstacles)
        self._released = threading.Event()

    def _stall(self, _, response):
        time.sleep(STALL)
        return response

    def _hold_obstacles(self, _, response):
        """As an array would that takes until the release to apply."""
        self._released.clear()
        self.server.obstacles._queue.run(self._released.wait)
        return response

    def _release_obstacles(self, _, response):
        self._released.set()
        return response


if __name__ == "__main__":
    raise SystemExit(run(StallingNode))
