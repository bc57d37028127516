"""Twists, jogging, leader arms and chunks; whose turn it is; the deadman; sliding."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import Solver, Status
from ik_node.motion.states import State
from ik_node.motion.streams import JOINT_POSITIONS, JOINT_VELOCITIES, PATH, POSE, TRAJECTORY, TWIST
from ik_node.solver.tolerance import parse_tolerance
from support.cluttered import HOMES, Cluttered
from support.collision_judge import pose_at
from support.following import SO101, circle, shifted, wild_hand
from support.judge import Judge
from support.rig import UR, UR_READY, Rig
from support.robots import PANDA, UR5

ALONG_Y = np.array([0, 0.1, 0, 0, 0, 0])
PAN = np.eye(6)[0]
FINGER = "panda_finger_joint1"


def tool_path(rig, since, model=UR):
    """The times from then on, and the tool's poses by Pinocchio."""
    (times, postures), judge = rig.history(since), Judge.of(model)
    return times - since, np.array([judge.fk(q[: rig.arm.n]) for q in postures])


def off_line(points, direction):
    moved, unit = points - points[0], direction / np.linalg.norm(direction)
    return np.linalg.norm(np.cross(moved, unit), axis=1).max()


def with_gripper(**options):
    joints = [*PANDA.chain().joint_names, FINGER]
    return Rig(PANDA, HOMES[PANDA], joints=joints, **options)


# Velocities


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
    assert rig.state is State.IDLE and poses[-1, 1, 3] - poses[0, 1, 3] < 0.315
    assert rig.send(TWIST, -ALONG_Y) is None and rig.violations == []


def test_a_twist_turns_the_tool_about_its_point(rig):
    start = rig.now
    rig.stream(lambda _: [0, 0, 0, 0.3, 0, 0], 1.5, topic=TWIST)
    _, poses = tool_path(rig, start)
    turn = Rotation.from_matrix(poses[-1, :3, :3] @ poses[-51, :3, :3].T).as_rotvec()
    np.testing.assert_allclose(turn, [0.15, 0, 0], atol=2e-3)
    assert np.ptp(poses[:, :3, 3], axis=0).max() < 1e-4


@pytest.mark.parametrize("speed", [0.2, 5.0])
def test_at_the_end_of_its_reach_the_tool_slows_on_its_line_and_comes_back_at_once(rig, speed):
    start, out = rig.now, np.array([1.0, 0, 0.3, 0, 0, 0])
    rig.stream(lambda _: speed * out, 4.0, rate=25, topic=TWIST)
    assert rig.supervisor.status is Status.OUT_OF_REACH and abs(rig.q[2]) < 0.2
    furthest = rig.pose[0, 3]
    rig.stream(lambda _: -0.1 * out, 0.6, topic=TWIST)
    assert rig.pose[0, 3] < furthest - 0.002
    assert off_line(tool_path(rig, start)[1][:, :3, 3], out[:3]) < 1e-3 and rig.violations == []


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
    assert rig.q[0] < 0.5 and not rig.sim.v.any()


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
            rig.supervisor.status is Status.OUT_OF_REACH
            if sign > 0
            else rig.pose[2, 3] < top - 0.02
        )


def test_a_twist_stops_short_of_an_obstacle_on_its_line():
    rig = Cluttered(UR5, {"wall": ((1.0, 0.005, 1.0), pose_at(0.7, 0.35, 0.4))})
    start = rig.now
    rig.stream(lambda _: [0.05, 0.15, 0, 0, 0, 0], 2.5, rate=25, topic=TWIST)
    assert rig.supervisor.status is Status.PATH_BLOCKED and "'wall'" in rig.supervisor.message
    points = tool_path(rig, start, UR5)[1][:, :3, 3]
    assert off_line(points, [0.05, 0.15, 0]) < 1e-3 and points[-1, 1] > 0.24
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
    assert rig.q[2] > rig.chain.upper[2] - 0.02 and "'elbow_joint'" in rig.supervisor.message
    assert rig.violations == []


def test_a_gripper_is_jogged_too():
    rig = with_gripper()
    rig.stream(lambda _: [np.nan] * 7 + [0.02], 1.0, topic=JOINT_VELOCITIES)
    rig.settle()
    assert rig.sim.q[7] == pytest.approx(0.02, abs=0.004) and (rig.q == HOMES[PANDA]).all()


