import numpy as np
import pytest

from ik_node import Status
from ik_node.collision import Scene
from ik_node.motion.states import State
from support.cluttered import CLUTTER, Cluttered
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.following import shifted
from support.judge import Judge
from support.rig import UR_READY, Rig
from support.robots import DEMO, PANDA, UR5
from support.shaped import as_arrays, bin_triangles

PLATE = {"plate": CLUTTER["plate"]}
BEYOND = UR_READY + np.eye(6)[0] * 1.2


def test_a_goal_behind_a_thin_plate_is_blocked():
    rig = Cluttered(UR5, PLATE)
    assert not rig.referee.collides(BEYOND)
    status, message, *_ = rig.go(BEYOND).outcome
    assert status is Status.PATH_BLOCKED
    assert "'plate'" in message
    assert rig.sent == 0


def test_a_blocked_goal_tries_the_other_solutions():
    rig = Cluttered(UR5, PLATE, max_joint_travel=6.0)
    target = None
    rng = np.random.default_rng(0)
    for _ in range(200):  # a pose whose nearest solution is blocked, and which is reached anyway
        target = rig.chain.fk(BEYOND + rng.normal(0, 0.7, 6))
        nearest = rig.solver.solve(target, rig.q, timeout=0.05)
        blocked = rig.referee.first_collision(np.linspace(rig.q, nearest.q, 300))
        if nearest.success and blocked and rig.go(target).result.sent:
            break
    rig.settle()
    np.testing.assert_allclose(rig.pose, target, atol=1e-4)
    assert rig.collisions() == 0


def test_a_stream_brakes_short_and_goes_on_when_the_target_allows():
    rig = Cluttered(UR5, PLATE)
    home = rig.pose
    rig.stream(lambda t: shifted(home, 0, 0.3 * t), 1.5)
    assert (rig.state, rig.supervisor.report.status) == (State.FOLLOWING, Status.PATH_BLOCKED)
    assert rig.referee.within(rig.q, 0.03)
    rig.stream(lambda t: shifted(home, 0, 0.45 - 0.3 * t), 1.52)
    rig.settle()
    np.testing.assert_allclose(rig.pose, home, atol=1e-4)
    rig.commands = rig.commands[::8]
    assert rig.collisions() == 0
    assert rig.violations == []


@pytest.mark.parametrize("how", ["goal", "stream"])
def test_a_new_obstacle_brakes_the_running_motion(how):
    rig = Cluttered(UR5, {}, q=UR_READY - np.eye(6)[0])
    if how == "goal":
        rig.go(BEYOND)
    else:
        rig.follow(rig.chain.fk(BEYOND))
    rig.run(0.5)
    rig.scene.add_box("plate", *PLATE["plate"])
    rig.settle()
    assert rig.supervisor.report.status is Status.PATH_BLOCKED
    assert rig.state is (State.HALTED if how == "goal" else State.IDLE)
    assert CollisionJudge(UR5, SRDF[UR5], PLATE).first_collision(rig.history()[1]) is None


def test_an_arm_that_starts_in_contact_may_move_out_but_not_in():
    tool = UR5.chain().fk(UR_READY)[:3, 3]
    rig = Cluttered(UR5, {"part": ((0.1, 0.1, 0.1), pose_at(*tool - (0, 0, 0.048)))})
    assert rig.referee.collides(rig.q)
    down = rig.go(shifted(rig.pose, z=-0.02), straight_line=True)
    assert down.outcome.status is Status.PATH_BLOCKED
    up = rig.go(shifted(rig.pose, z=0.05), straight_line=True)
    rig.settle()
    assert up.outcome.status is Status.OK
    assert not rig.referee.collides(rig.q)


@pytest.mark.parametrize("model", [UR5, PANDA], ids=str)
def test_random_moves_among_obstacles_never_collide(model):
    rig = Cluttered(model)
    rng = np.random.default_rng(0)
    for _ in range(8):
        rig.wander(rng)
    assert rig.sent >= 4
    assert rig.violations == []
    assert rig.collisions() == 0


def test_a_held_part_slides_over_the_floor_of_a_bin_and_along_its_wall():
    rig = Rig(DEMO, scene=Scene, on_contact="slide")
    judge = Judge.of(DEMO)
    home = rig.pose
    T_root_bin = pose_at(*home[:3, 3] - (0, 0, 0.15))
    rig.scene.add_mesh("bin", as_arrays(bin_triangles()), T_root_bin, clearance=0.005)
    rig.scene.add_box("part", (0.04, 0.04, 0.15), T_root_bin @ pose_at(0, 0, 0.075))
    rig.scene.attach("part", DEMO.tip, {})
    rig.stream(lambda t: shifted(home, 0.03 * t, 0.1 * t, -0.02 * t), 2.0)
    assert "'part' slides along 'bin'" in rig.supervisor.report.message
    assert rig.violations == []
    underside = [[x, y, 0.15, 1] for x in (-0.02, 0.02) for y in (-0.02, 0.02)]
    T_bin_tool = np.linalg.inv(T_root_bin) @ [judge.fk(q) for q in rig.history()[1]]
    x, y, z, _ = (T_bin_tool @ np.transpose(underside)).swapaxes(0, 1)
    assert z.min() > -0.0015
    assert 0.135 < y.max() < 0.145
    assert x[-1].mean() > 0.04
