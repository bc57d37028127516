"""Ten minutes of poses at 1 kHz beside four busy service clients, with a stop every few seconds."""

import gc
import multiprocessing
import time

import numpy as np
import psutil
from tqdm import tqdm
from trajectory_msgs.msg import JointTrajectory

from ik_node.msg import MotionState
from ik_node.solver import MAX_TIMEOUT
from support.following import circle
from support.rig import UR, UR_READY
from support.robots import random_q
from support.ros import Cell, Client, stamped

SECONDS = 600
STOP_EVERY = 6


def run():
    context = multiprocessing.get_context("spawn")
    with Cell(
        UR,
        sim={"initial_positions": UR_READY.tolist()},
        lifetime=SECONDS + 120,
    ) as cell:
        jobs = [
            (cell.namespace, cell.node.context.get_domain_id(), SECONDS, role) for role in range(5)
        ]
        with context.Pool(len(jobs)) as pool:
            others = pool.starmap_async(_other_process, jobs)
            cell.wait(lambda: cell.statuses[-1].state == MotionState.FOLLOWING or others.ready())
            delays, memory = _stop_and_resume(cell)
            poses, *calls = others.get(60)
    settled = memory[len(memory) // 10]
    return (
        f"In {SECONDS // 60} minutes of {poses / SECONDS:.0f} poses a second, all {sum(calls):,} "
        f"calls were answered, {calls[0]} of them failures with the longest timeout. The node "
        f"held {settled:.1f} MB after a tenth of that and {memory[-1]:.1f} MB at the end. Over "
        f"{len(delays)} stops in motion, the brake came {1e3 * np.median(delays):.0f} ms after the "
        f"call in the median, and {1e3 * max(delays):.0f} ms at worst."
    )


def _stop_and_resume(cell):
    commands = []
    delays = []
    memory = []
    topic = "joint_trajectory_controller/joint_trajectory"
    cell.node.create_subscription(
        JointTrajectory, topic, lambda _: commands.append(time.monotonic()), 10, raw=True
    )
    gc.freeze()  # a pause of this process would count as the node's
    start = time.monotonic()
    for i in tqdm(range(1, SECONDS // STOP_EVERY), "endurance", leave=False):
        cell.spin(start + i * STOP_EVERY - time.monotonic())
        assert cell.statuses[-1].state == MotionState.FOLLOWING, cell.statuses[-1].message
        called = time.monotonic()
        cell.trigger("stop")
        cell.wait_for(MotionState.HALTED)
        delays.append(commands[-1] - called)  # the brake is the last command before a halt
        cell.trigger("resume")
        memory.append(psutil.Process(cell.ik.pid).memory_info().rss / 1e6)
        del cell.statuses[:-1], cell.states[:-1]
    return delays, memory


def _other_process(namespace, domain, seconds, role):
    """Role 0 streams, role 1 asks in vain with the longest timeout, and the others just ask."""
    chain = UR.chain()
    count = 0
    with Client(namespace, domain) as client:
        path = circle(chain.fk(UR_READY), 0.1 * np.pi / 3)
        loop = [stamped(path(i / 1000)) for i in range(6000)]
        reachable = [chain.fk(q) for q in random_q(chain, np.random.default_rng(role), 100)]
        inwards = np.array([[0, 0, -1, 0.9], [0, 1, 0, 0], [1, 0, 0, 0.2], [0, 0, 0, 1.0]])
        start = time.monotonic()
        while time.monotonic() < start + seconds:
            if role == 0:
                time.sleep(max(start + count / 1000 - time.monotonic(), 0))
                client.publish("target_pose", loop[count % len(loop)])
            elif role == 1:
                assert client.solve(inwards, timeout=MAX_TIMEOUT).solve_time > 0.01 * MAX_TIMEOUT
            else:
                assert client.solve(reachable[count % 100]).status
            count += 1
    return count
