"""Any number in any argument gives a finite answer or an `IKError`: no other error, no warning."""

import math
import random
import sys
from fractions import Fraction

import numpy as np
import pytest

from ik_node import IKError, LookAtTask, PoseTask, PostureTask, Solver, TaskSolver
from ik_node.solver import METHODS, MODES
from ik_node.tasks.solver import solve_nearest
from support.planar import planar_chain
from support.robots import DEMO, TWO_ARMS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FLOATS = [0.0, 5e-324, 1e-310, 1e-300, 1e-160, 1e-20, 1e9, 9e11, 1e20, 1e160, 1e300, math.inf]
FLOATS += [sys.float_info.max, math.nan]
NO_FLOATS = [10**400, Fraction(1, 10**400)]  # they overflow and underflow as floats
SHORT = 0.001  # s, as a timeout
TRIALS = 600


class Arguments:
    """Ordinary arguments, a few of which hold an extreme number."""

    def __init__(self, seed):
        self.rng = random.Random(seed)

    def number(self, ordinary):
        if self.rng.random() > 0.15:
            return ordinary
        return self.rng.choice(FLOATS + NO_FLOATS) * self.rng.choice([1, 1, 1, -1])

    def array(self, ordinary):
        values = np.array(ordinary, dtype=float)
        if self.rng.random() > 0.2:
            return values
        extreme = self.rng.choice(FLOATS) * self.rng.choice([1, 1, -1])
        if self.rng.random() < 0.5:
            values.flat[self.rng.randrange(values.size)] = extreme
        elif values.shape == (4, 4):
            values[:3, 3] = extreme
        else:
            values[:] = extreme
        return values if self.rng.random() < 0.7 else values.tolist()

    def settings(self):
        return {
            "position_tolerance": self.number(1e-5),
            "orientation_tolerance": self.number(1e-5),
            "timeout": self.number(SHORT),
        }


def chain_answers(given, chain):
    rng = given.rng
    method = rng.choice(METHODS)
    mode = rng.choice(MODES) if method == "lm" else "speed"
    solver = Solver(chain, method=method, mode=mode, **given.settings())
    q = np.full(len(chain.lower), 0.4)
    target = given.array(chain.fk(q))
    seed = given.array(q / 2)
    options = {"tolerance": given.array(np.zeros(6)), "position_only": rng.random() < 0.2}
    priority = method == "lm" and rng.random() < 0.3
    match rng.randrange(4):
        case 0:
            timeout = given.number(SHORT)
            solution = solver.solve(
                target, seed, position_priority=priority, timeout=timeout, **options
            )
            return [solution.q, solution.position_error, solution.orientation_error]
        case 1:
            return [solution.q for solution in solver.solve_all(target, seed, **options)]
        case 2:
            batch = solver.solve_batch([target], seed, position_priority=priority, **options)
            return [batch.q, batch.position_error, batch.orientation_error]
    return [solver.reachable([target], **options)]


def task_answers(given, robot):
    pose = PoseTask(
        "left_tool",
        tool=given.array(np.eye(4)),
        tolerance=given.array(np.zeros(6)),
        weight=given.number(1.0),
    )
    gaze = LookAtTask("head", axis=given.array([1, 0, 0]), priority=given.rng.choice([1, 2]))
    posture = PostureTask(priority=given.number(3))
    locked = {robot.chain(tip="left_tool").joint_names[0]: given.number(0.0)}
    solver = TaskSolver(robot, [pose, gaze, posture], locked=locked, **given.settings())
    rest = np.zeros(len(solver.joint_names))
    T = robot.chain(tip="left_tool").fk(np.full(9, 0.1))
    targets = [given.array(T), given.array([1, 0, 1]), given.array(rest)]
    q = given.array(rest)
    match given.rng.randrange(3):
        case 0:
            solution = solver.solve(targets, q)
        case 1:
            solution = solve_nearest(solver, targets, q)
        case _:
            solution = solver.step(targets, q, given.number(0.01))
    assert solution.message
    return [solution.q, solution.position_errors, solution.orientation_errors]


@pytest.mark.parametrize(
    ("answers", "model"),
    [
        (chain_answers, DEMO.chain),
        (chain_answers, lambda: planar_chain([1, 1, 1])),
        (task_answers, TWO_ARMS.robot),
    ],
    ids=["six joints", "continuous joints", "tasks"],
)
def test_an_answer_or_a_refusal(answers, model):
    model = model()
    refused = 0
    for seed in range(TRIALS):
        try:
            numbers = answers(Arguments(seed), model)
        except IKError:
            refused += 1
        else:
            assert all(np.isfinite(each).all() for each in numbers), f"seed {seed}"
    assert 0.1 < refused / TRIALS < 0.9
