"""Noisy episodes through `solve_sequence`: continuity, error and time."""

import time

import numpy as np
from tqdm import tqdm

from bench import page
from ik_node import Solver
from support.episodes import episode, largest_step
from support.robots import BENCH

EPISODES = 1000
_HEADER = [
    "arm",
    "joints",
    "seed",
    "largest step, rad",
    "largest distance, mm",
    "poses met",
    "µs per pose",
    "× near-seed solves",
]


def run():
    arms = [arm for arm in BENCH if len(arm.chain().joint_names) <= 7]
    return page.table(_HEADER, [row for arm in tqdm(arms, "sequences") for row in _measure(arm)])


def _measure(arm):
    """The near-seed solves get each pose without noise, and the true joint values before it."""
    chain = arm.chain()
    solver = Solver(chain)
    rng = np.random.default_rng(0)
    seconds = dict.fromkeys(["plain", "yes", "no"], 0.0)
    results = {"yes": [], "no": []}
    solver.solve_sequence(episode(chain, rng)[1])  # which loads the kernel
    for _ in range(EPISODES):
        q, poses = episode(chain, rng)
        requests = list(zip(chain.fk(q), [q[0], *q[:-1]], strict=True))
        began = time.process_time()
        for target, seed in requests:
            solver.solve(target, seed)
        seconds["plain"] += time.process_time() - began
        for name, seed in (("yes", q[0]), ("no", None)):
            began = time.process_time()
            batch = solver.solve_sequence(poses, seed)
            seconds[name] += time.process_time() - began
            distances = np.linalg.norm((chain.fk(batch.q) - poses)[:, :3, 3], axis=1)
            results[name].append((largest_step(batch.q), distances.max(), batch.success.mean()))
    for name, rows in results.items():
        steps, distances, met = np.transpose(rows)
        yield [
            arm.name,
            q.shape[1],
            name,
            f"{steps.max():.3f}",
            f"{1e3 * distances.max():.2f}",
            f"{met.mean():.3%}",
            f"{1e6 * seconds[name] / EPISODES / len(q):.1f}",
            f"{seconds[name] / seconds['plain']:.1f}",
        ]
