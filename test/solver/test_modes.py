import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from ik_node import Robot, Solver
from ik_node.simd.lanes import WIDTH
from support.analytic import Analytic
from support.judge import Judge
from support.planar import planar_chain, planar_pose
from support.robots import BENCH, DEMO, PANDA, UR5, random_q

SIX_JOINTS = [arm for arm in BENCH if len(arm.chain().lower) == 6]


def distance(chain, q, seed):
    return math.dist(q, seed)


def off_centre(chain, q, seed):
    return np.sum(((2 * q - chain.lower - chain.upper) / (chain.upper - chain.lower)) ** 2)


def neg_log_manipulability(chain, q, seed):
    return -np.log(np.linalg.svd(chain.jacobian(q), compute_uv=False)).sum()


COSTS = {"closest": distance, "centered": off_centre, "manipulability": neg_log_manipulability}


def requests(arm, count):
    chain = arm.chain()
    rng = np.random.default_rng(0)
    targets = map(Judge.of(arm).fk, random_q(chain, rng, count))
    return list(zip(targets, random_q(chain, rng, count), strict=True))


@pytest.mark.parametrize("arm", SIX_JOINTS, ids=str)
@pytest.mark.parametrize("mode", COSTS)
def test_each_mode_picks_the_best_analytic_solution(arm, mode):
    chain = arm.chain()
    analytic = Analytic(arm)
    cost = COSTS[mode]
    solver = Solver(chain, mode=mode, timeout=5)
    best = []
    for target, seed in requests(arm, 200):
        least = min(cost(chain, q, seed) for q in analytic.solutions(target, seed))
        best.append(cost(chain, solver.solve(target, seed).q, seed) < least + 0.03)
    assert np.mean(best) >= 0.99


@pytest.mark.parametrize("mode", COSTS)
def test_no_optimiser_improves_a_redundant_arm(mode):
    chain = PANDA.chain()
    cost = COSTS[mode]

    def error(q, target):
        T = chain.fk(q)
        turn = Rotation.from_matrix(T[:3, :3] @ target[:3, :3].T).as_rotvec()
        return np.r_[T[:3, 3] - target[:3, 3], turn]

    for target, seed in requests(PANDA, 10):
        q = Solver(chain, mode=mode, timeout=5).solve(target, seed).q
        polished = minimize(
            lambda x, seed=seed: cost(chain, x, seed),
            q,
            method="SLSQP",
            bounds=list(zip(chain.lower, chain.upper, strict=True)),
            constraints={"type": "eq", "fun": error, "args": (target,)},
        )
        assert polished.success
        assert cost(chain, q, seed) < polished.fun + 1e-4


@pytest.mark.parametrize("arm", SIX_JOINTS, ids=str)
@pytest.mark.parametrize("singular", [False, True])
def test_from_a_near_seed_closest_is_nearest_without_a_whole_round(arm, singular):
    chain = arm.chain()
    analytic = Analytic(arm)
    rng = np.random.default_rng(0)
    q = random_q(chain, rng, 10_000)
    if singular:  # the tenth that is nearest a fold, where two branches compete
        q = q[np.argsort(np.abs(np.linalg.det(chain.jacobian(q))))]
    targets = chain.fk(q[:1000])
    q = q[:1000]
    seeds = np.clip(q + rng.uniform(-0.05, 0.05, q.shape), chain.lower, chain.upper)
    batch = Solver(chain, mode="closest").solve_batch(targets, seeds)
    farther = 0
    for found, target, seed in zip(batch.q, targets, seeds, strict=True):
        if exact := analytic.solutions(target, seed):
            farther += math.dist(found, seed) > math.dist(exact[0], seed) + 1e-3
    assert farther <= (5 if singular else 1) and np.median(batch.iterations) < 30


@pytest.mark.parametrize("spread", [0.3, 1.0])
def test_closest_is_no_farther_than_a_known_solution(spread):
    chain = PANDA.chain()
    rng = np.random.default_rng(0)
    known = random_q(chain, rng, 2000)
    seeds = np.clip(known + rng.normal(0, spread, known.shape), chain.lower, chain.upper)
    q = Solver(chain, mode="closest").solve_batch(list(map(chain.fk, known)), seeds).q
    excess = np.linalg.norm(q - seeds, axis=1) - np.linalg.norm(known - seeds, axis=1)
    assert (excess < 1e-6).mean() >= 0.995


