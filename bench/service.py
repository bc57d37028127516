"""The node as a process: its round trip beside an empty service's, its start, and its memory."""

import os
import tempfile
import time

import numpy as np
import psutil
from tqdm import trange

from bench import PROJECT, page
from ik_node.srv import SolveIK
from support.rig import UR
from support.robots import random_q
from support.ros import NODE, Client, arm_parameters, stamped

TURNS, CALLS = 40, 100


def run():
    return f"{_round_trips()}\n\n{_starts()}"


def _round_trips():
    chain = UR.chain()
    poses = [chain.fk(q) for q in random_q(chain, np.random.default_rng(0), CALLS)]
    with Client() as ours, Client() as empty:
        ours.start(NODE, arm_parameters(UR))
        empty.start("bench.empty_service", {}, cwd=PROJECT)
        contenders = {
            "an empty service of the same type": (empty, ""),
            "`solve_ik`, mode `speed`": (ours, "speed"),
            "`solve_ik`, mode `closest`": (ours, "closest"),
        }
        times = {name: [] for name in contenders}
        for _ in trange(TURNS, desc="service", leave=False):
            for name, (client, mode) in contenders.items():
                times[name] += [
                    _call(client, SolveIK.Request(target=stamped(T), mode=mode)) for T in poses
                ]
    means = [1e6 * np.mean(each[CALLS:]) for each in times.values()]  # the first turn warms up
    rows = [
        [
            name,
            f"{mean:.0f}",
            f"{1e6 * np.quantile(each[CALLS:], 0.99):.0f}",
            f"{mean / means[0]:.2f}×",
        ]
        for (name, each), mean in zip(times.items(), means, strict=True)
    ]
    return page.table(["round trip", "mean µs", "99% µs", "ratio"], rows)


def _call(client, request):
    service = client.service(SolveIK, "solve_ik")
    started = time.perf_counter()
    future = service.call_async(request)
    while not future.done():
        client.executor.spin_once()
    return time.perf_counter() - started


def _starts():
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for kind in ("first, compiling", "later"):
            with Client() as client:
                started = time.perf_counter()
                node = client.start(NODE, arm_parameters(UR), env=environment)
                assert client.solve(UR.chain().fk(np.ones(6))).success
                seconds, memory = (
                    time.perf_counter() - started,
                    psutil.Process(node.pid).memory_info(),
                )
                rows.append([kind, f"{seconds:.1f} s", f"{memory.rss / 1e6:.0f} MB"])
    return page.table(["start", "to the first answer", "resident memory"], rows)
