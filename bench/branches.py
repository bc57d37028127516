"""The modes that choose among solutions: against EAIK's closed form, and against the clock."""

import math

import numpy as np
from tqdm import tqdm

from bench import page, peers
from bench.trials import Trials, race
from ik_node import Solver
from support.analytic import Analytic
from support.robots import BENCH, WILD

COUNT = 500
MODES = ["closest", "centered", "manipulability"]
_SAME = 1e-3


def run():
    times = [_times(arm) for arm in tqdm(BENCH, "modes")]
    counts = [count for arm in tqdm(BENCH + WILD, "branches") if (count := _agreement(arm))]
    nearest, poses, listed, solutions, from_near = np.transpose(counts)
    return (
        f"On {len(counts)} six-joint arms with a closed form, {COUNT} poses each, `closest` gave "
        f"the nearest of EAIK's solutions in {nearest.sum() / poses.sum():.2%} of cases (worst arm "
        f"{min(nearest / poses):.1%}), and from near seeds in {from_near.sum() / poses.sum():.2%}. "
        f"`solve_all` listed {listed.sum() / solutions.sum():.2%} "
        f"of them (worst arm {min(listed / solutions):.1%}).\n\n"
        + page.table(["arm", *(f"`{mode}`" for mode in MODES), "TRAC-IK's first"], times)
    )


def _times(arm):
    trials = Trials(arm, COUNT)
    ready = {mode: peers.ik_node(trials.chain, mode) for mode in MODES}
    ready["peer"] = peers.trac_ik(trials.chain)
    calls = {name: list(map(ready[name], trials.targets, trials.anywhere)) for name in ready}
    return [arm.name, *(f"{us.mean():.0f}" for us, _ in race(calls).values())]


def _agreement(arm):
    """Nearest of so many poses, listed of so many solutions, and nearest from a near seed.

    None without a closed form.
    """
    analytic = Analytic.of(arm)
    if analytic is None:
        return None
    trials = Trials(arm, COUNT)
    solver = Solver(trials.chain, mode="closest")

    def is_nearest(target, seed):
        solution = solver.solve(target, seed)
        expected = analytic.solutions(target, seed)[0]
        return solution.success and math.dist(solution.q, seed) < math.dist(expected, seed) + _SAME

    nearest = poses = listed = solutions = from_near = 0
    for target, seed, near in zip(trials.targets, trials.anywhere, trials.near, strict=True):
        if expected := analytic.solutions(target, seed):
            found = solver.solve_all(target, seed)
            listed += sum(any(np.abs(s.q - q).max() < _SAME for s in found) for q in expected)
            nearest += is_nearest(target, seed)
            from_near += is_nearest(target, near)
            poses = poses + 1
            solutions = solutions + len(expected)
    return (nearest, poses, listed, solutions, from_near) if poses else None
