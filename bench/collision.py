"""Solving among obstacles against TRAC-IK retried, and what the path check costs."""

import time
from functools import partial

import numpy as np

from bench import page, peers
from bench.trials import race
from ik_node import Solver
from ik_node.collision import Scene
from ik_node.collision.check.sweep import first_contact
from ik_node.solver.problem import mid_range
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.robots import PANDA, UR5, random_q

POSES = 2000
PATHS = 500
BUDGET = 0.05
BOX = {"box": ((0.3, 0.3, 0.3), pose_at(0.45, 0, 0.3))}


def run():
    arms = (PANDA, UR5)
    solves = ["arm, solver", "solved in 50 ms", "colliding", "mean µs", "99% µs", "mean ratio"]
    paths = ["arm, path", "blocked", "collisions missed", "median ms", "99% ms"]
    return "\n\n".join(
        [
            f"The arms have their collision meshes and SRDF, and a 0.3 m box in front. Targets are "
            f"the poses of {POSES:,} random configurations that Pinocchio finds free; the seed is "
            "mid-range. TRAC-IK is retried from random seeds until Pinocchio finds no collision. "
            "Pinocchio judges every answer.",
            page.table(solves, [row for arm in arms for row in _solve_rows(arm)]),
            f"The path check, on {PATHS} paths of 0.3 s at up to 1 rad/s a joint, among 20 "
            "obstacles with a table and a 5 mm plate. Pinocchio samples the part called free "
            "every millisecond. Those out of contact are the blocked ones, backwards from three "
            "rows past the block.",
            page.table(paths, [row for arm in arms for row in _path_rows(arm)]),
        ]
    )


def _cell(arm, boxes):
    scene = Scene(arm.robot(), SRDF[arm])
    for name, box in boxes.items():
        scene.add_box(name, *box)
    return arm.chain(), scene, CollisionJudge(arm, SRDF[arm], boxes)


def _solve_rows(arm):
    chain, scene, judge = _cell(arm, BOX)
    rng = np.random.default_rng(0)
    free = [q for q in random_q(chain, rng, 3 * POSES) if not judge.collides(q)][:POSES]
    targets = [judge.fk(q) for q in free]
    seed = mid_range(chain)
    solve = Solver(chain, scene=scene).solve
    trac_ik = peers.trac_ik(chain)
    retries = random_q(chain, rng, 1000)

    def ours(T):
        solution = solve(T, seed)
        return solution.q if solution.success else None

    def retried(T, first_try):
        deadline = time.perf_counter() + BUDGET
        q = first_try()
        for start in retries:
            if q is not None and not judge.collides(q):
                return q
            if time.perf_counter() > deadline:
                break
            q = trac_ik(T, start)()
        return None

    results = race(
        {
            "ik_node": [partial(ours, T) for T in targets],
            "TRAC-IK retried": [partial(retried, T, trac_ik(T, seed)) for T in targets],
        }
    )
    for name, (micros, answers) in results.items():
        given = [case for case in zip(answers, targets, micros, strict=True) if case[0] is not None]
        solved = sum(
            max(judge.errors(q, T)) <= peers.TOLERANCE and taken <= BUDGET * 1e6
            for q, T, taken in given
        )
        yield [
            f"{arm}, {name}",
            f"{solved / len(targets):.2%}",
            sum(judge.collides(q) for q, _, _ in given),
            f"{micros.mean():,.0f}",
            f"{np.percentile(micros, 99):,.0f}",
            f"{micros.mean() / results['ik_node'][0].mean():.1f}×",
        ]


def _clutter(rng):
    boxes = {
        "table": ((2, 2, 0.1), pose_at(0, 0, -0.05)),
        "plate": ((0.6, 0.005, 0.6), pose_at(0, 0.5, 0.5)),
    }
    while len(boxes) < 20:
        x, y, z = rng.uniform((-0.8, -0.8, 0), (0.8, 0.8, 1))
        if np.hypot(x, y) > 0.3:
            boxes[f"box {len(boxes)}"] = rng.uniform(0.03, 0.15, 3), pose_at(x, y, z)
    return boxes


def _path_rows(arm):
    rng = np.random.default_rng(0)
    chain, scene, judge = _cell(arm, _clutter(rng))

    def check(paths):
        calls = [partial(first_contact, scene, chain, path) for path in paths]
        micros, blocks = race({"check": calls})["check"]
        blocked = f"{sum(map(bool, blocks))} of {len(paths)}"
        return blocks, blocked, [f"{t / 1e3:.2f}" for t in np.percentile(micros, [50, 99])]

    starts = [q for q in random_q(chain, rng, 6 * PATHS) if not scene.contact(chain, q)][:PATHS]
    paths = [np.linspace(q, q + rng.uniform(-0.3, 0.3, len(q)), 31) for q in starts]
    blocks, blocked, times = check(paths)
    ends = [block.index if block else 30 for block in blocks]
    missed = sum(
        judge.first_collision(np.linspace(path[0], path[end], 10 * end + 1)) is not None
        for path, end in zip(paths, ends, strict=True)
    )
    yield [f"{arm}, from a free pose", blocked, missed, *times]
    back = [path[end + 3 :: -1] for path, end in zip(paths, ends, strict=True) if end <= 27]
    _, blocked, times = check([path for path in back if scene.contact(chain, path[0])])
    yield [f"{arm}, out of contact", blocked, "", *times]
