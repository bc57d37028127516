"""How many reachable poses are solved, on every chain at hand and from awkward seeds."""

import numpy as np
from tqdm import tqdm

from bench import page
from bench.trials import Trials
from ik_node import Solver
from support.robots import BENCH, WILD

COUNT = 20_000


def run():
    tally = {}
    short = []
    recall = []
    for arm in tqdm(BENCH + WILD, "reliability"):
        trials = Trials(arm, COUNT)
        recall.append(Solver(trials.chain).reachable(trials.targets).mean())
        if arm in BENCH:
            cases = {f"{len(BENCH)} arms above, {k}": v for k, v in _seeds(trials.chain).items()}
        else:
            cases = {f"{len(WILD)} other published chains, mid-range": None}
        for case, seed in cases.items():
            batch = Solver(trials.chain).solve_batch(trials.targets, seed)
            correct = trials.correct(batch.q)
            solved = (batch.success & correct).sum()
            false = (batch.success & ~correct).sum()
            tally.setdefault(case, []).append((solved, false))
            if solved < 0.9999 * COUNT:
                short.append(f"{arm.name} ({solved / COUNT:.3%})")
    rows = []
    for case, counts in tally.items():
        solved, false = np.transpose(counts)
        total = COUNT * len(counts)
        rows.append(
            [case, f"{total:,}", total - solved.sum(), f"{solved.min() / COUNT:.3%}", false.sum()]
        )
    header = ["chains, seed", "poses", "unsolved", "worst chain", "false successes"]
    return (
        f"{page.table(header, rows)}\n\nChains below 99.99%: {', '.join(short) or 'none'}. "
        f"`reachable` finds {np.mean(recall):.3%} of these poses (worst chain {min(recall):.2%})."
    )


def _seeds(chain):
    lower, upper = np.nan_to_num([chain.lower, chain.upper], posinf=np.pi, neginf=-np.pi)
    return {
        "mid-range": None,
        "all zero (singular on most)": np.zeros(len(lower)),
        "on the lower limits": lower,
        "just past the upper limits": upper + 1e-3,
    }
