"""`ManipulabilityTask`, against Jacobians that are differences of Pinocchio's poses."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

from ik_node import IKError, ManipulabilityTask, PoseTask, TaskSolver
from support.generated import random_tree
from support.robots import PANDA, random_q
from support.shaped import two_levers
from support.tasks import random_pose, rows_and_jacobian
from support.two_hands import TaskRig


def measure(rig, q, rows=6):
    """√det(JJᵀ) of the rig's first task."""
    targets = rig.targets(q)
    steps = 1e-5 * np.eye(len(q))
    columns = [rig.residuals(q + d, targets)[0] - rig.residuals(q - d, targets)[0] for d in steps]
    J = np.transpose(columns)[:rows] / 2e-5
    return math.sqrt(max(np.linalg.det(J @ J.T), 0))


@pytest.mark.parametrize("seed", range(4))
def test_the_measure_and_its_gradient(seed):
    rng = np.random.default_rng(seed)
    where = {"frame": "tip1" if seed % 2 else None, "tool": random_pose(rng, 0.2)}
    rig = TaskRig(random_tree(rng, 2, [7, 2]), [PoseTask("tip0", **where)])
    rows = 3 if seed > 1 else 6
    solver = TaskSolver(rig.robot, [ManipulabilityTask("tip0", position_only=rows == 3, **where)])
    q = random_q(rig, rng)
    r, A = rows_and_jacobian(solver, [0.5], q)
    steps = 1e-4 * np.eye(len(q))
    slopes = [math.log(measure(rig, q + d, rows) / measure(rig, q - d, rows)) / 2e-4 for d in steps]
    assert 0.5 * math.exp(r[0]) == pytest.approx(measure(rig, q, rows), rel=1e-6)
    np.testing.assert_allclose(A[0], slopes, atol=1e-3)


@pytest.fixture(scope="module")
def panda():
    rig = TaskRig(PANDA.path.read_text(), [PoseTask(PANDA.tip)])
    return rig, TaskSolver(rig.robot, [*rig.tasks, ManipulabilityTask(PANDA.tip)], timeout=10)


@pytest.mark.parametrize("seed", range(3))
def test_a_target_too_high_finds_scipys_maximum(panda, seed):
    rig, solver = panda
    start = random_q(rig, np.random.default_rng(seed))
    targets = rig.targets(start)
    solution = solver.solve([*targets, 1.0], start)
    found = measure(rig, solution.q)
    assert solution.success and rig.errors(solution.q, targets).max() <= 1e-5
    assert found > measure(rig, start) and solution.position_errors[1] == pytest.approx(1 - found)
    met = {"type": "eq", "fun": lambda q: rig.residuals(q, targets)[0]}
    bounds = list(zip(rig.lower, rig.upper, strict=True))
    options = {"eps": 1e-5, "maxiter": 15}
    best = minimize(
        lambda q: -measure(rig, q), solution.q, constraints=met, bounds=bounds, options=options
    )
    assert found >= -0.99 * best.fun


def test_a_target_that_is_met_moves_nothing(panda):
    rig, solver = panda
    q = random_q(rig, np.random.default_rng(0))
    solution = solver.step([*rig.targets(q), measure(rig, q) / 2], q, 0.01)
    assert np.array_equal(solution.q, q) and solution.position_errors[1] == 0


def test_as_the_first_priority_it_stops_an_arm_short_of_a_singularity(panda):
    rig, _ = panda
    tasks = [ManipulabilityTask(PANDA.tip, priority=1), PoseTask(PANDA.tip, priority=2)]
    solver = TaskSolver(rig.robot, tasks)
    q = np.array([0, -0.3, 0, -2.0, 0, 1.8, 0.8])
    (target,) = rig.targets(q)
    target[0, 3] += 1
    for _ in range(100):
        q = solver.step([0.05, target], q, 0.01).q
    assert measure(rig, q) == pytest.approx(0.05, rel=1e-3)


def test_bad_input(panda):
    with pytest.raises(IKError, match="needs 6 joints and has 2"):
        TaskSolver(two_levers(), [ManipulabilityTask("a")])
    for target in (0, -1.0, math.nan, math.inf, None, np.ones(2)):
        with pytest.raises(IKError, match=r"task 1, the manipulability.*above 0"):
            panda[1].solve([np.eye(4), target])
