"""The delay from a pose to its command, through the real node."""

import time

import numpy as np
from tqdm import tqdm
from trajectory_msgs.msg import JointTrajectory

from bench import page
from ik_node.msg import Status
from support.cluttered import HOMES
from support.collision_judge import SRDF
from support.following import circle
from support.rig import UR, UR_READY
from support.robots import PANDA
from support.ros import Cell, stamped

SECONDS = 8


def run():
    rng = np.random.default_rng(0)
    ring = zip(np.linspace(-2.6, 2.6, 20), rng.uniform(0.1, 0.8, 20), strict=True)
    boxes = {
        f"box{i}": {
            "shape": "box",
            "size": [0.1] * 3,
            "position": _floats(0.65 * np.cos(a), 0.65 * np.sin(a), z),
        }
        for i, (a, z) in enumerate(ring)
    }
    cluttered = {"avoid_collisions": True, "srdf_file": str(SRDF[PANDA]), "obstacles": boxes}
    cases = [
        (f"{UR.name}, 50 Hz", UR, UR_READY, {}, 50),
        (f"{UR.name}, 500 Hz", UR, UR_READY, {}, 500),
        ("panda among 20 obstacles, 50 Hz", PANDA, HOMES[PANDA], cluttered, 50),
    ]
    header = ["stream", "commands a second", "delay, median ms", "99% ms", "lag ms"]
    return page.table(
        header, [[name, *_stream(*case)] for name, *case in tqdm(cases, "streaming", leave=False)]
    )


def _floats(*values):
    return [float(value) for value in values]


def _stream(arm, q, parameters, rate):
    with Cell(arm, parameters, {"initial_positions": q.tolist()}) as cell:
        commands, poses, path = [], [], circle(cell.pose)
        topic = "joint_trajectory_controller/joint_trajectory"
        cell.node.create_subscription(
            JointTrajectory, topic, lambda _: commands.append(time.time()), 10, raw=True
        )
        cell.publish("target_pose", stamped(path(0)))
        cell.spin(0.5)
        messages, start = [stamped(path(i / rate)) for i in range(SECONDS * rate)], time.time()
        for i, message in enumerate(messages):
            cell.spin(start + i / rate - time.time())
            poses.append(time.time())
            cell.publish("target_pose", message)
        assert cell.statuses[-1].status == Status.OK, cell.statuses[-1].message
        # From each pose to the next command. A pose that a newer one replaced counts too.
        poses, commands = np.array(poses[rate : -rate // 10]), np.array(commands)
        delays = 1e3 * (commands[commands.searchsorted(poses)] - poses)
        per_second = ((commands > poses[0]) & (commands < poses[-1])).sum() / np.ptp(poses)
        gaps = []
        for state in cell.states[-300:]:
            at = state.header.stamp.sec + 1e-9 * state.header.stamp.nanosec - start
            tool = cell.chain.fk(state.position[: len(q)])
            gaps.append(np.linalg.norm(tool[:3, 3] - path(at)[:3, 3]))
    median, worst = np.quantile(delays, [0.5, 0.99])
    lag = 1e3 * np.mean(gaps) / 0.1  # at 0.1 m/s
    return f"{per_second:.0f}", f"{median:.1f}", f"{worst:.1f}", f"{lag:.0f}"
