"""The base class of the topics that stream chunks: several targets, each with its time."""

import numpy as np

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.ros.endpoints.base.stream import StreamEndpoint
from ik_node.ros.runtime.entities import best_effort
from ik_node.status import Status


class ChunkEndpoint(StreamEndpoint):
    qos = best_effort(5)  # a later chunk may replace only a part of an earlier one

    def times_of(self, stamps: list[int]) -> Array:
        """Convert the points' stamps, in nanoseconds of ROS time, to the motion clock."""
        now = self.server.now()
        ros_now = self.server.ros_clock.nanoseconds()
        times = now + 1e-9 * np.array([stamp - ros_now for stamp in stamps], dtype=float)
        too_early = np.flatnonzero(np.diff(times) <= 0)
        if too_early.size:
            message = f"its stamps must increase, and that of point {too_early[0] + 1} does not"
            raise RequestError(message)
        ahead = times[0] - now
        if ahead > self.server.settings.max_target_age:
            message = f"the chunk begins {ahead:.2f} s ahead, past max_target_age"
            raise Refusal(Status.STALE_TARGET, message)
        return np.asarray(times)