def test_only_velocities_outlast_target_timeout():
    for topic, values in ((TWIST, ALONG_Y), (JOINT_POSITIONS, UR_READY + 0.4 * PAN)):
        rig = Rig(UR, UR_READY, target_timeout=0.05)
        rig.stream(lambda _, values=values: values, 0.2, topic=topic)
        rig.settle()
        assert rig.state is (State.IDLE if topic == TWIST else State.HALTED)


# A leader arm


def test_a_leader_is_joined_and_followed_closely():
    rig = Rig(UR, UR_READY, step=0.002)
    start = rig.now

    def leader(t):
        return UR_READY + 0.2 + np.multiply.outer(np.sin(1.5 * t), np.linspace(0.1, 0.3, 6))

    rig.stream(leader, 3.0, topic=JOINT_POSITIONS)
    times, postures = rig.history(start + 1.5)
    errors = {lag: np.abs(postures - leader(times - start - lag / 1e3)).max() for lag in range(60)}
    assert min(errors, key=errors.get) <= 30 and min(errors.values()) < 0.005
    assert rig.violations == [] and rig.jump < 1e-4


def test_a_leader_that_begins_or_leaps_too_far_is_refused_by_name(rig):
    refusal = rig.send(JOINT_POSITIONS, UR_READY + 0.6 * np.eye(6)[2])
    assert refusal.status is Status.TOO_FAR and "'elbow_joint'" in refusal.message
    assert rig.sent == 0 and rig.state is State.IDLE
    rig.stream(lambda t: UR_READY + 2 * t * PAN, 0.5, topic=JOINT_POSITIONS)  # it runs far ahead
    assert "leaps" in rig.send(JOINT_POSITIONS, UR_READY + 1.6 * PAN).message
    rig.settle()
    np.testing.assert_allclose(rig.q, UR_READY + 0.96 * PAN, atol=1e-9)


def test_a_leader_may_name_a_gripper_or_only_some_joints_or_pass_a_limit():
    rig, only = with_gripper(), np.full(8, np.nan)
    rig.send(JOINT_POSITIONS, np.where(np.arange(8) == 7, 0.03, only))
    rig.stream(lambda t: np.where(np.arange(8) == 3, -2.2 - t, only), 1.1, topic=JOINT_POSITIONS)
    rig.settle()
    expected = [*np.where(np.arange(7) == 3, rig.chain.lower[3], HOMES[PANDA]), 0.03]
    np.testing.assert_allclose(rig.sim.q, expected, atol=2e-4)
    assert rig.supervisor.status is Status.JOINT_LIMITS and rig.violations == []


@pytest.mark.parametrize("topic", [POSE, JOINT_POSITIONS])
def test_the_filter_takes_out_a_tremor_and_still_ends_at_the_target(topic):
    swings = []
    for cutoff in (0.0, 1.0):
        rig = Rig(UR, UR_READY, target_filter_cutoff=cutoff)

        def shaky(t, rig=rig):
            q = UR_READY + PAN * 0.004 * np.sin(2 * np.pi * 4 * t)
            return q if topic == JOINT_POSITIONS else rig.chain.fk(q)[None]

        rig.stream(shaky, 1.58, topic=topic)
        swings.append(np.ptp(rig.history(rig.now - 0.7)[1][:, 0]))
        rig.settle()
        assert rig.q[0] == pytest.approx(0.004 * np.sin(2 * np.pi * 4 * 1.56), abs=3e-5)
    assert swings[1] < swings[0] / 3


# Chunks


def play(rig, topic, value_at, seconds, points=21):
    """A second's worth, ten times a second. Returns when that began, and the last stamp."""
    start = rig.now
    for _ in range(round(10 * seconds)):
        times = rig.now - 0.03 + np.linspace(0, 1, points)
        assert rig.send(topic, [value_at(time - start) for time in times], times) is None
        rig.run(0.1)
    return start, times[-1] - start


def test_a_path_is_met_at_its_own_stamps_and_ends_at_rest():
    rig = Rig(UR, UR_READY, step=0.002)
    path = circle(rig.pose)
    start, last = play(rig, PATH, lambda t: path(t)[None], 2.0)
    rig.settle()
    times, poses = tool_path(rig, start)
    errors = [np.linalg.norm((T - path(t))[:3, 3]) for t, T in zip(times, poses, strict=True)]
    assert np.max(errors, where=(times > 0.6) & (times < last - 0.2), initial=0) < 5e-4
    np.testing.assert_allclose(poses[-1], path(last), atol=2e-5)
    assert rig.violations == [] and rig.jump < 1e-4 and rig.supervisor.status is Status.OK


