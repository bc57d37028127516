"""One solve from Python, against the peers."""

from contextlib import suppress
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from bench import page, peers
from bench.trials import NEAR, Trials, race
from ik_node import Solver
from ik_node.solver.kernels import ONE_REQUEST
from support.robots import BENCH, bench_arm

COUNT = 1000
CONTENDERS = {"ik_node": peers.ik_node, **peers.PEERS}
SEEDS = {"cold": "From a mid-range seed", "near": f"From a near seed (±{NEAR} rad)"}
_FLOAT32 = 1e-6  # TRAC-IK rounds the limits


class Score(NamedTuple):
    solved: float
    mean: float
    p99: float

    def __str__(self):
        rate = "" if self.solved == 1 else f", {self.solved:.1%}"
        return f"{self.mean:.1f} ({self.p99:.0f}{rate})"


def run():
    scores = {arm.name: _score(arm) for arm in tqdm(BENCH, "solver")}
    parts = [_plot(scores)]
    for seed, title in SEEDS.items():
        rows = [
            [arm, *(by[seed].get(name, "–") for name in CONTENDERS), f"{_lead(by[seed]):.1f}×"]
            for arm, by in scores.items()
        ]
        lead = geometric_mean(_lead(by[seed]) for by in scores.values())
        parts.append(f"{title}: **{lead:.1f}× the fastest peer**, as a geometric mean.")
        parts.append(page.table(["arm", *CONTENDERS, "lead"], rows))
    return "\n\n".join([*parts, _anatomy(bench_arm("panda", BENCH[0]))])


def _score(arm):
    trials = Trials(arm, COUNT)
    ready = {}
    scores = {}
    for name, contender in CONTENDERS.items():
        with suppress(peers.Unsupported):
            ready[name] = contender(trials.chain)
    for seed in SEEDS:
        seeds = getattr(trials, seed)
        calls = {name: list(map(ready[name], trials.targets, seeds.copy())) for name in ready}
        scores[seed] = {
            name: Score(trials.correct(answers, _FLOAT32).mean(), us.mean(), np.percentile(us, 99))
            for name, (us, answers) in race(calls).items()
        }
    return scores


def _lead(scores):
    return min(scores[name].mean for name in peers.PEERS if name in scores) / scores["ik_node"].mean


def _anatomy(arm):
    """Where a cold solve's time goes, by peeling off one layer after another."""
    trials = Trials(arm, COUNT)
    solver = Solver(trials.chain)
    seed = trials.cold[0]
    out = trials.cold[0].copy()
    kernel = partial(solver._round, solver._table, solver._table_of_starts())
    calls = {
        "whole": list(map(peers.ik_node(trials.chain), trials.targets, trials.cold)),
        "kernel": [partial(kernel, T, seed, 0, out, ONE_REQUEST) for T in trials.targets],
        "refused": [partial(kernel, np.eye(3), seed, 0, out, ONE_REQUEST)] * COUNT,
    }
    results = race(calls)
    whole, inner, call = (results[name][0].mean() for name in calls)
    steps = np.mean([report[1] for report in results["kernel"][1]])
    return (
        f"Of a cold solve on {arm.name} ({whole:.1f} µs), {(inner - call) / whole:.0%} is the "
        f"kernel's {steps:.1f} steps, {call / whole:.0%} is entering the kernel and reading the "
        f"clock, and {1 - inner / whole:.0%} is the Python around it."
    )


def _plot(scores):
    drawing, panels = page.figure(len(SEEDS))
    for panel, (seed, title) in zip(panels, SEEDS.items(), strict=True):
        for name, marker in zip(CONTENDERS, "os^Dv", strict=True):
            means = [by[seed][name].mean if name in by[seed] else np.nan for by in scores.values()]
            panel.plot(means, list(scores), marker, label=name)
        panel.set(title=title, xscale="log", xlim=(1, 1000), xlabel="mean µs for a solve")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.invert_yaxis()
        panel.grid(alpha=0.3)
    drawing.legend(
        *panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    return page.image(drawing, "speed", "Mean time for a solve, by arm and solver")
