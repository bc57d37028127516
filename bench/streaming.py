"""The delay from a pose to its command, and what each input costs, through the real node."""

import functools
import os
import time
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseArray
from tqdm import tqdm
from trajectory_msgs.msg import JointTrajectory

from bench import page
from ik_node.motion.streams import streams
from ik_node.msg import MotionState, Status
from support.cluttered import HOMES
from support.collision_judge import SRDF
from support.following import circle
from support.rig import UR, UR_READY
from support.robots import PANDA
from support.ros import Cell, stamped
from support.splicing import go_home
from support.teleoperating import CHUNK, connect, jog, path, send, swinging, trajectory, twist

SECONDS = 8
COST_SECONDS = 3
RATES = (50, 500)  # Hz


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
    rows = [[name, *_stream(*case)] for name, *case in tqdm(cases, "streaming", leave=False)]
    return f"{page.table(header, rows)}\n\n{_costs()}"


def _floats(*values):
    return [float(value) for value in values]


def _stream(arm, q, parameters, rate):
    with Cell(arm, parameters, {"initial_positions": q.tolist()}) as cell:
        commands = []
        poses = []
        target = circle(cell.pose)
        topic = "joint_trajectory_controller/joint_trajectory"
        cell.node.create_subscription(
            JointTrajectory, topic, lambda _: commands.append(time.time()), 10, raw=True
        )
        cell.publish("target_pose", stamped(target(0)))
        cell.spin(0.5)
        messages = [stamped(target(i / rate)) for i in range(SECONDS * rate)]
        start = time.time()
        for i, message in enumerate(messages):
            cell.spin(start + i / rate - time.time())
            poses.append(time.time())
            cell.publish("target_pose", message)
        assert cell.statuses[-1].status == Status.OK, cell.statuses[-1].message
        # From each pose to the next command. A pose that a newer one replaced counts too.
        poses = np.array(poses[rate : -rate // 10])
        commands = np.array(commands)
        delays = 1e3 * (commands[commands.searchsorted(poses)] - poses)
        per_second = ((commands > poses[0]) & (commands < poses[-1])).sum() / np.ptp(poses)
        gaps = []
        for state in cell.states[-300:]:
            at = state.header.stamp.sec + 1e-9 * state.header.stamp.nanosec - start
            tool = cell.chain.fk(state.position[: len(q)])
            gaps.append(np.linalg.norm(tool[:3, 3] - target(at)[:3, 3]))
    median, worst = np.quantile(delays, [0.5, 0.99])
    lag = 1e3 * np.mean(gaps) / 0.1  # at 0.1 m/s
    return f"{per_second:.0f}", f"{median:.1f}", f"{worst:.1f}", f"{lag:.0f}"


def _costs():
    with Cell(UR, sim={"initial_positions": UR_READY.tolist()}) as cell:
        connect(cell, target_poses=PoseArray)
        idle = _share_of_a_core(cell, lambda: cell.spin(COST_SECONDS))
        rows = [
            [f"`{topic}`", *(_cost(cell, topic, rate) for rate in RATES)]
            for topic in tqdm(_inputs(cell, 0.0), "cost", leave=False)
        ]
    header = [f"% of a core; at rest {idle}", *(f"{rate} Hz" for rate in RATES)]
    return page.table(header, rows)


def _inputs(cell, start):
    """For each topic, its message at a time since the start."""
    target = circle(UR.chain().fk(UR_READY))
    names = cell.chain.joint_names

    @functools.cache  # making a chunk takes longer than 2 ms, so each is sent for one of its steps
    def chunk(topic, step):
        times = step * CHUNK[1] + CHUNK
        if topic == streams.PATH:
            return path(map(target, times), start + times)
        return trajectory(names, swinging(UR_READY, times), CHUNK, start + times[0])

    return {
        streams.POSE: lambda t: stamped(target(t)),
        streams.POSES: lambda t: PoseArray(poses=[stamped(target(t)).pose]),
        streams.TWIST: lambda t: twist((-0.1 * np.sin(t), 0.1 * np.cos(t), 0)),
        streams.JOINT_VELOCITIES: lambda t: jog(**dict.fromkeys(names, 0.2 * np.sin(1.5 * t))),
        streams.JOINT_POSITIONS: lambda t: cell.joints(swinging(UR_READY, t)),
        streams.PATH: lambda t: chunk(streams.PATH, t // CHUNK[1]),
        streams.TRAJECTORY: lambda t: chunk(streams.TRAJECTORY, t // CHUNK[1]),
    }


def _cost(cell, topic, rate):
    start = time.time()
    message_at = _inputs(cell, start)[topic]
    share = _share_of_a_core(
        cell, lambda: send(cell, COST_SECONDS, lambda t: {topic: message_at(t)}, rate, start)
    )
    sent = rate * COST_SECONDS / (time.time() - start)
    assert cell.statuses[-1].state == MotionState.FOLLOWING, cell.statuses[-1].message
    cell.wait_for(MotionState.IDLE)
    go_home(cell)
    return share if sent > 0.95 * rate else f"{share}, at only {sent:.0f} Hz"


def _share_of_a_core(cell, work):
    """In percent, of all the node's threads while `work` runs."""

    def used():
        fields = Path(f"/proc/{cell.ik.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")  # user and system

    before = used()
    start = time.monotonic()
    work()
    return f"{100 * (used() - before) / (time.monotonic() - start):.0f}"