@pytest.mark.parametrize("arm", SIX_JOINTS, ids=str)
def test_solve_all_lists_the_analytic_solutions_nearest_first(arm):
    solver = Solver(arm.chain(), timeout=5)
    analytic = Analytic(arm)
    complete = []
    for target, seed in requests(arm, 100):
        found = solver.solve_all(target, seed)
        expected = analytic.solutions(target, seed)
        distances = [math.dist(solution.q, seed) for solution in found]
        assert distances == sorted(distances)
        listed = [any(np.allclose(s.q, q, atol=1e-4) for s in found) for q in expected]
        complete.append(all(listed) and len(found) == len(expected))
    assert np.mean(complete) >= 0.99


def test_solve_all_lists_sixteen_solutions_where_an_arm_has_them():
    """This is Manseur and Doty's example. No arm has more, so the list is complete."""
    a = [0, 0.3, 1, 0, 1.5, 0]
    d = [0, 0, 0, 0.2, 0, 0]
    alpha = [0, math.pi / 2, 0, math.pi / 2, 0, math.pi / 2]
    joints = "".join(
        f'<link name="l{j + 1}"/><joint name="j{j}" type="continuous"><axis xyz="0 0 1"/>'
        f'<origin xyz="{a[j]} 0 {d[j]}" rpy="{alpha[j]} 0 0"/>'
        f'<parent link="l{j}"/><child link="l{j + 1}"/></joint>'
        for j in range(6)
    )
    chain = Robot.from_urdf(f'<robot name="r"><link name="l0"/>{joints}</robot>').chain()
    target = [
        [-0.760117, -0.641689, 0.102262, -1.140165],
        [0.133333, 0, 0.991071, 0],
        [-0.635959, 0.766965, 0.085558, 0],
        [0, 0, 0, 1],
    ]
    found = np.array([solution.q for solution in Solver(chain, timeout=5).solve_all(target)])
    assert len(np.unique(found.round(2), axis=0)) == len(found) == 16
    assert np.abs(chain.fk(found) - target).max() < 1e-5


def test_solve_all_samples_the_continuum_at_a_singularity():
    chain = UR5.chain()
    target = chain.fk([0.3, -1.0, 1.2, 0.4, 0.0, 0.5])  # the fourth and sixth axes are parallel
    found = Solver(chain, timeout=5).solve_all(target)
    assert len(found) > 16
    assert all(max(Judge.of(UR5).errors(solution.q, target)) <= 1e-5 for solution in found)


@pytest.mark.parametrize("arm", SIX_JOINTS, ids=str)
def test_solve_all_takes_a_few_steps_for_each_branch(arm):
    solver = Solver(arm.chain(), timeout=5)
    steps = [solver.solve_all(target, seed)[0].iterations for target, seed in requests(arm, 100)]
    assert np.median(steps) * WIDTH < 8 * 30


def test_solve_all_lists_solutions_that_lie_on_limits():
    chain = DEMO.chain()
    rng = np.random.default_rng(0)
    q = random_q(chain, rng, 300)
    ends = np.where(rng.random(q.shape) < 0.5, chain.lower, chain.upper)
    q = np.where((rng.random(q.shape) < 0.5) & (np.abs(ends) < 3.13), ends, q)
    solver = Solver(chain, timeout=1)
    listed = 0
    for row, target in zip(q, chain.fk(q), strict=True):
        found = np.array([solution.q for solution in solver.solve_all(target, row)])
        listed += np.abs(found - row).max(axis=1).min() < 1e-2
        far = np.array([solution.q for solution in solver.solve_all(target)])
        listed += np.abs(np.sin((far - row) / 2)).max(axis=1).min() < 1e-2
    assert listed >= 2 * len(q) - 2


def test_solve_all_counts_whole_turns_apart_as_one():
    found = Solver(planar_chain([1, 1]), timeout=5).solve_all(
        planar_pose(-1, 1), position_only=True
    )
    elbows = sorted(solution.q[1] for solution in found)
    np.testing.assert_allclose(elbows, [-math.pi / 2, math.pi / 2], atol=1e-6)


def test_solve_all_samples_a_redundant_arm():
    target, seed = requests(PANDA, 1)[0]
    found = Solver(PANDA.chain(), timeout=5).solve_all(target, seed)
    judge = Judge.of(PANDA)
    assert len({tuple(solution.q.round(3)) for solution in found}) == len(found) == 64
    assert all(max(judge.errors(solution.q, target)) <= 1e-5 for solution in found)


def test_solve_all_is_empty_out_of_reach():
    assert Solver(UR5.chain()).solve_all(planar_pose(5, 0)) == []
