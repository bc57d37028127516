"""The node, with a service that holds up its executor, so that requests wait in their queues.

SIGSTOP would also freeze DDS, which then loses messages and sends them again in another order.
"""

import time

from std_srvs.srv import Trigger

from ik_node.ros.node import IKNode
from ik_node.ros.spin import run

STALL = 0.2  # s


class StallingNode(IKNode):
    def __init__(self):
        super().__init__()
        self.create_service(Trigger, "~/stall", self._stall)

    def _stall(self, _, response):
        time.sleep(STALL)
        return response


if __name__ == "__main__":
    raise SystemExit(run(StallingNode))
