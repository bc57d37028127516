"""Twists and jogging."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import Status
from ik_node.motion.states import State
from ik_node.motion.streams.streams import JOINT_POSITIONS, JOINT_VELOCITIES, TWIST
from ik_node.solver.tolerance import parse_tolerance
from support.cluttered import HOMES, Cluttered
from support.collision_judge import pose_at
from support.following import SO101
from support.inputs import ALONG_Y, PAN, off_line, tool_path, with_gripper
from support.rig import UR, UR_READY, Rig
from support.robots import PANDA, UR5


@pytest.mark.parametrize(("model", "q"), [(UR, UR_READY), (PANDA, HOMES[PANDA])], ids=str)
def test_a_twist_keeps_its_speed_and_its_line_and_silence_is_no_halt(model, q):
    rig = Rig(model, q)
    start = rig.now
    rig.stream(lambda _: ALONG_Y, 3.0, topic=TWIST)
    rig.settle()
    times, poses = tool_path(rig, start, model)
    speeds = np.diff(poses[:, 1, 3]) / rig.step
    np.testing.assert_allclose(speeds[(times[1:] > 0.5) & (times[1:] < 3)], 0.1, rtol=0.02)
    assert off_line(poses[:, :3, 3], ALONG_Y[:3]) < 1e-4
    assert np.abs(poses[:, :3, :3] - poses[0, :3, :3]).max() < 1e-3
    assert rig.state is State.IDLE
    assert poses[-1, 1, 3] - poses[0, 1, 3] < 0.315
    assert rig.send(TWIST, -ALONG_Y) is None
    assert rig.violations == []


def test_a_twist_turns_the_tool_about_its_point(rig):
    start = rig.now
    rig.stream(lambda _: [0, 0, 0, 0.3, 0, 0], 1.5, topic=TWIST)
    _, poses = tool_path(rig, start)
    turn = Rotation.from_matrix(poses[-1, :3, :3] @ poses[-51, :3, :3].T).as_rotvec()
    np.testing.assert_allclose(turn, [0.15, 0, 0], atol=2e-3)
    assert np.ptp(poses[:, :3, 3], axis=0).max() < 1e-4


@pytest.mark.parametrize("speed", [0.2, 5.0])
def test_at_the_end_of_its_reach_the_tool_slows_on_its_line_and_comes_back_at_once(rig, speed):
    start = rig.now
    out = np.array([1.0, 0, 0.3, 0, 0, 0])
    rig.stream(lambda _: speed * out, 4.0, rate=25, topic=TWIST)
    assert rig.supervisor.report.status is Status.OUT_OF_REACH
    assert abs(rig.q[2]) < 0.2
    furthest = rig.pose[0, 3]
    rig.stream(lambda _: -0.1 * out, 0.6, topic=TWIST)
    assert rig.pose[0, 3] < furthest - 0.002
    assert off_line(tool_path(rig, start)[1][:, :3, 3], out[:3]) < 1e-3
    assert rig.violations == []


@pytest.mark.parametrize("then", [1e-5 * ALONG_Y, -0.1 * ALONG_Y, [0.01, 0, 0, 0, 0, 0]])
def test_a_much_slower_twist_sheds_the_speed_as_quickly_as_none(then):
    furthest = []
    for twist in (np.zeros(6), then):
        rig = Rig(UR, UR_READY)
        rig.stream(lambda t, twist=twist: 2 * ALONG_Y if t < 0.8 else twist, 1.7, topic=TWIST)
        furthest.append(tool_path(rig, 0)[1][:, 1, 3].max())
        assert max(len(times) for _, times, _ in rig.commands) < 100
    assert furthest[1] < furthest[0] + 0.003
    velocity = rig.chain.jacobian(rig.q) @ rig.sim.v
    np.testing.assert_allclose(velocity, then, atol=3e-4)


def test_a_zero_twist_that_takes_over_stops_the_arm(rig):
    rig.follow(rig.chain.fk(UR_READY + 1.5 * PAN))
    rig.run(0.35)
    rig.stream(lambda _: np.zeros(6), 1.5, topic=TWIST)
    assert rig.q[0] < 0.5
    assert not rig.sim.v.any()


def test_a_slow_twist_is_exact_whatever_a_poses_tolerance():
    rig = Rig(UR, UR_READY, tolerance=parse_tolerance(1e-3, 1e-2, tolerance=[0.005] * 3 + [1] * 3))
    rig.stream(lambda _: 0.05 * ALONG_Y, 0.6, topic=TWIST)
    np.testing.assert_allclose(rig.chain.jacobian(rig.q) @ rig.sim.v, 0.05 * ALONG_Y, atol=1e-4)


def test_a_twist_bends_a_straight_arm_or_says_why_it_cannot():
    for sign in (1, -1):
        rig = Rig(UR, [0, -np.pi / 2, 0, 0, 1, 0])
        top = rig.pose[2, 3]
        rig.stream(lambda _, sign=sign: [0, 0, 0.05 * sign, 0, 0, 0], 1.5, topic=TWIST)
        assert (
            rig.supervisor.report.status is Status.OUT_OF_REACH
            if sign > 0
            else rig.pose[2, 3] < top - 0.02
        )


def test_a_twist_stops_short_of_an_obstacle_on_its_line():
    rig = Cluttered(UR5, {"wall": ((1.0, 0.005, 1.0), pose_at(0.7, 0.35, 0.4))})
    start = rig.now
    rig.stream(lambda _: [0.05, 0.15, 0, 0, 0, 0], 2.5, rate=25, topic=TWIST)
    assert rig.supervisor.report.status is Status.PATH_BLOCKED
    assert "'wall'" in rig.supervisor.report.message
    points = tool_path(rig, start, UR5)[1][:, :3, 3]
    assert off_line(points, [0.05, 0.15, 0]) < 1e-3
    assert points[-1, 1] > 0.24
    rig.commands = rig.commands[-3:]
    assert rig.collisions() == 0


@pytest.mark.skipif(SO101 is None, reason="needs IK_NODE_ROBOTS")
def test_five_joints_follow_the_linear_part_of_a_twist():
    rig = Rig(SO101, [0, -0.3, 0.3, 0.4, 0])
    start = rig.now
    rig.stream(lambda _: ALONG_Y / 2, 2.0, topic=TWIST)
    points = tool_path(rig, start, SO101)[1][:, :3, 3]
    assert off_line(points, ALONG_Y[:3]) < 1e-3
    assert points[-1, 1] - points[-101, 1] == pytest.approx(0.05, rel=0.02)


def test_jogged_joints_keep_their_ratio_up_to_a_limit(rig):
    velocity = np.array([np.nan, 0, 0.8, 0.2, np.nan, 0])
    rig.stream(lambda _: velocity, 1.0, topic=JOINT_VELOCITIES)
    np.testing.assert_allclose(rig.sim.v, np.nan_to_num(velocity), atol=1e-3)
    rig.stream(lambda _: 10 * velocity, 2.0, topic=JOINT_VELOCITIES)
    moved = rig.history()[1] - UR_READY
    np.testing.assert_allclose(moved, np.outer(moved[:, 2], [0, 0, 1, 0.25, 0, 0]), atol=1e-4)
    assert rig.q[2] > rig.chain.upper[2] - 0.02
    assert "'elbow_joint'" in rig.supervisor.report.message
    assert rig.violations == []


def test_a_gripper_is_jogged_too():
    rig = with_gripper()
    rig.stream(lambda _: [np.nan] * 7 + [0.02], 1.0, topic=JOINT_VELOCITIES)
    rig.settle()
    assert rig.sim.q[7] == pytest.approx(0.02, abs=0.004)
    assert (rig.q == HOMES[PANDA]).all()


def test_only_velocities_outlast_target_timeout():
    for topic, values in ((TWIST, ALONG_Y), (JOINT_POSITIONS, UR_READY + 0.4 * PAN)):
        rig = Rig(UR, UR_READY, target_timeout=0.05)
        rig.stream(lambda _, values=values: values, 0.2, topic=topic)
        rig.settle()
        assert rig.state is (State.IDLE if topic == TWIST else State.HALTED)


def test_a_twist_does_not_send_again_the_brake_that_it_finds_running(rig):
    rig.go(UR_READY + 2 * PAN)
    rig.run(0.8)
    rig.stop()
    rig.resume()
    sent = rig.sent
    assert rig.send(TWIST, ALONG_Y / 10) is None
    assert rig.sent == sent
