"""The search with collision checks. A simple rule about q stands in for the scene."""

import math

import numpy as np
import pytest

from ik_node import Solver, Status
from ik_node.solver import MODES
from support.analytic import Analytic
from support.planar import planar_chain, planar_pose
from support.robots import UR5

THREE_LINKS = planar_chain([1, 1, 1])
TARGET = planar_pose(2, 1, math.pi / 2)
ELBOW_UP = planar_pose(1, 2, math.pi / 2)  # the wrist is at (1, 1), so the elbow is at ±π/2


class Forbid:
    def __init__(self, rule):
        self.rule = rule
        self.asked = []

    def contact(self, chain, q):
        self.asked.append(tuple(q))
        return ("elbow", "table") if self.rule(q) else None


@pytest.mark.parametrize("mode", MODES)
def test_another_branch_is_found(mode):
    solver = Solver(THREE_LINKS, mode=mode, scene=Forbid(lambda q: q[1] > 0), timeout=5)
    seed = [0, math.pi / 2, 0]
    free = [math.pi / 2, -math.pi / 2, math.pi / 2]
    np.testing.assert_allclose(solver.solve(ELBOW_UP, seed).q, free, atol=1e-4)
    np.testing.assert_allclose(solver.solve_batch([ELBOW_UP], seed).q, [free], atol=1e-4)
    np.testing.assert_allclose([s.q for s in solver.solve_all(ELBOW_UP, seed)], [free], atol=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_a_narrow_gap_in_the_self_motion_is_found(mode):
    scene = Forbid(lambda q: not 0.70 < q[0] < 0.71)
    solver = Solver(THREE_LINKS, mode=mode, scene=scene, timeout=5)
    solution = solver.solve(TARGET, position_only=True)
    assert solution.success and 0.70 < solution.q[0] < 0.71
    assert solution.position_error <= 1e-5


def test_solve_all_on_six_joints_drops_just_the_solutions_that_collide():
    chain = UR5.chain()
    target = chain.fk([0.3, -1.0, 1.2, 0.4, 1.0, 0.5])
    expected = [q for q in Analytic(UR5).solutions(target, np.zeros(6)) if q[2] < 0]
    found = Solver(chain, scene=Forbid(lambda q: q[2] > 0)).solve_all(target, np.zeros(6))
    np.testing.assert_allclose([solution.q for solution in found], expected, atol=1e-5)


def test_closest_stops_near_the_obstacle():
    seed = np.array([0, math.pi / 2, -math.pi / 2])  # a solution, but it collides
    solver = Solver(THREE_LINKS, mode="closest", scene=Forbid(lambda q: q[0] < 0.1), timeout=5)
    solution = solver.solve(TARGET, seed, position_only=True)
    assert solution.success and 0.1 <= solution.q[0] < 0.12


@pytest.mark.parametrize("mode", MODES)
def test_if_all_collide_the_bodies_are_named_and_few_are_tested_twice(mode):
    scene = Forbid(lambda q: True)
    solution = Solver(THREE_LINKS, mode=mode, scene=scene, timeout=5).solve(ELBOW_UP)
    assert solution.status is Status.IN_COLLISION and not solution.success
    assert "'elbow' touches 'table'" in solution.message
    assert solution.cause.bodies == ("elbow", "table")
    assert len(scene.asked) <= 3


def test_newton_reports_a_collision():
    solver = Solver(THREE_LINKS, method="newton", scene=Forbid(lambda q: True))
    assert solver.solve(ELBOW_UP, [0.1, 1.5, 0]).status is Status.IN_COLLISION


def test_position_priority_gives_up_the_orientation_to_avoid_a_collision():
    chain = planar_chain([1, 1])
    scene = Forbid(lambda q: q[1] > 0)
    solver = Solver(chain, scene=scene, timeout=5)
    solution = solver.solve(planar_pose(1, 1, math.pi / 2), position_priority=True)
    np.testing.assert_allclose(solution.q, [math.pi / 2, -math.pi / 2], atol=1e-4)


def test_a_collision_free_answer_costs_one_check():
    scene = Forbid(lambda q: False)
    solution = Solver(THREE_LINKS, mode="closest", scene=scene).solve(ELBOW_UP)
    assert scene.asked == [tuple(solution.q)]
