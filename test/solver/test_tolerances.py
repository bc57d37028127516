"""Tolerances that leave something free."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import Robot, Solver
from ik_node.solver.tolerance import parse_tolerance
from support.judge import Judge
from support.planar import planar_chain, planar_pose
from support.robots import UR5, random_q

inf = math.inf
TOOL = planar_pose(0.05, 0.02, 0.3)


def error_in_target(T, target):
    D = np.linalg.inv(target) @ T
    return np.r_[D[:3, 3], Rotation.from_matrix(D[:3, :3]).as_rotvec()]


@pytest.mark.parametrize(
    ("tip", "tolerance"),
    [
        ("wrist_2_link", [0, 0, 0, 0, 0, inf]),
        ("wrist_2_link", [0, 0, 0, 0, inf, inf]),
        ("wrist_2_link", [0, 0, 0, 0.2, 0.2, 0.2]),
        ("wrist_2_link", [0.01, 0.02, 0.03, 0, 0, 0]),
        ("wrist_1_link", [0, 0, 0, inf, inf, inf]),
        ("wrist_1_link", [inf, 0, inf, 0, 0.5, 0]),
        ("tool0", [1e-9, 0, 0, 0, 1e-9, 0]),
    ],
)
def test_each_axis_keeps_its_own_tolerance(tip, tolerance):
    chain = Robot.from_urdf(UR5.path).chain(UR5.base, tip, TOOL)
    rng = np.random.default_rng(0)
    judge = Judge(UR5.path, UR5.base, tip, chain.joint_names)
    for q in random_q(chain, rng, 50):
        # Move a reachable pose within the tolerance, so that a short arm cannot meet it exactly.
        offset = rng.uniform(-1, 1, 6) * np.minimum(tolerance, 2)
        D = np.eye(4)
        D[:3, 3] = offset[:3]
        D[:3, :3] = Rotation.from_rotvec(offset[3:]).as_matrix()
        target = judge.fk(q) @ TOOL @ np.linalg.inv(D)
        solution = Solver(chain, timeout=5).solve(target, tolerance=tolerance)
        assert solution.success
        error = error_in_target(judge.fk(solution.q) @ TOOL, target)
        assert (np.abs(error) <= [value or 1e-5 for value in tolerance]).all()


def test_a_tolerance_is_not_stretched():
    solver = Solver(planar_chain([1]))
    target = planar_pose(1, 0, 0.2)
    assert solver.solve(target, tolerance=[0, 0, 0, 0, 0, 0.201]).success
    assert not solver.solve(target, tolerance=[0, 0, 0, 0, 0, 0.199]).success


def test_position_only_still_reports_the_angle():
    solution = Solver(planar_chain([1])).solve(planar_pose(0, 1, 0), position_only=True)
    assert solution.success
    assert solution.orientation_error == pytest.approx(math.pi / 2, abs=1e-4)


def test_position_priority_picks_the_better_elbow():
    # At (1, 1) the forearm points along x or along y.
    solver = Solver(planar_chain([1, 1]), timeout=5)
    solution = solver.solve(planar_pose(1, 1, 0.3), [0, 1.5], position_priority=True)
    np.testing.assert_allclose(solution.q, [math.pi / 2, -math.pi / 2], atol=1e-5)
    assert solution.success and "0.3 rad" in solution.message


def test_position_priority_turns_as_far_as_it_can_and_keeps_the_elbow():
    # The hand can lie in the plane at any angle, but never tilt out of it.
    target = planar_pose(1.5, 0.5, 1.0)
    target[:3, :3] = target[:3, :3] @ Rotation.from_rotvec([0.4, 0, 0]).as_matrix()
    solver = Solver(planar_chain([1, 1, 0.3]), timeout=5)
    for elbow in (-1, 1):
        solution = solver.solve(target, [-elbow, 1.5 * elbow, 0], position_priority=True)
        assert solution.position_error <= 1e-5
        assert solution.orientation_error == pytest.approx(0.4, abs=1e-6)
        assert np.sign(solution.q[1]) == elbow


def test_position_priority_meets_a_reachable_pose_in_full():
    judge = Judge.of(UR5)
    target = judge.fk([1, -1, 1, 0.5, 1, 0])
    solution = Solver(UR5.chain(), timeout=5).solve(target, position_priority=True)
    assert max(judge.errors(solution.q, target)) <= 1e-5


def test_position_and_orientation_are_judged_separately():
    tolerance = parse_tolerance(1e-3, 1e-2, tolerance=[0.1, 0, 0, 0, 0, inf])
    assert tolerance.met(np.array([-0.0999, 0, 0, 0.009, 0, 3])) == (True, True)
    assert tolerance.met(np.array([0.1001, 0, 0, 0, 0, 0])) == (False, True)
    assert tolerance.met(np.array([0, 9e-4, 0, 0.009, 0.009, 0])) == (True, False)


def test_a_tolerance_does_not_carry_over_to_the_next_call():
    solver = Solver(planar_chain([1]))
    target = planar_pose(1, 0, 0.2)
    tolerance = [0, 0, 0, 0, 0, 0.3]
    assert solver.solve(target, tolerance=tolerance).success
    tolerance[5] = 0.1
    assert not solver.solve(target, tolerance=tolerance).success
    assert solver.solve(target, position_only=True).success
    assert not solver.solve(target).success
