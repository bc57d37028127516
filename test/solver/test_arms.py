"""Solve rates on published robots, and on arms of awkward sizes and limits."""

import math

import numpy as np
import pytest

from ik_node import Solver
from support.judge import Judge
from support.planar import planar_chain, planar_pose
from support.robots import BENCH, UR5, WILD, random_q


@pytest.mark.parametrize("arm", BENCH, ids=str)
def test_every_pose_is_solved_from_awkward_seeds(arm):
    chain = arm.chain()
    judge = Judge.of(arm)
    targets = [judge.fk(q) for q in random_q(chain, np.random.default_rng(0), 300)]
    lower, upper = np.nan_to_num([chain.lower, chain.upper], posinf=50, neginf=-50)
    for seed in (None, np.zeros(len(lower)), lower, upper + 1e-3):
        batch = Solver(chain).solve_batch(targets, seed)
        assert batch.success.all()
        assert ((chain.lower <= batch.q) & (batch.q <= chain.upper)).all()
        assert np.max(list(map(judge.errors, batch.q, targets))) <= 1e-5


@pytest.mark.parametrize("arm", BENCH, ids=str)
def test_poses_at_limits_and_singularities_are_solved(arm):
    chain = arm.chain()
    rng = np.random.default_rng(0)
    q = random_q(chain, rng, 1000)
    q = np.where(rng.random(q.shape) < 0.4, rng.choice([-7.0, 0.0, 7.0], q.shape), q)
    targets = list(map(Judge.of(arm).fk, np.clip(q, chain.lower, chain.upper)))
    assert Solver(chain).solve_batch(targets).success.all()


@pytest.mark.parametrize("arm", BENCH, ids=str)
def test_a_near_seed_keeps_its_branch_and_takes_few_steps(arm):
    chain = arm.chain()
    rng = np.random.default_rng(0)
    q = random_q(chain, rng, 1000)
    batch = Solver(chain).solve_batch(list(map(chain.fk, q)), q + rng.uniform(-0.05, 0.05, q.shape))
    assert (np.abs(batch.q - q).max(axis=1) < 0.5).mean() >= 0.995
    assert batch.iterations.mean() < 3


@pytest.mark.parametrize("arm", BENCH, ids=str)
def test_a_rough_seed_mostly_keeps_its_branch_too(arm):
    chain = arm.chain()
    rng = np.random.default_rng(0)
    q = random_q(chain, rng, 1000)
    seeds = np.clip(q + rng.uniform(-0.3, 0.3, q.shape), chain.lower, chain.upper)
    found = Solver(chain).solve_batch(chain.fk(q), seeds).q
    excess = np.linalg.norm(found - seeds, axis=1) - np.linalg.norm(q - seeds, axis=1)
    assert (excess < 1).mean() >= 0.985


@pytest.mark.parametrize("arm", WILD, ids=str)
def test_published_chains(arm):
    chain = arm.chain()
    targets = np.array([chain.fk(q) for q in random_q(chain, np.random.default_rng(0), 500)])
    batch = Solver(chain).solve_batch(targets)
    assert batch.success.all()
    np.testing.assert_allclose(list(map(chain.fk, batch.q)), targets, rtol=0, atol=1e-5)


@pytest.mark.parametrize("size", [1e-3, 1.0, 1e3])
def test_size_does_not_matter(size):
    solver = Solver(planar_chain([size, size]), position_tolerance=1e-9 * size, timeout=5)
    solution = solver.solve(planar_pose(size, size, math.pi / 2))
    np.testing.assert_allclose(solution.q, [0, math.pi / 2], atol=1e-8)
    assert solution.iterations < 10


@pytest.mark.parametrize("limits", [(-1e16, 1e16), (-1.7e308, 1.7e308), (0, 1e30)])
def test_huge_limits_mean_none(limits):
    solution = Solver(planar_chain([1, 1], [limits] * 2)).solve(planar_pose(1, 1, math.pi / 2))
    np.testing.assert_allclose(np.cos(solution.q), [1, 0], atol=1e-4)
    assert solution.success and np.abs(solution.q).max() < 7


@pytest.mark.parametrize("mode", ["speed", "closest", "centered", "manipulability"])
def test_a_locked_joint_stays(mode):
    chain = planar_chain([1, 1, 1, 1], [(-3, 3), (0.5, 0.5), (-3, 3), (-3, 3)])
    solution = Solver(chain, mode=mode, timeout=5).solve(planar_pose(2, 1), position_only=True)
    assert solution.success and solution.q[1] == 0.5


def test_tight_tolerances_are_met():
    chain = UR5.chain()
    judge = Judge.of(UR5)
    solver = Solver(chain, mode="closest", position_tolerance=1e-12, orientation_tolerance=1e-12)
    targets = [judge.fk(q) for q in random_q(chain, np.random.default_rng(0), 50)]
    assert np.max(list(map(judge.errors, solver.solve_batch(targets).q, targets))) < 1.01e-12
