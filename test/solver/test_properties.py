"""What always holds, on generated chains."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ik_node import Robot, Solver, Status
from ik_node.solver import MODES
from ik_node.solver.problem import periodic
from support.generated import random_urdf
from support.judge import Judge
from support.robots import random_q

cases = given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from(MODES))


def generate(entropy, joints, mimic=False):
    rng = np.random.default_rng(entropy)
    urdf = random_urdf(rng, joints, mimic)
    chain = Robot.from_urdf(urdf).chain("l0", "tip")
    return rng, chain, Judge(urdf, "l0", "tip", chain.joint_names)


def inside(chain, q):
    return np.isfinite(q).all() and (chain.lower <= q).all() and (q <= chain.upper).all()


@cases
def test_a_reachable_pose_is_solved_from_any_seed(entropy, joints, mode):
    rng, chain, judge = generate(entropy, joints)
    solver = Solver(chain, mode=mode, timeout=5)
    for q in random_q(chain, rng, 5):
        target = judge.fk(q)
        solution = solver.solve(target, rng.uniform(-8, 8, joints))
        assert solution.success and solution.status is Status.OK
        assert inside(chain, solution.q)
        assert max(judge.errors(solution.q, target)) <= 1e-5


@cases
def test_any_pose_gets_a_true_answer_inside_the_limits(entropy, joints, mode):
    rng, chain, judge = generate(entropy, joints)
    target = np.eye(4)
    target[:3, :3] = Rotation.from_rotvec(rng.uniform(-3, 3, 3)).as_matrix()
    target[:3, 3] = rng.normal(size=3) * 10 ** rng.uniform(-1, 1)
    solution = Solver(chain, mode=mode).solve(target)
    errors = judge.errors(solution.q, target)
    assert inside(chain, solution.q)
    np.testing.assert_allclose(
        (solution.position_error, solution.orientation_error), errors, atol=1e-7
    )
    assert solution.success == (max(errors) <= 1e-5) == (solution.status is Status.OK)


@cases
def test_no_other_turn_of_a_joint_is_nearer_the_seed(entropy, joints, mode):
    rng, chain, judge = generate(entropy, joints)
    seed = np.clip(rng.uniform(-30, 30, joints), chain.lower, chain.upper)
    q = Solver(chain, mode=mode, timeout=5).solve(judge.fk(random_q(chain, rng)), seed).q
    for other in (q - math.tau, q + math.tau):
        allowed = (chain.lower <= other) & (other <= chain.upper)
        assert (np.abs(q - seed) <= np.abs(other - seed) + 1e-9)[allowed].all()


@cases
def test_the_same_request_gets_the_same_answer(entropy, joints, mode):
    rng, chain, judge = generate(entropy, joints)
    first, second = (judge.fk(q) for q in random_q(chain, rng, 2))
    solver = Solver(chain, mode=mode, timeout=5)
    before = solver.solve(first).q
    solver.solve(second)
    np.testing.assert_array_equal(solver.solve(first).q, before)
    np.testing.assert_array_equal(solver.solve_batch([second, first]).q[1], before)


@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from(["speed", "closest"]))
def test_a_seed_that_solves_comes_back_unchanged(entropy, joints, mode):
    rng, chain, judge = generate(entropy, joints)
    seed = random_q(chain, rng)
    solution = Solver(chain, mode=mode).solve(judge.fk(seed + 1e-7), seed)
    np.testing.assert_array_equal(solution.q, seed)
    assert solution.success and solution.iterations == 0


@cases
def test_mimic_joints_follow_their_leaders(entropy, joints, mode):
    rng, chain, _ = generate(entropy, min(joints, 6), mimic=True)
    target = chain.fk(random_q(chain, rng))
    solution = Solver(chain, mode=mode, timeout=5).solve(target)
    assert solution.success and inside(chain, solution.q)
    np.testing.assert_allclose(chain.fk(solution.q), target, atol=1e-5)


@pytest.mark.parametrize("entropy", [751, 1109, 1190, 1354])
def test_an_endless_leader_with_a_fractional_follower_is_solved(entropy):
    """No two turns of such a joint are alike, so starts on far ones are wasted."""
    rng = np.random.default_rng(entropy)
    chain = Robot.from_urdf(random_urdf(rng, int(rng.integers(2, 8)), True)).chain("l0", "tip")
    assert math.inf in chain.upper and not all(periodic(chain))
    batch = Solver(chain).solve_batch(chain.fk(random_q(chain, rng, 300)))
    assert batch.success.all() and batch.iterations.mean() < 300


def test_the_longest_chain_is_solved_in_every_mode():
    rng, chain, judge = generate(0, 200)
    target = judge.fk(random_q(chain, rng))
    for mode in MODES:
        solution = Solver(chain, mode=mode, timeout=5).solve(target)
        assert inside(chain, solution.q)
        assert max(judge.errors(solution.q, target)) <= 1e-5
