"""Collision-free solves beside plain ones and TRAC-IK retried, and what the checks cost."""

import itertools
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from bench import page, peers
from bench.trials import race
from ik_node import Solver
from ik_node.collision import Scene
from ik_node.collision.check.sweep import first_contact
from ik_node.solver.problem import mid_range
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.engine_judge import CLEAR
from support.meshed import FURTHER, meshed_arms
from support.robots import PANDA, UR5, random_q
from support.shaped import wavy_sheet

POSES = 2000
PEER_POSES = 500
REPEATS = 10
CHECKS = 10_000
PATHS = 500
BUDGET = 0.05
BOX = {"box": ((0.3, 0.3, 0.3), pose_at(0.45, 0, 0.3))}


def run():
    with tempfile.TemporaryDirectory() as folder:
        arms = meshed_arms(Path(folder))
        solves = [_solve_row(name, *arm) for name, arm in arms.items()]
        growth = [_growth_row(name, *arm) for name, arm in arms.items()]
    paths = ["arm, path", "blocked", "collisions missed", "median ms", "99% ms"]
    heads = ["arm", "solved", "colliding", "plain µs", "collision-free µs", "in plain solves"]
    heads += ["a pose of a batch, in plain solves", "lead over TRAC-IK retried"]
    heads += ["all targets: solved, in plain solves"]
    return "\n\n".join(
        [
            f"The arms have their collision meshes and SRDF, and a 0.3 m box in front. The UR5's "
            f"meshes are concave, and the engine was not tuned on the last {len(FURTHER)} arms. "
            f"Targets are the poses of {POSES:,} random configurations that Pinocchio finds free, "
            f"and the seed is mid-range. A plain solve has the same targets and no scene. The "
            f"batch has each target {REPEATS} times, on every core. TRAC-IK is retried from random "
            "seeds until Pinocchio finds no collision. Times are means, with the 99th percentile "
            "in brackets, and Pinocchio judges every answer. All columns but the last leave out "
            f"the few targets whose configuration is less than {CLEAR * 1e3:g} mm clear. Some of "
            "those have no solution outside the margin, and their refusal takes up to the timeout.",
            page.table(heads, solves),
            f"`is_free` on {CHECKS:,} random configurations, in µs for each. The obstacles are "
            "boxes at random places, or one wavy sheet through the workspace. Ten times as many "
            "boxes have the same volume in all, and the finer sheet has the same shape.",
            page.table(
                ["arm", "20 boxes", "200", "ratio", "10,000 triangles", "100,000", "ratio"], growth
            ),
            f"The path check, on {PATHS} paths of 0.3 s at up to 1 rad/s a joint, among 20 "
            "obstacles with a table and a 5 mm plate. Pinocchio samples the part called free "
            "every millisecond. Those out of contact are the blocked ones, backwards from three "
            "rows past the block.",
            page.table(paths, [row for arm in (PANDA, UR5) for row in _path_rows(arm)]),
        ]
    )


def _cell(arm, srdf, boxes):
    scene = Scene(arm.robot(), srdf)
    for name, box in boxes.items():
        scene.add_box(name, *box)
    judge = CollisionJudge(arm, srdf, boxes)
    judge.drop_rigid_pairs()
    return arm.chain(), scene, judge


def _solve_row(name, arm, srdf):
    chain, scene, judge = _cell(arm, srdf, BOX)
    rng = np.random.default_rng(0)
    free = itertools.filterfalse(judge.collides, random_q(chain, rng, 5 * POSES))
    free = list(itertools.islice(free, POSES))
    targets = np.array([judge.fk(q) for q in free])
    is_clear = np.array([not judge.within(q, CLEAR) for q in free])
    seed = mid_range(chain)
    solver = Solver(chain, scene=scene)
    plain = Solver(chain)
    trac_ik = peers.trac_ik(chain)
    retries = random_q(chain, rng, 1000)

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
            "plain": [partial(plain.solve, T, seed) for T in targets],
            "free": [partial(solver.solve, T, seed) for T in targets],
            "batch": [partial(solver.solve_batch, np.tile(targets[is_clear], (REPEATS, 1, 1)))],
            "TRAC-IK": [partial(retried, T, trac_ik(T, seed)) for T in targets[:PEER_POSES]],
        }
    )
    micros, solutions = results["free"]
    (batch_micros,), (batch,) = results["batch"]
    plain_mean = results["plain"][0][is_clear].mean()
    mean = micros[is_clear].mean()

    def is_solved(q, success, T):
        return success and max(judge.errors(q, T)) <= peers.TOLERANCE

    solved = np.array(
        [is_solved(s.q, s.success, T) for s, T in zip(solutions, targets, strict=True)]
    )
    in_batch = list(map(is_solved, batch.q, batch.success, targets[is_clear]))
    answers = [*(s.q for s in solutions if s.success), *batch.q[: len(in_batch)][in_batch]]
    return [
        name,
        f"{np.mean([*solved[is_clear], *in_batch]):.2%}",
        sum(map(judge.collides, answers)),
        f"{plain_mean:.1f}",
        f"{mean:.1f} ({np.percentile(micros[is_clear], 99):.0f})",
        f"**{mean / plain_mean:.1f}**",
        f"**{batch_micros / len(batch.q) / plain_mean:.2f}**",
        f"{results['TRAC-IK'][0][is_clear[:PEER_POSES]].mean() / mean:.0f}×",
        f"{solved.mean():.2%}, {micros.mean() / plain_mean:.1f}",
    ]


def _growth_row(name, arm, srdf):
    chain = arm.chain()
    rng = np.random.default_rng(0)
    Q = random_q(chain, rng, CHECKS)
    scenes = [Scene(arm.robot(), srdf) for _ in range(4)]
    for scene, count in zip(scenes, (20, 200), strict=False):
        for box, (size, pose) in _scattered(rng, count).items():
            scene.add_box(box, size * (20 / count) ** (1 / 3), pose)
    for scene, cells in zip(scenes[2:], (70, 223), strict=True):
        scene.add_mesh("sheet", wavy_sheet(cells), pose_at(0.8, 0, 0.3))
    results = race({i: [partial(scene.is_free, chain, Q)] for i, scene in enumerate(scenes)})
    few, many, coarse, fine = (micros.mean() / CHECKS for micros, _ in results.values())
    boxes = (f"{few:.1f}", f"{many:.1f}", f"**{many / few:.1f}×**")
    return [name, *boxes, f"{coarse:.1f}", f"{fine:.1f}", f"**{fine / coarse:.1f}×**"]


def _scattered(rng, count):
    boxes = {}
    while len(boxes) < count:
        x, y, z = rng.uniform((-0.8, -0.8, 0), (0.8, 0.8, 1))
        if np.hypot(x, y) > 0.3:
            boxes[f"box {len(boxes)}"] = rng.uniform(0.03, 0.15, 3), pose_at(x, y, z)
    return boxes


def _clutter(rng):
    return _scattered(rng, 18) | {
        "table": ((2, 2, 0.1), pose_at(0, 0, -0.05)),
        "plate": ((0.6, 0.005, 0.6), pose_at(0, 0.5, 0.5)),
    }


def _path_rows(arm):
    rng = np.random.default_rng(0)
    chain, scene, judge = _cell(arm, SRDF[arm], _clutter(rng))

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
