"""Reading ROS time, from the system's clock or from a simulator's /clock."""

import time

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from ik_node.motion.clock import SimulatedTime
from ik_node.ros.runtime.entities import PolledSubscription, best_effort

_LONGEST_READING = 0.001  # s


class RosClock:
    """Unlike rclpy's clock, it goes on between two messages on /clock."""

    def __init__(self, node: Node) -> None:
        self.simulated: bool = node.get_parameter("use_sim_time").value
        self._simulated_time = SimulatedTime()
        self._topic = None
        if self.simulated:
            self._topic = PolledSubscription(node, Clock, "/clock", best_effort(1))

    def read(self) -> tuple[float, float]:
        """Return ROS time and monotonic time, in seconds. The first is 0 until /clock is heard."""
        system_time, monotonic = _system_clocks()
        if self._topic is None:
            return system_time, monotonic
        if taken := self._topic.take():
            message, received = taken
            age = max(system_time - received, 0.0) if received else 0.0
            stamp = message.clock.sec + 1e-9 * message.clock.nanosec
            self._simulated_time.on_message(stamp, monotonic - age)
        return self._simulated_time.at(monotonic), monotonic

    def nanoseconds(self) -> int:
        """Return ROS time, as a stamp has it."""
        return round(1e9 * self.read()[0])


def _system_clocks() -> tuple[float, float]:
    """Read both clocks together. A stall between them would look like a jump."""
    while True:
        monotonic = time.monotonic()
        system_time = time.time()
        if time.monotonic() - monotonic < _LONGEST_READING:
            return system_time, monotonic
