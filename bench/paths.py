"""Every path of the solver, against the fastest peer's single solve on the same arm."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from statistics import geometric_mean

import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from bench import PROJECT, page, peers
from bench.trials import Trials, race
from ik_node import Solver, Status
from ik_node.simd.lanes import WIDTH
from support.robots import BENCH, WILD

COUNT = 1000
BATCH = 20_000
FAILURES = 250
# The solver was tuned on the benchmark's own arms, and not on these.
OTHERS = ["abb_irb120", "dobot_cr5", "fanuc_m10ia", "franka_fr3", "motoman_mh5", "abb_yumi"]
PATHS = {
    "cold": "`speed`, mid-range seed",
    "near": "`speed`, near seed",
    "closest": "`closest`, near seed",
    "batch": "`solve_batch`",
    "all": "`solve_all`, six joints",
    "reachable": "`reachable`, in a box",
    "failure": "a failure, with its reason",
}
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


def run():
    if WIDTH == 4:
        return _table()
    command = [sys.executable, "-c", "import bench.paths; print(bench.paths.run())"]
    narrow = subprocess.check_output(command, env=os.environ | _AVX2, cwd=PROJECT, text=True)
    return f"{_table()}\n\n{narrow}"


def _table():
    groups = {"the arms above": BENCH, "other arms": [a for a in WILD if a.name in OTHERS]}
    results = {
        f"{name} ({len(arms)})": [measure(arm) for arm in tqdm(arms, "paths", leave=False)]
        for name, arms in groups.items()
        if arms
    }
    rows = [
        [title, *(_cell([r[path] for r in each if path in r]) for each in results.values())]
        for path, title in PATHS.items()
    ]
    reasons = np.mean([r["reasons"] for each in results.values() for r in each])
    return (
        f"With {WIDTH} lanes ({'AVX-512' if WIDTH == 8 else 'AVX2'}). Of the failures, "
        f"{reasons:.2%} had a reason other than `NOT_FOUND`.\n\n"
        + page.table(["path", *results], rows)
    )


def _cell(pairs):
    us, lead = (geometric_mean(column) for column in zip(*pairs, strict=True))
    return f"**{lead:.3g}×**, {us:.3g} µs"


def measure(arm):
    """For each path, the microseconds for a pose and the lead."""
    trials = Trials(arm, BATCH)
    ready = {}
    chain = trials.chain
    targets = trials.targets[:COUNT]
    solver = Solver(chain)
    box = poses_in_a_box(trials.targets, 4 * COUNT)
    for name, contender in peers.PEERS.items():
        with suppress(peers.Unsupported):
            ready[name] = contender(chain)
    failing = box[~solver.reachable(box)][:FAILURES]

    def calls(prepare, seeds):
        return list(map(prepare, targets, seeds[:COUNT].copy()))

    cold = {name: calls(prepare, trials.cold) for name, prepare in ready.items()}
    cold["cold"] = calls(peers.ik_node(chain), trials.cold)
    cold["failure"] = [partial(solver.solve, T) for T in failing]
    if len(chain.joint_names) == 6:
        cold["all"] = [partial(solver.solve_all, T) for T in targets]
    near = {name: calls(prepare, trials.near) for name, prepare in ready.items()}
    near["near"] = calls(peers.ik_node(chain), trials.near)
    near["closest"] = calls(peers.ik_node(chain, "closest"), trials.near)

    result = {}
    for contenders in (near, cold):
        raced = race(contenders)
        peer = min(raced[name][0].mean() for name in ready)
        ours = {path: raced[path][0].mean() for path in raced.keys() - ready.keys()}
        result |= {path: (us, peer / us) for path, us in ours.items()}
    for path, call, poses in (
        ("batch", solver.solve_batch, trials.targets),
        ("reachable", solver.reachable, box),
    ):
        us = 1e6 * np.median([_seconds(call, poses) for _ in range(7)]) / len(poses)
        result[path] = us, peer / us
    result["reasons"] = np.mean([s.status is not Status.NOT_FOUND for s in raced["failure"][1]])
    return result


def poses_in_a_box(reached, count):
    """Uniform in the least box around these poses, and in orientation."""
    rng = np.random.default_rng(0)
    points = reached[:, :3, 3]
    T = np.tile(np.eye(4), (count, 1, 1))
    T[:, :3, 3] = rng.uniform(points.min(axis=0), points.max(axis=0), (count, 3))
    T[:, :3, :3] = Rotation.random(count, rng).as_matrix()
    return T


def _seconds(call, poses):
    start = time.perf_counter()
    call(poses)
    return time.perf_counter() - start