def test_a_new_chunk_replaces_the_old_from_its_first_stamp_on(rig):
    start = rig.now
    rig.send(TRAJECTORY, [UR_READY + 0.3 * t * PAN for t in range(4)], start + np.arange(4.0))
    rig.run(0.5)
    back = np.array([1.4, 2.4, 2.9])
    rig.send(TRAJECTORY, [UR_READY + q * PAN for q in (0.42, 0.2, 0.2)], start + back)
    rig.settle()
    times, postures = rig.history(start)
    met = np.interp([1.0, *back], times - start, postures[:, 0])
    np.testing.assert_allclose(met, [0.3, 0.42, 0.2, 0.2], atol=3e-3)
    assert rig.violations == []


def test_a_chunk_that_is_too_fast_is_followed_within_the_limits_and_reported(rig):
    rig.send(TRAJECTORY, [UR_READY, UR_READY + 2 * PAN], rig.now + np.array([-1e-3, 1.0]))
    rig.run(0.8)
    assert rig.supervisor.status is Status.JOINT_LIMITS and "too fast" in rig.supervisor.message
    rig.settle()
    np.testing.assert_allclose(rig.q, UR_READY + 2 * PAN, atol=1e-9)
    assert rig.violations == [] and rig.history()[1][:, 0].max() < 2 + 1e-6


def test_a_chunk_that_begins_far_away_or_is_over_is_refused(rig):
    far, times = UR_READY + 0.7 * PAN, rig.now + np.array([0.1, 0.5])
    assert rig.send(TRAJECTORY, [far, UR_READY], times).status is Status.TOO_FAR
    assert rig.send(PATH, [rig.chain.fk(far)[None]] * 2, times).status is Status.TOO_FAR
    assert rig.send(TRAJECTORY, [UR_READY] * 2, times - 1).status is Status.STALE_TARGET
    assert rig.sent == 0
    assert rig.send(TRAJECTORY, [far + PAN, UR_READY], rig.now + np.array([-0.01, 2])) is None
    rig.settle()
    assert np.abs(rig.history()[1] - UR_READY).max() < 1e-9  # the past is skipped


def test_a_chunk_moves_a_gripper_on_time_up_to_its_last_point():
    rig, shares = with_gripper(), np.linspace(0, 1, 21)
    rows = [[*HOMES[PANDA] + 0.3 * share, 0.03 * (share > 0.92)] for share in shares]
    rig.send(TRAJECTORY, rows, rig.now - 0.001 + shares)
    rig.run(0.8)
    assert rig.sim.q[7] < 1e-4
    rig.settle()
    np.testing.assert_allclose(rig.sim.q, rows[-1], atol=1e-9)


# Whose turn it is


@pytest.mark.parametrize("freed_by", ["silence", "resume"])
def test_a_refused_input_does_not_seize_the_arm(rig, freed_by):
    for i in range(40):
        assert i >= 10 or rig.send(TWIST, ALONG_Y) is None
        assert rig.send(JOINT_POSITIONS, UR_READY).status is Status.BUSY
        rig.run(0.02)
    rig.run(0.31) if freed_by == "silence" else rig.supervisor.resume()
    assert rig.send(JOINT_POSITIONS, UR_READY) is None
    assert rig.follow(rig.pose).status is Status.BUSY


def test_a_pause_of_the_node_is_no_silence_of_either_input(rig):
    rig.send(TWIST, ALONG_Y)
    rig.send(JOINT_POSITIONS, UR_READY)
    rig.pause(0.5)
    assert rig.send(JOINT_POSITIONS, UR_READY).status is Status.BUSY


# The deadman


def held_stream(rig, topic, value_at, seconds, held=True):
    for i in range(round(50 * seconds)):
        if held is not None:
            rig.deadman(held)
        refusal = rig.send(topic, value_at(i / 50))
        rig.run(0.02)
    return refusal


