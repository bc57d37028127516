"""A process between the node and its controller, which shifts the clock and delays commands.

The node talks to `RELAYED`. Messages stay serialized: both kinds begin with their stamp.
"""

import queue
import random
import struct
import threading
import time

from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory

from ik_node.ros.runtime.control_msgs import controller_state_type
from ik_node.ros.runtime.entities import advertise, best_effort
from ik_node.ros.runtime.spin import run

CONTROLLER = "joint_trajectory_controller"
RELAYED = {
    "trajectory_topic": f"{CONTROLLER}/relayed_trajectory",
    "controller_state_topic": f"{CONTROLLER}/relayed_state",
}


def shifted(message, seconds):
    (stamp,) = struct.unpack_from("<i", message, 4)
    return message[:4] + struct.pack("<i", stamp and stamp + seconds) + message[8:]


class Relay(Node):
    def __init__(self):
        super().__init__("relay")
        offset = self.declare_parameter("clock_offset", 0).value  # whole seconds
        late = self.declare_parameter("late", 0.0).value
        draw = random.Random(0).random
        State = controller_state_type()
        waiting = queue.SimpleQueue()
        states = advertise(self, State, RELAYED["controller_state_topic"])
        commands = advertise(self, JointTrajectory, f"{CONTROLLER}/joint_trajectory")

        def on_state(message):
            states.publish(shifted(message, offset))

        def on_command(message):
            waiting.put((time.monotonic() + late * draw(), shifted(message, -offset)))

        def deliver():
            while True:
                due, message = waiting.get()
                time.sleep(max(due - time.monotonic(), 0.0))
                commands.publish(message)

        subscribe = self.create_subscription
        subscribe(State, f"{CONTROLLER}/controller_state", on_state, best_effort(1), raw=True)
        subscribe(JointTrajectory, RELAYED["trajectory_topic"], on_command, 10, raw=True)
        threading.Thread(target=deliver, daemon=True).start()


if __name__ == "__main__":
    raise SystemExit(run(Relay))
