import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import RequestError, Solver, Status
from support.judge import Judge
from support.planar import planar_chain, planar_pose
from support.robots import BENCH, UR5, random_q

BENT = np.array([0.3, -1.0, 1.0, -1.2, -1.3, 0.4])


@pytest.mark.parametrize("arm", BENCH, ids=str)
def test_about_three_steps_from_a_near_seed(arm):
    chain = arm.chain()
    judge = Judge.of(arm)
    rng = np.random.default_rng(0)
    q = random_q(chain, rng, 100)
    targets = list(map(judge.fk, q))
    seeds = q + rng.uniform(-0.05, 0.05, q.shape)
    batch = Solver(chain, method="newton").solve_batch(targets, seeds)
    assert batch.success.mean() >= 0.9
    assert np.median(batch.iterations) in (2, 3)
    assert np.max(list(map(judge.errors, batch.q, targets)), axis=1)[batch.success].max() <= 1e-5


def test_a_step_is_the_textbook_one():
    chain = UR5.chain()
    seed = BENT + 0.01
    target = chain.fk(BENT)
    T = chain.fk(seed)
    turn = Rotation.from_matrix(target[:3, :3] @ T[:3, :3].T).as_rotvec()
    step = np.linalg.solve(chain.jacobian(seed), np.r_[target[:3, 3] - T[:3, 3], turn])
    solver = Solver(chain, method="newton", position_tolerance=2e-3, orientation_tolerance=2e-3)
    solution = solver.solve(target, seed)
    assert solution.iterations == 1
    np.testing.assert_allclose(solution.q, seed + step, atol=1e-9)


@pytest.mark.parametrize("straight", [2, 4], ids=["elbow", "wrist"])
def test_a_singular_jacobian_is_reported_and_lm_copes(straight):
    chain = UR5.chain()
    seed = BENT.copy()
    seed[straight] = 0
    solution = Solver(chain, method="newton", timeout=5).solve(chain.fk(BENT), seed)
    assert solution.status is Status.SINGULAR and "'lm'" in solution.message
    assert Solver(chain, timeout=5).solve(chain.fk(BENT), seed).success


def test_out_of_reach_is_reported():
    solution = Solver(UR5.chain(), method="newton").solve(planar_pose(3, 0), BENT)
    assert solution.status is Status.OUT_OF_REACH


@pytest.mark.parametrize("tolerance", [None, [0.01, 0, 0, 0, 0, np.inf]])
def test_an_arm_that_never_has_full_rank_is_not_singular(tolerance):
    chain = planar_chain([1, 1, 1, 1])
    q = np.array([0.3, 0.8, 0.8, -0.5])
    assert Solver(chain, method="newton").solve(chain.fk(q), q + 0.1, tolerance=tolerance).success


def test_what_needs_a_search_is_refused():
    chain = UR5.chain()
    target = planar_pose(0.4, 0)
    with pytest.raises(RequestError, match="centered"):
        Solver(chain, method="newton", mode="centered")
    with pytest.raises(RequestError, match="position_priority"):
        Solver(chain, method="newton").solve(target, position_priority=True)
    with pytest.raises(RequestError, match="solve_all"):
        Solver(chain, method="newton").solve_all(target)
