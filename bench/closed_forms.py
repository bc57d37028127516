"""Against solvers that have a closed form: all solutions on six joints, and one on the Panda."""

import importlib.util
import math
import tempfile
from functools import partial
from importlib.metadata import version
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from tqdm import tqdm

from bench import page, peers
from bench.trials import Trials, race
from ik_node import Solver
from support.analytic import Analytic
from support.robots import BENCH, PANDA, WILD, bench_arm

COUNT = 1000
SAME = 1e-3  # rad
# frankik needs the last joint's value, or samples it: how often, over how many degrees, and whether
# on all branches. The first sampling is its default.
_FRANKIK = {
    "frankik, the seed's last joint": None,
    "frankik, sampled": (60, 40, False),
    "frankik, sampled widely": (60, 360, True),
}


def run():
    return f"{_all_solutions()}\n\n{_panda()}"


def _all_solutions():
    rows = []
    ratios = []
    for arm in tqdm(BENCH + WILD, "all solutions"):
        if analytic := Analytic.of(arm):
            results = _race_for_all(arm, analytic)
            ratios.append(results["ik_node"][0] / results["EAIK"][0])
            cells = [f"{us:.1f} ({listed:.2%})" for us, listed in results.values()]
            rows.append([arm.name, *cells, f"{ratios[-1]:.1f}"])
    return (
        f"`solve_all` takes **{geometric_mean(ratios):.1f}× the time of EAIK** {version('eaik')}, "
        f"as a geometric mean. ssik is {version('ssik')}.\n\n"
        + page.table(["arm", "ik_node", "EAIK", "ssik", "our time in EAIK's"], rows)
    )


def _race_for_all(arm, analytic):
    """By name, the mean µs, and the share of poses whose own joint values are listed."""
    trials = Trials(arm, COUNT)
    solver = Solver(trials.chain)
    eaik = analytic.robot.IK
    ssik = _ssik(trials.chain)
    calls = {
        "ik_node": [partial(_joint_values, solver.solve_all, T) for T in trials.targets],
        "EAIK": [partial(_rows, eaik, analytic.pose(T)) for T in trials.targets],
        "ssik": [partial(_joint_values, ssik, T) for T in trials.targets],
    }
    return {
        name: (us.mean(), np.mean(list(map(_is_listed, trials.q, answers))))
        for name, (us, answers) in race(calls).items()
    }


def _joint_values(solve, T):
    return [solution.q for solution in solve(T)]


def _rows(solve, T):
    return solve(T).Q


def _is_listed(q, answers):
    """Whether q is among the answers, apart from whole turns."""
    return any(np.abs(np.sin((q - answer) / 2)).max() < SAME / 2 for answer in answers)


def _ssik(chain):
    """The solver that `ssik build` would write for this arm, which is ssik's fastest interface."""
    from ssik import Manipulator
    from ssik.core.codegen import emit_artifact

    origins = np.tile(np.eye(4), (len(chain._segments), 1, 1))
    origins[:, :3, :3] = [segment.rotation for segment in chain._segments]
    origins[:, :3, 3] = [segment.position for segment in chain._segments]
    arm = Manipulator.from_transforms(origins, limits=peers.finite_limits(chain))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "arm_ik.py")
        emit_artifact(
            kb=arm.kinbody, plan=arm.dispatch_plan, module_name=file.stem, output_path=str(file)
        )
        spec = importlib.util.spec_from_file_location(file.stem, file)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    return partial(module.solve, enumerate_windings=False)


def _panda():
    trials = Trials(bench_arm("panda", PANDA), COUNT)
    ready = {"ik_node": peers.ik_node(trials.chain)}
    ready |= {name: _frankik(trials.chain, sampling) for name, sampling in _FRANKIK.items()}
    rows = {name: [name] for name in ready}
    for seeds in (trials.cold, trials.near):
        calls = {name: list(map(ready[name], trials.targets, seeds.copy())) for name in ready}
        for name, (us, answers) in race(calls).items():
            rows[name].append(f"{us.mean():.1f} ({trials.correct(answers).mean():.1%})")
    header = [f"on the Panda, with frankik {version('frankik')}", "mid-range seed", "near seed"]
    return page.table(header, list(rows.values()))


def _frankik(chain, sampling):
    """A contender as in peers.py. It calls the C++ functions, and takes their first answer."""
    import frankik

    # Its `ik` takes the flange's pose, unlike its `fk`. One answer shows where that frame is.
    q = frankik.kQDefault + 0.1
    example = frankik.fk(q)
    T_tip_flange = np.linalg.inv(chain.fk(frankik.ik(example, q, q[6]))) @ example

    def prepare(T, seed):
        pose = T @ T_tip_flange
        last = float(seed[6])

        def fixed():
            q = frankik.ik(pose, seed, last, False)
            return None if math.isnan(q[0]) else q

        def sampled():
            found = frankik.ik_sample_q7(pose, seed, False, *sampling)
            return found[0] if found else None

        return sampled if sampling else fixed

    return prepare
