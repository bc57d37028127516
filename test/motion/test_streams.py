import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import Status
from ik_node.motion.states import State
from ik_node.solver.tolerance import parse_tolerance
from support.following import SO101, circle, follow_circle, follow_hand, shifted
from support.rig import POOR, UR, UR_READY, Rig
from support.robots import PANDA

PANDA_READY = np.array([0, -0.4, 0, -2.2, 0, 1.8, 0.8])


@pytest.mark.parametrize("silent_halt", [False, True])
def test_an_ideal_arm_keeps_close_behind_a_circling_target(silent_halt):
    followed = follow_circle(3.0, silent_halt=silent_halt)
    assert followed.lag < 0.025
    assert followed.overshoot < 0.011
    assert followed.error < 1e-5
    assert followed.rig.violations == []


@pytest.mark.parametrize("scaling", [1.0, 0.2])
@pytest.mark.parametrize("state_rate", [25, 500])
def test_a_poor_arm_follows_without_reversals(state_rate, scaling):
    followed = follow_circle(4.0, 0.1 * scaling, state_rate=state_rate, **POOR | {"speed": scaling})
    assert followed.reversal < 1e-3  # the controller restarts from noisy encoders
    assert followed.error < 1e-3
    assert followed.rig.supervisor.report.status is Status.OK


def test_a_single_pose_is_reached_without_overshoot(rig):
    target = shifted(rig.pose, 0, 0.3)
    rig.stream(lambda _: rig.chain.fk(UR_READY), 0.2)
    rig.stream(lambda _: target, 0.2)
    rig.settle()
    np.testing.assert_allclose(rig.pose, target, atol=1e-5)
    assert rig.history()[1][:, 0].max() <= rig.q[0] + 1e-6
    assert rig.sent == 1  # a repeated pose sends nothing more


def test_fast_poses_do_not_make_fast_commands():
    rig = Rig(UR, UR_READY, step=0.001)
    rig.stream(circle(rig.pose), 0.5, rate=1000)
    assert 20 < rig.sent < 36
    assert rig.violations == []


def test_out_of_reach_the_arm_stretches_says_so_and_recovers(rig):
    home = rig.pose
    rig.stream(lambda t: shifted(home, 0.3 * t), 2)
    assert (rig.state, rig.supervisor.report.status) == (State.FOLLOWING, Status.OUT_OF_REACH)
    rig.run(0.5)
    assert rig.q[2] < 0.05
    rig.stream(lambda t: shifted(home, 0.6 - 0.3 * t), 2.02)
    rig.settle()
    assert rig.supervisor.report.status is Status.OK
    assert rig.history()[1][:, 2].min() > 0  # the elbow never flipped
    np.testing.assert_allclose(rig.q, UR_READY, atol=1e-4)


def test_a_pose_far_out_of_reach_moves_nothing(rig):
    rig.follow(shifted(rig.pose, 400))
    rig.settle()
    assert rig.sent == 0
    assert "millimetres" in rig.supervisor.report.message


def test_the_wrist_does_not_flip_at_its_singularity(rig):
    rig.stream(lambda t: rig.chain.fk(UR_READY + np.eye(6)[4] * 0.6 * t), 2.7)
    assert rig.supervisor.report.status is Status.SINGULAR
    since = rig.now
    target = rig.chain.fk(UR_READY + np.eye(6)[4] * 0.6 * 2.68)
    rig.settle()
    assert rig.history()[1][:, 4].max() < 0
    points = np.array([rig.chain.fk(q)[:3, 3] for q in rig.history(since)[1]])
    assert np.linalg.norm(points - target[:3, 3], axis=1).max() < 0.03  # no swing while it turns


def test_at_a_limit_the_joint_is_named():
    rig = Rig(PANDA, PANDA_READY)
    home = rig.pose
    rig.stream(lambda t: shifted(home, -0.2 * t, 0, -0.1 * t), 2)
    rig.settle()
    assert rig.supervisor.report.status is Status.JOINT_LIMITS
    assert "panda_joint" in rig.supervisor.report.message
    assert rig.violations == []


def test_an_arm_can_leave_a_singular_start():
    rig = Rig(UR, np.zeros(6))
    target = rig.chain.fk(np.array([0.1, -0.4, 0.8, -0.3, 0.4, 0]))
    rig.follow(target)
    rig.settle()
    np.testing.assert_allclose(rig.pose, target, atol=1e-4)


def test_a_redundant_arm_does_not_drift():
    rig = Rig(PANDA, PANDA_READY, noise=1e-4)
    loop = circle(rig.pose, speed=0.1 * np.pi)
    rig.stream(loop, 6.0)
    rig.stream(lambda _: loop(0), 1.5)
    sent = rig.sent
    rig.stream(lambda _: loop(0), 1.0)
    assert rig.sent == sent
    np.testing.assert_allclose(rig.q, PANDA_READY, atol=1e-3)


