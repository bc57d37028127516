"""The node as a process: its round trip beside an empty service's, its start, and its memory."""

import os
import re
import tempfile
import time

import numpy as np
import psutil
from sensor_msgs.msg import JointState
from tqdm import trange

from bench import PROJECT, page
from ik_node.collision import Scene
from ik_node.srv import SolveIK, SolveIKBatch
from support.rig import UR
from support.robots import DEMO, UR5, random_q
from support.ros import NODE, Client, arm_parameters, batch_request, stamped

TURNS = 40
CALLS = 100
BATCH = 1000
BATCH_CALLS = 3
STARTS = 5
PAUSE = 0.005  # s before each call of one case, which the node so does not see coming
APART = "`closest`, from mid-range, 5 ms after the last call"
NEAR = 0.05  # rad, the most by which a joint of a near seed is off


def run():
    return "\n\n".join([_round_trips(), _with_collision_checks(), _batches(), _starts()])


def _round_trips():
    chain = UR.chain()
    rng = np.random.default_rng(0)
    Q = random_q(chain, rng, CALLS)
    targets = [stamped(T) for T in chain.fk(Q)]
    seeds = (Q + rng.uniform(-NEAR, NEAR, Q.shape)).tolist()
    far = [SolveIK.Request(target=target) for target in targets]
    speed = [SolveIK.Request(target=target, mode="speed") for target in targets]
    near = [
        SolveIK.Request(target=target, seed=JointState(name=chain.joint_names, position=seed))
        for target, seed in zip(targets, seeds, strict=True)
    ]
    cases = {
        "`closest`, the default, from a near seed": near,
        "`closest`, from mid-range": far,
        "`speed`, from mid-range": speed,
        APART: far,
    }
    return _compare(SolveIK, "solve_ik", cases, "`solve_ik`")


def _with_collision_checks():
    chain = DEMO.chain()
    Q = random_q(chain, np.random.default_rng(0), 2 * CALLS)
    free = Q[Scene(DEMO.robot()).is_free(chain, Q)][:CALLS]
    requests = [SolveIK.Request(target=stamped(T)) for T in chain.fk(free)]
    cases = {"`closest`, from mid-range": requests}
    return _compare(SolveIK, "solve_ik", cases, "`solve_ik` with collision checks", DEMO)


def _batches():
    chain = UR.chain()
    poses = chain.fk(random_q(chain, np.random.default_rng(0), BATCH))
    cases = {
        f"`{mode}`, from mid-range": [batch_request(poses, mode=mode)] * BATCH_CALLS
        for mode in ("speed", "closest")
    }
    return _compare(SolveIKBatch, "solve_ik_batch", cases, f"`solve_ik_batch` of {BATCH:,}")


def _compare(kind, name, cases, title, arm=UR):
    """The node and an empty service get the same requests, by turns."""
    with Client() as ours, Client() as empty:
        ours.start(NODE, arm_parameters(arm))
        empty.start("bench.empty_service", {"batch": kind is SolveIKBatch}, cwd=PROJECT)
        for requests in cases.values():
            assert all(ours.call(kind, name, request).success for request in requests)
            empty.call(kind, name, requests[0])
        times = {case: {ours: [], empty: []} for case in cases}
        for _ in trange(TURNS, desc=name, leave=False):
            for case, requests in cases.items():
                for client, taken in times[case].items():
                    service = client.service(kind, name)
                    pause = PAUSE * (case == APART)
                    taken += [_call(client, service, r, pause) for r in requests]
    rows = []
    for case, taken in times.items():
        mean = np.mean(taken[ours])
        floor = np.mean(taken[empty])
        figures = (f"{1e6 * t:,.0f}" for t in (mean, np.quantile(taken[ours], 0.99), floor))
        rows.append([case, *figures, f"{mean / floor:.2f}×"])
    heads = [f"round trip of {title}", "mean µs", "99% µs", "an empty service, mean µs", "ratio"]
    return page.table(heads, rows)


def _call(client, service, request, pause):
    if pause:
        time.sleep(pause)
    started = time.perf_counter()
    future = service.call_async(request)
    while not future.done():
        client.executor.spin_once()
    return time.perf_counter() - started


def _starts():
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        starts = {"first, compiling, with meshes": _start(UR5, environment)}
        for kind, arm in (("with meshes", UR5), ("with primitive shapes", DEMO)):
            later = [_start(arm, environment) for _ in range(STARTS)]
            starts[f"later, {kind}, median of {STARTS}"] = np.median(later, axis=0)
    rows = [
        [kind, f"{ready:.1f} s", f"{answered:.1f} s", f"{memory:.0f} MB"]
        for kind, (ready, answered, memory) in starts.items()
    ]
    return page.table(["start", "ready", "a new client's answer", "resident memory"], rows)


def _start(arm, environment):
    with Client() as client:
        started = time.time()
        node = client.start(NODE, arm_parameters(arm), env=environment)
        assert client.solve(arm.chain().fk(np.full(6, -0.3))).success
        answered = time.time()
        memory = psutil.Process(node.pid).memory_info().rss
        ready = float(re.search(r"\[([\d.]+)\] \S+ ready:", node.log)[1])
        return ready - started, answered - started, memory / 1e6
