"""Play a policy's chunks on `target_path`: ten times a second, the poses of the next second.

To run it:
1. Start `ik view`.
2. Paste the `unset` and `export` lines that it prints into a second terminal.
3. There, run `python examples/policy_chunks.py`.
"""

import copy
import math
import time

import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.duration import Duration

RADIUS = 0.03  # m
DURATION = 2.0  # s
PERIOD = 0.1  # s between chunks
STEPS = 20  # poses in a chunk
STEP = 0.05  # s between them


def policy(start, elapsed):
    """Replace this with your model. Here, it gives the next poses on a horizontal circle."""
    for i in range(STEPS):
        fraction = min((elapsed + i * STEP) / DURATION, 1.0)
        angle = math.tau * fraction - math.sin(math.tau * fraction)  # it starts and ends at rest
        pose = copy.deepcopy(start)
        pose.position.x += RADIUS * (math.cos(angle) - 1)
        pose.position.y += RADIUS * math.sin(angle)
        yield pose


def chunk_of(poses, observed_at):
    """Stamp the poses from the time of the observation, so that the node skips those now past."""
    path = Path(poses=[PoseStamped(pose=pose) for pose in poses])  # an empty frame is the base link
    for i, pose in enumerate(path.poses):
        pose.header.stamp = (observed_at + Duration(seconds=i * STEP)).to_msg()
    return path


def main():
    rclpy.init()
    node = rclpy.create_node("policy_chunks")
    chunks = node.create_publisher(Path, "target_path", 1)
    tools = []
    node.create_subscription(PoseStamped, "ik_node/tool_pose", tools.append, 1)
    print("Waiting for ik_node.")
    while not (tools and chunks.get_subscription_count()):
        rclpy.spin_once(node, timeout_sec=0.1)

    print("Running the policy.")
    start = tools[-1].pose
    clock = node.get_clock()
    began = clock.now()
    elapsed = 0.0
    while elapsed < DURATION:
        now = clock.now()
        elapsed = 1e-9 * (now - began).nanoseconds
        chunks.publish(chunk_of(policy(start, elapsed), now))
        time.sleep(PERIOD)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
