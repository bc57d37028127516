import numpy as np
import pytest

from ik_node import RequestError, Solver
from support.analytic import Analytic
from support.collision_judge import pose_at
from support.judge import Judge
from support.planar import planar_chain, planar_pose
from support.robots import BENCH, UR5, WILD, random_q
from support.shaped import gantry


def test_two_links_reach_their_annulus():
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, 2000))
    targets = list(map(planar_pose, x, y))
    radius = np.hypot(x, y)
    found = Solver(planar_chain([1, 0.5])).reachable(targets, position_only=True)
    np.testing.assert_array_equal(found, (radius > 0.5) & (radius < 1.5))


def test_it_agrees_with_the_closed_form_on_poses_in_a_box():
    chain = UR5.chain()
    analytic = Analytic(UR5)
    rng = np.random.default_rng(0)
    targets = chain.fk(random_q(chain, rng, 500))
    targets[:, :3, 3] = rng.uniform(-0.9, 0.9, (500, 3))
    expected = np.array([bool(analytic.solutions(T, np.zeros(6))) for T in targets])
    assert 0.2 < expected.mean() < 0.8
    assert (Solver(chain).reachable(targets) != expected).sum() <= 1


@pytest.mark.parametrize("arm", BENCH + WILD[::4], ids=str)
def test_it_finds_reachable_poses(arm):
    chain = arm.chain()
    targets = chain.fk(random_q(chain, np.random.default_rng(0), 5000))
    assert Solver(chain).reachable(targets).mean() >= 0.999


def test_a_tolerance_widens_it():
    solver = Solver(planar_chain([1, 0.5]))
    beside = [planar_pose(1.505, 0)]
    assert not solver.reachable(beside)[0]
    assert solver.reachable(beside, tolerance=[0.01, 0, 0, 0, 0, 0])[0]


def test_with_a_scene_the_solution_must_be_collision_free():
    scene, chain = gantry()
    scene.add_box("block", (1, 1, 1), pose_at(2, 0, 0))
    targets = [pose_at(x, 0, 0) for x in (0, 1.4, 1.6, 2.6, 4.1)]
    assert Solver(chain, scene=scene).reachable(targets).tolist() == [1, 1, 0, 1, 0]


def test_rows_are_checked_like_those_of_a_batch():
    solver = Solver(UR5.chain())
    targets = np.array([Judge.of(UR5).fk(np.ones(6))] * 9)
    assert solver.reachable([]).shape == (0,)
    targets[3] = targets[3].round(4)  # as typed
    assert solver.reachable(targets).all()
    for cell in ((0, 3), (1, 1), (3, 0)):
        broken = targets.copy()
        broken[7][cell] = np.nan
        with pytest.raises(RequestError, match="row 7: target must be finite"):
            solver.reachable(broken)
