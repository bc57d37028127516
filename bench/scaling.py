"""Batches, long chains and start-up."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
from tqdm import tqdm

from bench import PROJECT, page, peers
from bench.trials import Trials, race
from ik_node import Robot, Solver
from support.generated import random_urdf
from support.robots import BENCH, bench_arm, random_q

SMALL = 10_000
LARGE = 100_000
_START = (
    "import psutil, ik_node.solver; ik_node.solver.compile_kernels();"
    "print(psutil.Process().memory_info().rss)"
)


def run():
    return "\n\n".join(part() for part in tqdm([_batches, _chains, _start_up], "scaling"))


def _batches():
    arm = bench_arm("panda", BENCH[0])
    trials = Trials(arm, LARGE)
    solver = Solver(trials.chain)
    targets = trials.targets
    poses = list(targets[:SMALL])

    def loop():
        for target in poses:
            solver.solve(target)

    calls = [lambda: solver.solve_batch(targets[:SMALL]), lambda: solver.solve_batch(targets), loop]
    seconds = np.median([[_seconds(call) for call in calls] for _ in range(9)], axis=0)
    small, large = (_peak_bytes(call) for call in calls[:2])
    gain = (seconds[2] / SMALL) / (seconds[1] / LARGE)
    rows = [
        [f"{SMALL:,}", f"{seconds[0] * 1e3:.1f} ms", f"{small / 1e6:.1f} MB"],
        [f"{LARGE:,}", f"{seconds[1] * 1e3:.1f} ms", f"{large / 1e6:.1f} MB"],
        ["ratio", f"{seconds[1] / seconds[0]:.1f}×", f"{large / small:.1f}×"],
    ]
    return (
        f"`solve_batch` solves {LARGE / seconds[1]:,.0f} cold poses a second on {arm.name}, "
        f"**{gain:.1f}× a loop** of single solves.\n\n"
        + page.table(["targets", "time", "memory"], rows)
    )


def _chains():
    rng = np.random.default_rng(0)
    calls = {}
    steps = []
    memory = []
    for joints in (7, 70):
        robot = Robot.from_urdf(random_urdf(rng, joints))
        chain = robot.chain("l0", "tip")
        q = random_q(chain, rng, 1000)
        targets = [chain.fk(row) for row in q]
        prepare = peers.ik_node(chain)
        calls[joints, "cold"] = [prepare(target, None) for target in targets]
        calls[joints, "solved"] = list(map(prepare, targets, q))
        steps.append(Solver(chain).solve_batch(targets).iterations.mean())
        memory.append(_peak_bytes(_build_and_solve, robot, targets[0]))
    cold, solved = np.reshape([us.mean() for us, _ in race(calls).values()], (2, 2)).T
    step = (cold - solved) / steps
    rows = [
        [joints, f"{cold[i]:.1f} µs", f"{step[i]:.2f} µs", f"{memory[i] / 1e3:.0f} kB"]
        for i, joints in enumerate((7, 70))
    ]
    rows.append(["ratio", *(f"{long / short:.1f}×" for short, long in (cold, step, memory))])
    return page.table(["joints", "cold solve", "one iteration", "memory"], rows)


def _build_and_solve(robot, target):
    Solver(robot.chain("l0", "tip")).solve(target)


def _start_up():
    results = []
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        for _ in range(2):
            start = time.perf_counter()
            rss = subprocess.check_output(
                [sys.executable, "-c", _START], env=environment, cwd=PROJECT
            )
            results.append(f"{time.perf_counter() - start:.1f} s and {int(rss) / 1e6:.0f} MB")
    return (
        f"Starting Python, importing the library and compiling takes {results[0]} the first time, "
        f"and {results[1]} once the kernels are cached."
    )


def _seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _peak_bytes(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
