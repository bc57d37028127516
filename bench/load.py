"""A burst of calls, and a stop while the largest marker array is being applied."""

import gc
import time

import numpy as np
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from tqdm import tqdm
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import MarkerArray

from bench import page
from ik_node.msg import MotionState
from ik_node.ros.scene.obstacle_topic import MAX_BYTES, MAX_MARKERS
from ik_node.srv import SolveIK
from support.markers import clutter, with_points
from support.robots import DEMO
from support.ros import Cell, stamped

CALLS, STOPS = 1000, 20


def run():
    return f"{_burst()}\n\n{_stops()}"


def _burst():
    with Cell(DEMO) as cell:
        client = cell.node.create_client(SolveIK, "solve_ik", qos_profile=QoSProfile(depth=CALLS))
        cell.spin(1.0)
        request, start = SolveIK.Request(target=stamped(cell.pose)), time.monotonic()
        futures = [client.call_async(request) for _ in range(CALLS)]
        cell.wait(futures[-1].done)
        seconds = time.monotonic() - start
        cell.spin(0.5)
    answered = sum(future.done() and future.result().success for future in futures)
    return f"Of {CALLS:,} calls sent at once, **{answered:,}** are solved, in {seconds:.1f} s."


def _stops():
    arrays = [with_points(clutter(MAX_MARKERS, seed), MAX_BYTES) for seed in range(2)]
    arrays, rng = list(map(serialize_message, arrays)), np.random.default_rng(0)
    delays, commands = {False: [], True: []}, []
    with Cell(DEMO, {"avoid_collisions": True}, lifetime=900) as cell:
        topic = "joint_trajectory_controller/joint_trajectory"
        cell.node.create_subscription(
            JointTrajectory, topic, lambda _: commands.append(time.monotonic()), 10, raw=True
        )
        cell.publish("ik_node/obstacles", MarkerArray())
        cell.publish("ik_node/obstacles", arrays[1])
        cell.trigger("stop")
        gc.freeze()  # a pause of this process would count as the node's
        for i in tqdm(range(2 * STOPS), "stops", leave=False):
            loaded, yaw = bool(i % 2), -1.5 if cell.q[0] > 0 else 1.5
            cell.solve(cell.pose)  # which waits for the last array
            cell.send_goal(joints=JointState(name=["base_yaw"], position=[yaw]))
            cell.wait_for(MotionState.MOVING)
            if loaded:
                cell.publish("ik_node/obstacles", arrays[i // 2 % 2])
            cell.spin(rng.uniform(0.05, 1.0))
            sent, called = len(commands), time.monotonic()
            cell.trigger("stop")
            cell.wait_for(MotionState.HALTED)
            delays[loaded].append(1e3 * (commands[sent] - called))
    rows = [
        [name, f"{np.median(delays[loaded]):.0f} ms", f"{max(delays[loaded]):.0f} ms"]
        for name, loaded in (("no array", False), ("during the largest array", True))
    ]
    return page.table([f"from `~/stop` to the brake, {STOPS} times", "median", "worst"], rows)
