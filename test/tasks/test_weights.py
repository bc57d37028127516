"""Weights for each joint, and for each axis of a pose."""

import math

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize

from ik_node import PoseTask, PostureTask, RequestError, TaskSolver
from support.collision_judge import pose_at
from support.generated import random_tree
from support.robots import DEMO, random_q
from support.shaped import joint, lift, link
from support.tasks import conflicting
from support.two_hands import TaskRig

BASE = ("x", "y", "base_link")
START = np.array([0, 0, 0, 0.2, 0.2, -0.3, 0.3, -1.0, 0.1])


def mobile_arm(weight, *more_tasks):
    """The demo arm on two slides and a turntable."""
    wheels = [
        *map(link, ("floor", "x", "y")),
        joint("floor", "x", "prismatic", "1 0 0", limits=(-50, 50)),
        joint("x", "y", "prismatic", "0 1 0", limits=(-50, 50)),
        joint("y", "base_link", "revolute"),
    ]
    urdf = DEMO.path.read_text().replace("</robot>", "".join(wheels) + "</robot>")
    tasks = [PoseTask("tool0"), *more_tasks]
    return TaskRig(urdf, tasks, joint_weights=dict.fromkeys(BASE, weight), timeout=10)


def shifted(rig, *offset):
    targets = rig.targets(START)
    targets[0][:3, 3] += offset
    return targets


@pytest.mark.parametrize("weight", [3, 100, 1e4])
@pytest.mark.parametrize("offset", [(-0.1, 0, 0), (0, 0.1, 0), (3, 0, 0)])
def test_solve_moves_as_little_as_scipy_can(weight, offset):
    rig = mobile_arm(weight)
    targets = shifted(rig, *offset)
    weights = np.array([weight] * 3 + [1] * 6)

    def cost(q):
        return np.average((q - START) ** 2, weights=weights)

    solution = rig.solver.solve(targets, START)
    assert solution.success and rig.errors(solution.q, targets).max() <= 1e-5
    met = {"type": "eq", "fun": lambda q: rig.residuals(q, targets)[0]}
    bounds = list(zip(rig.lower, rig.upper, strict=True))
    best = minimize(cost, solution.q, constraints=met, bounds=bounds, tol=1e-12)
    assert cost(solution.q) <= 1.01 * best.fun


@pytest.mark.parametrize("more_tasks", [(), (PostureTask(),)])
@pytest.mark.parametrize("weight", [1e3, 1e6])
def test_a_base_stays_while_the_arm_leaps_at_its_velocity_limits(weight, more_tasks):
    rig = mobile_arm(weight, *more_tasks)
    targets = shifted(rig, -0.07, 0.07, 0)
    q = START
    for _ in range(60):
        solution = rig.solver.step(targets, q, 0.01)
        assert np.all(np.abs(solution.q - q) <= 0.01 * rig.speeds)
        q = solution.q
        assert math.hypot(*q[:2]) < 0.005
    assert solution.success


@pytest.mark.parametrize("more_tasks", [(), (PostureTask(),)])
@pytest.mark.parametrize("weight", [100, 1e6])
def test_a_base_follows_a_target_that_leaves_the_arms_reach(weight, more_tasks):
    rig = mobile_arm(weight, *more_tasks)
    q = START
    for k in range(500):
        targets = shifted(rig, 0.003 * k, 0, 0)
        q = rig.solver.step(targets, q, 0.01).q
        assert rig.errors(q, targets)[0, 0] < 0.02
    assert q[0] > 1 and rig.errors(q, targets).max() < 1e-3


@pytest.mark.parametrize("weight", [1e4, 1e6])
def test_a_stretched_arm_does_not_swing_while_the_base_follows(weight):
    rig = mobile_arm(weight)
    Q = [START]
    for k in range(200):
        Q.append(rig.solver.step(shifted(rig, 0.004 * k, 0, 0), Q[-1], 0.02).q)
    assert Q[-1][0] > 0.4 and np.abs(np.diff(Q[-50:], 2, axis=0)).max() < 1e-3


