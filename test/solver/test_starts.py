import numpy as np
import pytest

from ik_node import Solver
from ik_node.solver import start_table
from support.collision_judge import pose_at
from support.robots import BENCH, PANDA, random_q


@pytest.mark.parametrize("arm", BENCH, ids=str)
def test_a_far_seed_takes_few_more_steps_than_a_near_one(arm):
    chain = arm.chain()
    solver = Solver(chain)
    targets = chain.fk(random_q(chain, np.random.default_rng(1), 500))
    assert np.mean([solver.solve(target).iterations for target in targets]) < 4.5


def test_the_table_is_made_by_the_first_solve_and_is_the_same_whichever_tool_came_first():
    robot = PANDA.robot()
    answers = []
    chains = [robot.chain(PANDA.base, PANDA.tip, pose_at(0.1, 0, z)) for z in (0.1, 0.5)]
    targets = chains[0].fk(random_q(chains[0], np.random.default_rng(0), 50))
    for first in chains:
        start_table._table.cache_clear()
        solver = Solver(first)
        assert start_table._table.cache_info().currsize == 0
        solver.solve(targets[0])
        answers.append(Solver(chains[0]).solve_batch(targets).q)
        assert start_table._table.cache_info().currsize == 1
    np.testing.assert_array_equal(*answers)
