"""Carry a box round a circle with two hands, by streaming a pose for each to `target_poses`.

To run it:
1. Start `ik view --params-file two_arms.yaml`.
2. Paste the `unset` and `export` lines that it prints into a second terminal.
3. There, run `python examples/carry_a_box.py`.
"""

import copy
import math
import time

import rclpy
from geometry_msgs.msg import PoseArray

RADIUS = 0.1  # m
DURATION = 6.0  # s
PERIOD = 0.02  # s between poses


def hands_at(start, fraction):
    """The hands' poses at this fraction of a vertical circle.

    Both hands shift by the same amount, so they keep their grip on the box.
    """
    angle = math.tau * fraction - math.sin(math.tau * fraction)  # it starts and ends at rest
    hands = PoseArray(poses=copy.deepcopy(start.poses))  # an empty frame is the base link
    for pose in hands.poses:
        pose.position.y += RADIUS * math.sin(angle)
        pose.position.z += RADIUS * (1 - math.cos(angle))
    return hands


def main():
    rclpy.init()
    node = rclpy.create_node("carry_a_box")
    targets = node.create_publisher(PoseArray, "target_poses", 1)
    tools = []
    node.create_subscription(PoseArray, "ik_node/tool_poses", tools.append, 1)
    print("Waiting for ik_node.")
    while not (tools and targets.get_subscription_count()):
        rclpy.spin_once(node, timeout_sec=0.1)

    print("Carrying the box.")
    start = tools[-1]
    began = time.monotonic()
    while (elapsed := time.monotonic() - began) < DURATION + 0.2:  # the last pose is repeated
        targets.publish(hands_at(start, min(elapsed / DURATION, 1.0)))
        time.sleep(PERIOD)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