def test_a_joints_weight_counts_in_a_posture():
    """The sliders must be 0.4 m apart, and both would rest at zero."""
    tasks = [PoseTask("left", frame="right"), PostureTask()]
    solver = TaskSolver(lift(), tasks, joint_weights={"left": 3}, locked={"lift": 0}, timeout=10)
    q = solver.solve([pose_at(0.4, 0, 0), np.zeros(2)], np.zeros(2)).q
    np.testing.assert_allclose(q, [0.1, -0.3], atol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_six_weights_give_scipys_least_squares(seed):
    """Three joints cannot meet six rows."""
    rng = np.random.default_rng(seed)
    weights = 10 ** rng.uniform(-1, 1, 6)
    weights[seed % 6] *= seed % 2
    urdf = random_tree(rng, 0, [3], kinds={"revolute": 1})
    rig = TaskRig(urdf, [PoseTask("tip0", weight=weights)])
    q = random_q(rig, rng)
    targets = conflicting(rig, rng, q, 0.1)
    targets[0][:3, 3] += 0.05
    scale = np.sqrt(weights) / np.repeat([rig.unit, 1], 3)

    def rows(q):
        return scale * rig.residuals(q, targets)[0]

    for _ in range(100):
        q = rig.solver.step(targets, q, 1.0).q
    best = least_squares(rows, q, bounds=(rig.lower - 1e-9, rig.upper + 1e-9))
    assert best.cost > 1e-6 and np.sum(rows(q) ** 2) / 2 <= 1.001 * best.cost


def test_an_axis_of_no_weight_is_free():
    solver = TaskSolver(lift(), [PoseTask("left", weight=[1, 0, 5, 0, 0, 0])])
    solution = solver.solve([pose_at(0.3, 7, 0.2)])
    assert solution.success
    np.testing.assert_allclose(solution.q, [0.2, 0.3], atol=1e-5)


@pytest.mark.parametrize(
    "weight", [[1] * 5, [0] * 6, [1] * 5 + [-1], [1] * 5 + [math.nan], [1e7] * 6]
)
def test_bad_axis_weights(weight):
    with pytest.raises(RequestError, match="weight"):
        PoseTask("a", weight=weight)


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ({"lfit": 2}, "joint_weights: no moving joint 'lfit'"),
        ({"lift": 0}, "joint_weights: joint 'lift' must be 1e-06 to"),
        ({"lift": math.inf}, "'lift' must be"),
        ({"lift": "2"}, "'lift' must be"),
        ([1, 2], "joint_weights must map"),
    ],
)
def test_bad_joint_weights(weights, words):
    with pytest.raises(RequestError, match=words):
        TaskSolver(lift(), [PoseTask("left")], joint_weights=weights)


def test_a_mobile_bases_name_stands_for_its_variables():
    robot = lift().with_base("planar", joint="wheels")
    velocities = {"wheels/y": 0.1, "wheels": 0.5, "lift": 7}
    solver = TaskSolver(robot, [PoseTask("left")], max_velocities=velocities, locked={"left": 0})
    q = solver.step([pose_at(1, 1, 1)], np.zeros(4), 0.01).q
    np.testing.assert_allclose(q[[0, 1, 3]], [0.005, 0.001, 0.01])
    heavy = TaskSolver(robot, [PoseTask("left")], joint_weights={"wheels": 99}, timeout=10)
    q = heavy.solve([pose_at(0.5, 0, 0)], np.zeros(5)).q
    np.testing.assert_allclose(q, [0.005, 0, 0, 0, 0.495], atol=1e-4)


@pytest.mark.parametrize("velocity", [0, -1, math.nan, "1"])
def test_a_bad_velocity_limit(velocity):
    with pytest.raises(RequestError, match="max_velocities: joint 'lift' needs a value above 0"):
        TaskSolver(lift(), [PoseTask("left")], max_velocities={"lift": velocity})