@pytest.mark.skipif(SO101 is None, reason="IK_NODE_ROBOTS is not set")
@pytest.mark.parametrize("seed", [0, 1, 8])  # the last folds the arm against its limits
def test_five_joints_follow_a_hand_to_the_millimetre(seed):
    rig, errors = follow_hand(seed)
    assert max(errors) < 1e-3
    assert rig.violations == []


def test_a_freed_axis_is_ignored():
    rig = Rig(
        UR, UR_READY, tolerance=parse_tolerance(1e-5, 1e-5, tolerance=[0, 0, 0, 0, 0, np.inf])
    )
    target = shifted(rig.pose, 0.05)
    target[:3, :3] = target[:3, :3] @ Rotation.from_rotvec([0, 0, 2.0]).as_matrix()
    rig.follow(target)
    rig.settle()
    np.testing.assert_allclose(rig.pose[:3, 2:], target[:3, 2:], atol=1e-4)
    assert abs(rig.q[5]) < 0.1


def test_silence_brakes_when_asked_to(rig):
    rig.configure(target_timeout=0.1)
    target = shifted(rig.pose, -0.3, 0.4)
    rig.follow(target)
    rig.settle()
    assert (rig.state, rig.supervisor.report.status) == (State.HALTED, Status.STALE_TARGET)
    assert np.linalg.norm(rig.pose[:3, 3] - target[:3, 3]) > 0.4


def test_a_jump_is_refused_when_asked_to(rig):
    rig.configure(max_target_jump=0.05, max_target_turn=0.2)
    home = rig.pose
    assert rig.follow(shifted(home, 0.06)).status is Status.TOO_FAR
    assert "max_target_turn" in rig.follow(rig.chain.fk(UR_READY + np.eye(6)[5] * 0.3)).message
    assert rig.sent == 0
    assert [rig.follow(shifted(home, x)) for x in (0.04, 0.08)] == [None, None]


def test_a_goal_displaces_a_stream_which_stays_halted_while_it_goes_on(rig):
    home = rig.pose
    rig.stream(circle(home), 0.5)
    for goal in (UR_READY + 0.2, UR_READY + 0.4):
        rig.go(goal)
        assert rig.follow(home).status is Status.BUSY
        rig.stream(lambda _: home, 1.5)
        assert rig.state is State.HALTED
        np.testing.assert_allclose(rig.q, goal)
    rig.resume()
    assert rig.follow(home) is None


def test_a_goal_between_two_poses_of_a_slow_stream_is_not_undone(rig):
    home = rig.pose
    rig.stream(lambda _: home, 2, rate=1)
    rig.follow(home)
    rig.run(0.35)
    rig.go(UR_READY + 0.02)
    rig.run(0.65)
    assert rig.state is State.IDLE
    assert rig.follow(home).status is Status.STOPPED


@pytest.mark.parametrize("kind", [{}, POOR], ids=["ideal", "poor"])
def test_after_a_glitch_the_arm_ends_at_the_last_good_pose(kind):
    rig = Rig(UR, UR_READY, **kind)
    home = rig.pose
    rig.stream(lambda t: shifted(home, 0, -0.15 * t), 1.6)
    rig.stream(lambda _: shifted(home, 500), 2.5)
    assert -0.24 <= rig.pose[1, 3] - home[1, 3] < -0.18


def test_a_link_lost_while_the_target_moves_halts_though_the_arm_has_caught_up(rig):
    rig.configure(target_timeout=1.0)
    rig.stream(circle(rig.pose), 1)
    rig.settle()
    assert (rig.state, rig.supervisor.report.status) == (State.HALTED, Status.STALE_TARGET)


def test_a_small_move_that_the_controller_dropped_is_reported(rig):
    rig.behave(active=False)
    target = shifted(rig.pose, 0, 0.012)
    rig.stream(lambda _: target, 2)
    assert rig.supervisor.report.status is Status.NOT_FOLLOWING


def test_a_long_search_leaves_the_stream_running(rig):
    home = rig.pose

    def search_while_streaming(job):
        rig.stream(lambda t: shifted(home, 0, 0.05 * t), 2)
        return job()

    assert rig.go(shifted(home, 5), search_while_streaming).outcome.status is Status.OUT_OF_REACH
    assert rig.pose[1, 3] - home[1, 3] == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("refused", ["unusable", "jump", "far"])
def test_refused_poses_do_not_feed_the_target_timeout(rig, refused):
    rig.configure(target_timeout=0.2, max_target_jump=1.0 if refused == "jump" else 0.0)
    home = rig.pose
    rig.follow(shifted(home, -0.3, 0.4))
    for _ in range(15):
        if refused == "unusable":  # as for an unknown frame, which gets no further than this
            rig.supervisor.announce("target_pose")
        else:
            rig.follow(shifted(home, 400))
        rig.run(0.02)
        if rig.state is not State.FOLLOWING:
            break
    assert (rig.state, rig.supervisor.report.status) == (State.BRAKING, Status.STALE_TARGET)
