"""The solver with a scene, on real meshes, judged by Pinocchio."""

import multiprocessing
import pickle
from functools import cache

import numpy as np
import pytest

from ik_node import Solver, Status
from ik_node.collision import Scene
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.robots import PANDA, UR5, random_q

BOX = ((0.3, 0.3, 0.3), pose_at(0.45, 0, 0.3))

pytestmark = pytest.mark.parametrize("arm", [PANDA, UR5], ids=str)


@cache
def cell(arm):
    scene = Scene(arm.robot(), SRDF[arm])
    scene.add_box("box", *BOX)
    return arm.chain(), scene, CollisionJudge(arm, SRDF[arm], {"box": BOX})


def requests(arm, count):
    """Targets that have a free solution, each with a seed that may collide."""
    chain, _, judge = cell(arm)
    rng = np.random.default_rng(0)
    free = [q for q in random_q(chain, rng, 2 * count) if not judge.collides(q)][:count]
    return list(zip(map(chain.fk, free), random_q(chain, rng, count), strict=True))


@pytest.mark.parametrize("mode", ["speed", "closest", "manipulability", "centered"])
def test_poses_with_a_free_solution_get_one(arm, mode):
    chain, scene, judge = cell(arm)
    solver = Solver(chain, mode=mode, scene=scene, timeout=2)
    blind = Solver(chain, timeout=2)
    solved = saved = 0
    for target, seed in requests(arm, 200):
        solution = solver.solve(target, seed)
        if solution.success:
            assert not judge.collides(solution.q)
            assert max(judge.errors(solution.q, target)) < 2e-5
        solved += solution.success
        saved += judge.collides(blind.solve(target, seed).q)
    assert solved >= 198 and saved >= 10


def test_lists_of_solutions_are_free_too(arm):
    chain, scene, judge = cell(arm)
    solver = Solver(chain, scene=scene, timeout=2)
    targets, seeds = map(np.array, zip(*requests(arm, 40), strict=True))
    batch = solver.solve_batch(targets, seeds)
    every = [solution.q for target in targets[:8] for solution in solver.solve_all(target)]
    assert batch.success.sum() >= 39 and len(every) >= 8
    assert judge.first_collision([*batch.q[batch.success], *every]) is None


def test_a_batch_and_reachable_agree_with_single_solves(arm):
    chain, scene, judge = cell(arm)
    solver = Solver(chain, scene=scene)
    Q = random_q(chain, np.random.default_rng(1), 300)
    targets = chain.fk(Q[[not judge.within(q, 0.002) for q in Q]])
    batch = solver.solve_batch(targets)
    assert batch.success.all() and judge.first_collision(batch.q) is None
    assert (solver.solve_batch(targets[::-1]).q[::-1] == batch.q).all()
    singles = np.array([solver.solve(target).q for target in targets])
    assert np.isclose(singles, batch.q, atol=1e-3).all(axis=1).mean() > 0.97
    assert solver.reachable(targets).all()
    in_box = [BOX[1] @ np.diag([1, -1, -1, 1])]
    assert Solver(chain).reachable(in_box).all() and not solver.reachable(in_box).any()


def test_a_solver_sees_each_edit_and_a_subclasss_own_contacts(arm):
    class Nowhere(Scene):
        def contact(self, chain, q):
            return ("arm", "everything")

    chain = arm.chain()
    scene = Scene(arm.robot(), SRDF[arm])
    solver = Solver(chain, scene=scene, timeout=0.01)
    target = BOX[1] @ np.diag([1, -1, -1, 1])
    assert solver.solve(target).success
    scene.add_box("box", *BOX)
    assert solver.solve(target).status is Status.IN_COLLISION
    scene.remove("box")
    assert solver.solve(target).success
    own = Solver(chain, scene=Nowhere(arm.robot(), SRDF[arm]), timeout=0.01)
    assert own.solve(target).cause.bodies == ("arm", "everything")


def test_a_pose_inside_the_box_names_the_bodies(arm):
    chain, scene, _ = cell(arm)
    solution = Solver(chain, scene=scene, timeout=0.3).solve(BOX[1] @ np.diag([1, -1, -1, 1]))
    assert solution.status == Status.IN_COLLISION
    assert all(repr(body) in solution.message for body in scene.contact(chain, solution.q))


def test_a_pickled_scene_has_its_obstacles_and_is_a_scene_of_its_own(arm):
    chain, scene, _ = cell(arm)
    copy = pickle.loads(pickle.dumps(scene))
    configurations = random_q(chain, np.random.default_rng(0), 200)
    contacts = [scene.contact(chain, q) for q in configurations]
    assert [copy.contact(chain, q) for q in configurations] == contacts
    assert any(contact and "box" in contact for contact in contacts)
    copy.remove("box")
    assert (scene.obstacles, copy.obstacles) == (("box",), ())


def test_a_solver_with_a_scene_solves_in_another_process(arm):
    chain, scene, judge = cell(arm)
    asked = requests(arm, 20)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        solve = Solver(chain, scene=scene, timeout=2).solve
        solutions = pool.starmap_async(solve, asked, chunksize=len(asked)).get(120)
    for solution, (target, _) in zip(solutions, asked, strict=True):
        assert solution.success and not judge.collides(solution.q)
        assert max(judge.errors(solution.q, target)) < 2e-5
