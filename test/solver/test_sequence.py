import math
import runpy

import numpy as np
import pytest

from ik_node import RequestError, Solver, Status
from ik_node.collision import Scene
from ik_node.model.poses import pose_from_rpy
from support.episodes import episode, largest_step, with_noise
from support.judge import Judge
from support.planar import planar_chain, planar_pose
from support.robots import DEMO, EXAMPLES, PANDA, PROJECT, UR5, Arm

SO100 = Arm("so100", EXAMPLES / "so_arm_description/urdf/so100.urdf", "base", "gripper")
BENT = np.array([0.3, -1.0, 1.2, -0.8, 0.9, 0.2])


def line(start, end, frames=100):
    return np.linspace(start, end, frames)


@pytest.mark.parametrize("arm", [SO100, UR5, PANDA], ids=str)
@pytest.mark.parametrize("has_seed", [True, False])
def test_noisy_episodes_are_continuous_and_near_their_poses(arm, has_seed):
    chain = arm.chain()
    solver = Solver(chain)
    judge = Judge.of(arm)
    rng = np.random.default_rng(0)
    for frames in [200] * 30 + [700]:
        q, poses = episode(chain, rng, frames)
        batch = solver.solve_sequence(poses, q[0] if has_seed else None)
        assert batch.success.all() and largest_step(batch.q) <= 0.1
        assert (chain.lower <= batch.q).all() and (batch.q <= chain.upper).all()
        errors = np.array([judge.errors(batch.q[i], poses[i]) for i in range(0, frames, 9)])
        assert (errors <= (0.003, 0.03)).all()
        reported = np.column_stack([batch.position_error, batch.orientation_error])
        np.testing.assert_allclose(reported[::9], errors, atol=1e-7)
        assert not has_seed or np.abs(batch.q[0] - q[0]).max() <= 0.1


@pytest.mark.parametrize("tolerance", [None, [1e-6] * 6])
@pytest.mark.parametrize("frames", [100, 5])
def test_exact_poses_give_their_joint_values_back_though_they_force_long_steps(tolerance, frames):
    q = line(BENT, BENT + 0.9 * np.sign(BENT), frames)
    batch = Solver(UR5.chain()).solve_sequence(UR5.chain().fk(q), q[0], tolerance=tolerance)
    assert batch.success.all()
    np.testing.assert_allclose(batch.q, q, atol=1e-5 if tolerance else 1e-3)


def test_noise_does_not_spin_a_wrist_that_rests_at_its_singularity():
    q = np.tile(BENT * (1, 1, 1, 1, 0, 1), (200, 1))
    poses = with_noise(UR5.chain().fk(q), np.random.default_rng(0))
    batch = Solver(UR5.chain()).solve_sequence(poses, q[0])
    assert batch.success.all() and largest_step(batch.q) <= 0.1


def test_without_a_seed_a_joint_starts_in_the_turn_that_has_room():
    chain = planar_chain([1], [(-7, 7)])
    angles = line(-6.5, 6.5, 600)
    batch = Solver(chain).solve_sequence(chain.fk(angles[:, None]))
    np.testing.assert_allclose(batch.q[:, 0], angles, atol=1e-4)


def test_a_pose_out_of_reach_gets_the_nearest_and_the_rest_go_on():
    x = 2.2 - np.abs(line(-0.7, 0.7, 701))
    poses = [planar_pose(each, 0) for each in x]
    batch = Solver(planar_chain([1, 1])).solve_sequence(poses, position_only=True)
    np.testing.assert_allclose(batch.position_error, np.maximum(x - 2, 0), atol=2e-3)
    assert set(batch.status[x > 2.004]) == {Status.OUT_OF_REACH}
    assert batch.success[x < 2].all() and largest_step(batch.q) <= 0.1


def test_a_seeds_branch_is_kept_at_a_joint_limit():
    chain = planar_chain([1], [(-3, 3)])
    angles = line(2, 3.5)
    batch = Solver(chain).solve_sequence(
        [planar_pose(np.cos(a), np.sin(a), a) for a in angles], [2]
    )
    np.testing.assert_allclose(batch.q[:, 0], np.minimum(angles, 3), atol=1e-4)
    assert (batch.status[-1], batch.cause[-1].joint) == (Status.JOINT_LIMITS, chain.joint_names[0])


def test_an_impossible_orientation_leaves_the_position_met():
    chain = SO100.chain()
    q = line([-0.5, 0.8, -0.8, 0.3, 0], [0.5, 1.2, -1.2, 0.5, 1])
    poses = chain.fk(q)
    poses[:, :3, :3] = pose_from_rpy((0, 0, 0), (0, 0, 0.5))[:3, :3] @ poses[:, :3, :3]
    batch = Solver(chain).solve_sequence(poses, q[0])
    assert set(batch.status) == {Status.ORIENTATION_UNREACHABLE}
    assert batch.position_error.max() < 0.003 and batch.orientation_error.max() < 0.51
    assert largest_step(batch.q) <= 0.1


def test_a_free_axis_is_ignored():
    chain = UR5.chain()
    spun = [chain.fk(BENT) @ pose_from_rpy((0, 0, 0), (0, 0, yaw)) for yaw in (0, 2, -2)]
    batch = Solver(chain).solve_sequence(spun, BENT, tolerance=[0, 0, 0, 0, 0, math.inf])
    assert batch.success.all() and largest_step(batch.q) < 1e-6


def test_rows_that_collide_are_failures():
    chain = DEMO.chain()
    q = line([-1, -0.5, 1, 0, -0.5, 0], [1, -0.5, 1, 0, -0.5, 0], 101)
    poses = chain.fk(q)
    scene = Scene(DEMO.robot())
    scene.add_sphere("ball", 0.02, poses[50])
    batch = Solver(chain, scene=scene).solve_sequence(poses, q[0])
    assert batch.success[[0, -1]].all()
    assert batch.status[50] == Status.IN_COLLISION and "ball" in batch.cause[50].bodies


def test_the_example_meets_every_pose(capsys):
    runpy.run_path(str(PROJECT / "examples/dataset.py"))
    assert capsys.readouterr().out.count("100% met, largest step 0.0") == 5


def test_input_is_converted_or_refused_by_its_row():
    solver = Solver(UR5.chain())
    poses = UR5.chain().fk(line(BENT, BENT + 0.1, 4))
    assert solver.solve_sequence(poses.round(4).astype(np.float32)).success.all()
    assert solver.solve_sequence([]).q.shape == (0, 6)
    with pytest.raises(RequestError, match=r"shape \(N, 4, 4\)"):
        solver.solve_sequence(poses[0])
    with pytest.raises(RequestError, match="seed"):
        solver.solve_sequence(poses, [0, 0])
    with pytest.raises(RequestError, match="at least 1e-12"):
        solver.solve_sequence(poses, tolerance=[1e-300] * 6)
    poses[2, 0, 3] = math.nan
    with pytest.raises(RequestError, match="row 2: target must be finite"):
        solver.solve_sequence(poses)
