"""What holds for any tasks, on generated trees. Pinocchio measures every error."""

import math

import numpy as np
import pytest

from ik_node import PoseTask, PostureTask, Status, TaskSolver
from support.generated import random_tree
from support.robots import random_q
from support.tasks import KINDS, conflicting, near, random_task
from support.two_hands import TaskRig

SEEDS = range(24)
NO_HURRY = 10.0  # s


def generated(seed, priorities, **settings):
    rng = np.random.default_rng(seed)
    urdf = random_tree(rng, rng.integers(3), rng.integers(4, 9, 3), mimic=seed % 3 == 0)
    tasks = [
        random_task(rng, rng.choice(KINDS), f"tip{t}", f"tip{(t + 1) % 3}", priority=priority)
        if t < 3
        else PostureTask(priority=priority)
        for t, priority in enumerate(priorities)
    ]
    return TaskRig(urdf, tasks, **settings), rng


def without_tasks_from(rig, count):
    """The step for the first tasks alone. The others ask for nothing, but keep their joints."""
    idle = [
        PoseTask(task.link, frame=task.frame, tolerance=[math.inf] * 6, priority=task.priority)
        for task in rig.tasks[count:3]
    ]
    step = TaskSolver(rig.robot, rig.tasks[:count] + idle).step
    return lambda targets, q, dt: step(targets[:count] + [np.eye(4)] * len(idle), q, dt)


def check(rig, solution, targets):
    """The joints are valid, and the errors and the verdict are true of them."""
    assert np.isfinite(solution.q).all() and rig.inside(solution.q)
    reported = np.column_stack([solution.position_errors, solution.orientation_errors])
    errors = rig.errors(solution.q, targets)
    np.testing.assert_allclose(reported[: len(errors)], errors, atol=1e-7)
    first = min(task.priority for task in rig.tasks)
    misses = rig.misses(solution.q, targets)
    worst = max(m for m, task in zip(misses, rig.tasks, strict=True) if task.priority == first)
    assert worst <= 1e-5 if solution.success else worst > 0.9e-5
    assert solution.success == (solution.status is Status.OK) == (solution.failed_task is None)


@pytest.mark.parametrize("seed", SEEDS)
def test_reachable_targets_are_met(seed):
    rig, rng = generated(seed, [1, 1, 1], timeout=NO_HURRY)
    for _ in range(5):
        q = random_q(rig, rng)
        targets = rig.targets(q)
        start = rng.uniform(-10, 10, len(q))
        solution = rig.solver.solve(targets, start)
        assert solution.success
        check(rig, solution, targets)
        assert np.array_equal(rig.solver.solve(targets, start).q, solution.q)
        assert np.array_equal(rig.solver.solve(targets, q).q, q)
        if seed % 3:  # without followers, a whole turn of a joint changes nothing
            turned = solution.q + math.tau * np.sign(start - solution.q)
            nearer = (abs(turned - start) < abs(solution.q - start) - 1e-9) & ~rig.slides
            assert not (nearer & (rig.lower <= turned) & (turned <= rig.upper)).any()


@pytest.mark.parametrize("seed", SEEDS)
def test_no_success_is_false(seed):
    rig, rng = generated(seed, [1, 1, 1], timeout=0.003)
    for _ in range(4):
        targets = conflicting(rig, rng)
        check(rig, rig.solver.solve(targets), targets)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_later_priority_never_spoils_a_solve(seed):
    rig, rng = generated(seed, [1, 2, 3, 4], timeout=NO_HURRY)
    for _ in range(3):
        targets = conflicting(rig, rng)
        solution = rig.solver.solve(targets)
        assert solution.success
        check(rig, solution, targets)
        # The second is where it could get by itself: a step for the first two gains nothing.
        both = without_tasks_from(rig, 2)(targets, solution.q, 1e-3)
        assert rig.costs(both.q, targets)[1] >= 0.97 * rig.costs(solution.q, targets)[1] - 1e-8


@pytest.mark.parametrize("seed", SEEDS)
def test_a_later_priority_never_spoils_a_step(seed):
    rig, rng = generated(seed, [1, 2, 3, 4])
    fewer = {count: without_tasks_from(rig, count) for count in (1, 2, 3)}
    for _ in range(6):
        q = random_q(rig, rng)
        dt = rng.choice([0.001, 0.01, 0.1])
        targets = conflicting(rig, rng, q, rng.choice([0.002, 0.02, 1]))
        costs = np.sqrt(rig.costs(rig.solver.step(targets, q, dt).q, targets))
        for count, step in fewer.items():
            alone = np.sqrt(rig.costs(step(targets, q, dt).q, targets))
            assert np.all(costs[:count] <= alone[:count] + 1e-5 / rig.unit)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_step_passes_a_limit(seed):
    rig, rng = generated(seed, [[1, 1, 1, 2], [1, 2, 2, 3], [2, 1, 1, 2]][seed // 3 % 3])
    q = random_q(rig, rng)
    for _ in range(4):
        reachable = rng.random() < 0.5
        targets = rig.targets(near(rig, rng, q, 0.05)) if reachable else conflicting(rig, rng)
        for dt in 10 ** rng.uniform(-4, 0.5, 6):
            solution = rig.solver.step(targets, q, dt)
            check(rig, solution, targets)
            assert np.all(np.abs(solution.q - q) <= rig.speeds * dt)
            q = solution.q
