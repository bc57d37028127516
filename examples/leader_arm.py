"""Follow a leader arm, by streaming its joint values to `target_joint_positions`.

To run it:
1. Start `ik view`.
2. Paste the `unset` and `export` lines that it prints into a second terminal.
3. There, run `python examples/leader_arm.py`.
"""

import math
import time

import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

SWING = 0.2  # rad
DURATION = 2.0  # s
PERIOD = 0.02  # s between readings


def read_leader(start, elapsed):
    """Replace this with your leader's encoders. Here, the first joint swings out and back.

    Like a real leader, it must begin within `max_leader_offset` of the follower.
    """
    swing = SWING * math.sin(math.pi * min(elapsed / DURATION, 1.0)) ** 2
    return JointState(name=start.name[:1], position=[start.position[0] + swing])


def main():
    rclpy.init()
    node = rclpy.create_node("leader_arm")
    targets = node.create_publisher(JointState, "target_joint_positions", 1)
    states = []
    node.create_subscription(JointState, "joint_states", states.append, qos_profile_sensor_data)
    print("Waiting for ik_node.")
    while not (states and targets.get_subscription_count()):
        rclpy.spin_once(node, timeout_sec=0.1)

    print("Leading.")
    start = states[-1]
    began = time.monotonic()
    while (elapsed := time.monotonic() - began) < DURATION + 0.2:  # the last reading is repeated
        targets.publish(read_leader(start, elapsed))
        time.sleep(PERIOD)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
