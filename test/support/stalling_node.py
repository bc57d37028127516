"""The node, with services that hold up its event loop, its obstacles or its workers.

SIGSTOP would also freeze DDS, which then loses messages and sends them again in another order.
"""

import math
import threading
import time

from std_srvs.srv import Trigger

from ik_node.motion.goals.path_goal import plan_only
from ik_node.ros.endpoints import follow_path
from ik_node.ros.nodes.ik_node import IKNode
from ik_node.ros.queries import MAX_LONG_QUERIES
from ik_node.ros.runtime.loop import spawn
from ik_node.ros.runtime.spin import run

STALL = 0.2  # s


class StallingNode(IKNode):
    def __init__(self):
        super().__init__()
        self.create_service(Trigger, "~/stall", self._stall)
        self.create_service(Trigger, "~/hold_obstacles", self._hold_obstacles)
        self.create_service(Trigger, "~/release", self._release)
        self.create_service(Trigger, "~/fill_pool", self._fill_pool)
        self.create_service(Trigger, "~/break_solver", self._break_solver)
        self.create_service(Trigger, "~/repeat_plans", self._repeat_plans)
        self.create_service(Trigger, "~/count_plans", self._count_plans)
        self._released = threading.Event()
        self._plans = []

    def _stall(self, _, response):
        time.sleep(STALL)
        return response

    def _hold_obstacles(self, _, response):
        """As an array would that takes until the release to apply."""
        self._released.clear()
        self.server.obstacles._queue.run(self._released.wait)
        return response

    def _fill_pool(self, _, response):
        """As slow requests would that take until the release."""
        self._released.clear()
        for _ in range(MAX_LONG_QUERIES):
            spawn(self.server.queries.run(self._released.wait, timeout=math.inf))
        return response

    def _break_solver(self, _, response):
        """Make the next request for a pose meet a defect of the node."""
        parser = self.server.parser

        def for_request(*_):
            del parser.for_request
            raise ZeroDivisionError

        parser.for_request = for_request
        return response

    def _repeat_plans(self, _, response):
        """Make each `plan_only` path take for ever: it is planned again until that fails.

        The answer says whether the node has discovered a client of `follow_path`.
        """

        def repeated(request, *arguments):
            self._plans.append(request)
            while (planned := plan_only(request, *arguments)).outcome.ok:
                pass
            return planned

        follow_path.plan_only = repeated
        (feedback,) = (p for p in self.publishers if "follow_path/_action/feedback" in p.topic_name)
        response.success = feedback.get_subscription_count() > 0
        return response

    def _count_plans(self, _, response):
        """Say how many repeated plans have begun."""
        response.message = str(len(self._plans))
        return response

    def _release(self, _, response):
        self._released.set()
        return response


if __name__ == "__main__":
    raise SystemExit(run(StallingNode))
