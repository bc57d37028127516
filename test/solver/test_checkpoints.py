"""A caller can end a long search from its checkpoint, which changes no answer."""

import threading
from dataclasses import astuple

import numpy as np
import pytest

from ik_node import PoseTask, RequestError, Solver, TaskSolver
from ik_node.solver import MODES
from ik_node.tasks.solver import solve_nearest
from support.planar import planar_chain, planar_pose
from support.robots import PANDA, random_q
from support.shaped import two_levers

TWO_LINKS = planar_chain([1, 0.5])
FOUR_LINKS = planar_chain([1, 1, 1, 1])
NEAR_MISS = planar_pose(1, 0.5, 1.574)  # the only orientation there is π/2
LONG = 10.0  # s, as a timeout


class Checkpoint:
    """Raises at a given call. The error is one that a search might mistake for its own."""

    def __init__(self, raises_at=None):
        self.raises_at = raises_at
        self.calls = 0
        self.threads = set()

    def __call__(self):
        self.calls += 1
        self.threads.add(threading.get_ident())
        if self.calls == self.raises_at:
            raise TimeoutError


class Everywhere:
    """A scene in which everything collides."""

    def __init__(self, checkpoint):
        self.checkpoint = checkpoint
        self.calls_at_checks = []

    def contact(self, joints, q):
        self.calls_at_checks.append(self.checkpoint.calls)
        return "arm", "wall"


def two_tasks():
    return TaskSolver(two_levers(), [PoseTask("a"), PoseTask("b")], timeout=LONG)


def blocked(checkpoint):
    return Solver(FOUR_LINKS, scene=Everywhere(checkpoint), timeout=LONG)


IMPOSSIBLE_PAIR = [planar_pose(2, 0), planar_pose(1, 1, 0.7)]
SEARCHES = {
    "solve": lambda c: Solver(TWO_LINKS, timeout=LONG).solve(NEAR_MISS, checkpoint=c),
    "newton": lambda c: Solver(TWO_LINKS, method="newton", timeout=LONG).solve(
        NEAR_MISS, checkpoint=c
    ),
    "scene": lambda c: blocked(c).solve(planar_pose(2, 1), checkpoint=c),
    "all": lambda c: blocked(c).solve_all(planar_pose(2, 1), checkpoint=c),
    "batch": lambda c: Solver(TWO_LINKS, timeout=LONG).solve_batch([NEAR_MISS] * 9, checkpoint=c),
    "tasks": lambda c: two_tasks().solve(IMPOSSIBLE_PAIR, checkpoint=c),
    "nearest": lambda c: solve_nearest(two_tasks(), IMPOSSIBLE_PAIR, np.zeros(4), checkpoint=c),
}


@pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
def test_a_search_ends_wherever_its_checkpoint_raises(search):
    for call in range(1, 30):  # these include the rounds of each diagnosis
        checkpoint = Checkpoint(raises_at=call)
        with pytest.raises(TimeoutError):
            search(checkpoint)
        assert checkpoint.calls == call


def test_a_checkpoint_comes_between_any_two_collision_checks():
    checkpoint = Checkpoint(raises_at=200)
    scene = Everywhere(checkpoint)
    with pytest.raises(TimeoutError):
        Solver(FOUR_LINKS, scene=scene, timeout=LONG).solve(
            planar_pose(2, 1), checkpoint=checkpoint
        )
    assert len(set(scene.calls_at_checks)) == len(scene.calls_at_checks) > 100


@pytest.mark.parametrize("mode", MODES[:2])
def test_a_batch_has_the_same_answers_and_stays_on_the_calling_thread(mode):
    chain = PANDA.chain()
    targets = chain.fk(random_q(chain, np.random.default_rng(0), 400))
    solver = Solver(chain, mode=mode)
    checkpoint = Checkpoint()
    interruptible = solver.solve_batch(targets, checkpoint=checkpoint)
    np.testing.assert_equal(astuple(interruptible), astuple(solver.solve_batch(targets)))
    assert checkpoint.calls >= 10
    assert checkpoint.threads == {threading.get_ident()}


def test_a_checkpoint_must_be_callable():
    with pytest.raises(RequestError, match="checkpoint must be a function"):
        Solver(TWO_LINKS).solve(NEAR_MISS, checkpoint=True)