@pytest.mark.parametrize("silent", [False, True])
def test_the_deadman_brakes_like_a_stop_and_is_no_halt(silent):
    ends = []
    for how in ("stop", "deadman"):
        rig = Rig(UR, UR_READY, deadman_topic="deadman")
        assert held_stream(rig, TWIST, lambda _: ALONG_Y, 0.1, None).status is Status.STOPPED
        held_stream(rig, TWIST, lambda _: ALONG_Y, 0.6)
        held_stream(rig, TWIST, lambda _: ALONG_Y, 0.1 * silent + 0.02, None if silent else True)
        if how == "stop":
            rig.stop()
        held_stream(rig, TWIST, lambda _: ALONG_Y, 0.6, None if silent else False)
        ends.append(rig.pose[1, 3])
    assert ends[1] <= ends[0] + 1e-4 and rig.state is State.IDLE
    assert held_stream(rig, TWIST, lambda _: ALONG_Y, 0.3) is None and rig.pose[1, 3] > ends[1]


def test_each_press_begins_a_new_stream_which_must_begin_near_the_arm():
    rig = with_gripper(deadman_topic="deadman")
    far = rig.chain.fk(HOMES[PANDA] + np.eye(7)[0] * 1.5)[None]
    held_stream(rig, TWIST, lambda _: np.zeros(6), 0.02)  # which is no start of the poses
    for _ in range(20):
        rig.deadman(True)
        rig.run(0.02)
    assert held_stream(rig, POSE, lambda _: far, 0.1).status is Status.TOO_FAR and rig.sent == 0
    assert held_stream(rig, POSE, lambda _: rig.pose[None], 0.02) is None
    assert held_stream(rig, POSE, lambda _: far, 0.3) is None
    rig.deadman(False)
    with pytest.raises(Exception, match="deadman"):
        rig.settle()
        rig.supervisor.set_joint_targets({FINGER: 0.02})
    rest = rig.q
    assert held_stream(rig, POSE, lambda _: far, 0.2).status is Status.TOO_FAR
    assert (rig.q == rest).all() and rest[0] < 0.5


def test_the_deadman_stops_a_gripper_but_no_goal():
    rig = with_gripper(deadman_topic="deadman")
    goal = rig.go(HOMES[PANDA] + 0.4)
    rig.deadman(True)
    rig.supervisor.set_joint_targets({FINGER: 0.04})
    rig.run(0.1)
    rig.deadman(False)
    rig.settle()
    assert goal.outcome[0] is Status.OK and 0 < rig.sim.q[7] < 0.02


def test_joint_targets_that_are_not_yet_sent_end_with_the_deadman():
    rig = with_gripper(deadman_topic="deadman")
    rig.deadman(True)
    rig.supervisor.set_joint_targets({FINGER: 0.04})
    rig.deadman(False)
    rig.run(0.3)
    assert rig.sent == 0


# Sliding


@pytest.mark.parametrize("topic", [POSE, TWIST, JOINT_POSITIONS])
def test_a_hand_that_is_dragged_into_the_table_glides_along_it(topic):
    top = UR5.chain().fk(UR_READY)[2, 3] - 0.03
    table = {"table": ((0.5, 1.2, 0.02), pose_at(0.65, 0.2, top - 0.01))}
    rig = Cluttered(UR5, table, on_contact="slide")
    home, start = rig.pose, rig.now

    def value_at(t):
        pose = shifted(home, 0, 0.1 * t, -min(0.05 * t, 0.06))
        if topic == JOINT_POSITIONS:
            return Solver(rig.chain).solve(pose, rig.q).q
        return [0, 0.1, -0.05, 0, 0, 0] if topic == TWIST else pose[None]

    rig.stream(value_at, 2.5, topic=topic)
    assert rig.supervisor.status is Status.PATH_BLOCKED and "slides" in rig.supervisor.message
    points = tool_path(rig, start, UR5)[1][:, :3, 3]
    assert points[-1, 1] - points[-101, 1] > 0.09 and points[-1, 2] < top + 0.01
    rig.commands = rig.commands[::10]
    assert rig.collisions() == 0 and rig.violations == []


@pytest.mark.skipif(SO101 is None, reason="needs IK_NODE_ROBOTS")
@pytest.mark.parametrize("seed", [0, 1])
def test_a_short_arm_comes_back_from_wild_strokes(seed):
    rig, errors = wild_hand(seed, strokes=2)
    assert errors.max() < 1e-3 and rig.violations == []
