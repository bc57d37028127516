from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple

import numpy as np
import pytest

from ik_node import RequestError, Solver, Status
from ik_node.solver import batch
from support.robots import PANDA, random_q

CHAIN = PANDA.chain()


@pytest.fixture(scope="module")
def targets():
    return np.array([CHAIN.fk(q) for q in random_q(CHAIN, np.random.default_rng(0), 1000)])


def test_answers_and_failures_do_not_depend_on_the_thread_count(targets, monkeypatch):
    mixed = targets.copy()
    results = []
    mixed[::40, :3, 3] *= 1.4
    for cores in (1, 5):
        monkeypatch.setattr(batch, "_cores", lambda cores=cores: cores)
        results.append(Solver(CHAIN).solve_batch(mixed))
    assert {Status.OK, Status.OUT_OF_REACH} <= set(results[0].status)
    np.testing.assert_equal(*map(astuple, results))


def test_threads_may_share_a_solver_and_get_the_answers_of_a_batch(targets):
    solver = Solver(CHAIN, timeout=5)
    with ThreadPoolExecutor(4) as pool:
        batches = [pool.submit(solver.solve_batch, targets) for _ in range(2)]
        singles = list(pool.map(solver.solve, targets))
    for result in batches:
        np.testing.assert_array_equal(result.result().q, [solution.q for solution in singles])
        assert list(result.result().message) == [solution.message for solution in singles]


def test_an_empty_batch():
    assert Solver(CHAIN).solve_batch([]).q.shape == (0, 7)


def test_bad_rows_and_shapes_are_named(targets):
    solver = Solver(CHAIN)
    broken = targets.copy()
    broken[700, 0, 3] = np.nan
    with pytest.raises(RequestError, match="row 700: target must be finite"):
        solver.solve_batch(broken)
    with pytest.raises(RequestError, match=r"targets must have shape \(N, 4, 4\)"):
        solver.solve_batch(targets[0])
    with pytest.raises(RequestError, match="seeds must have shape"):
        solver.solve_batch(targets, np.zeros((3, 7)))
    with pytest.raises(RequestError, match="rectangular"):
        solver.solve_batch([targets[0], [1, 2]])
