"""Leader arms and timed chunks."""

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.states import State
from ik_node.motion.streams.streams import JOINT_POSITIONS, PATH, POSE, TRAJECTORY
from support.cluttered import HOMES
from support.following import circle
from support.inputs import PAN, tool_path, with_gripper
from support.rig import UR, UR_READY, Rig
from support.robots import PANDA


def test_a_leader_is_joined_and_followed_closely():
    rig = Rig(UR, UR_READY, step=0.002)
    start = rig.now

    def leader(t):
        return UR_READY + 0.2 + np.multiply.outer(np.sin(1.5 * t), np.linspace(0.1, 0.3, 6))

    rig.stream(leader, 3.0, topic=JOINT_POSITIONS)
    times, positions = rig.history(start + 1.5)
    errors = {lag: np.abs(positions - leader(times - start - lag / 1e3)).max() for lag in range(60)}
    assert min(errors, key=errors.get) <= 30
    assert min(errors.values()) < 0.005
    assert rig.violations == []
    assert rig.jump < 1e-4


def test_a_leader_that_begins_or_leaps_too_far_is_refused_by_name(rig):
    refusal = rig.send(JOINT_POSITIONS, UR_READY + 0.6 * np.eye(6)[2])
    assert refusal.status is Status.TOO_FAR
    assert "'elbow_joint'" in refusal.message
    assert rig.sent == 0
    assert rig.state is State.IDLE
    rig.stream(lambda t: UR_READY + 2 * t * PAN, 0.5, topic=JOINT_POSITIONS)  # it runs far ahead
    assert "leaps" in rig.send(JOINT_POSITIONS, UR_READY + 1.6 * PAN).message
    rig.settle()
    np.testing.assert_allclose(rig.q, UR_READY + 0.96 * PAN, atol=1e-9)


def test_a_leader_may_name_a_gripper_or_only_some_joints_or_pass_a_limit():
    rig = with_gripper()
    only = np.full(8, np.nan)
    rig.send(JOINT_POSITIONS, np.where(np.arange(8) == 7, 0.03, only))
    rig.stream(lambda t: np.where(np.arange(8) == 3, -2.2 - t, only), 1.1, topic=JOINT_POSITIONS)
    rig.settle()
    expected = [*np.where(np.arange(7) == 3, rig.chain.lower[3], HOMES[PANDA]), 0.03]
    np.testing.assert_allclose(rig.sim.q, expected, atol=2e-4)
    assert rig.supervisor.report.status is Status.JOINT_LIMITS
    assert rig.violations == []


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
    assert rig.violations == []
    assert rig.jump < 1e-4
    assert rig.supervisor.report.status is Status.OK


@pytest.mark.parametrize("topic", [TRAJECTORY, PATH])
@pytest.mark.parametrize(("every", "noise"), [(1, 1e-4), (2, 0.0), (10, 0.0)])
def test_the_nodes_own_recording_is_replayed_as_it_was(rig, topic, every, noise):
    """It is at the limits nearly all the time, and turns back at full speed."""
    recorder = Rig(UR, UR_READY)
    start = recorder.now
    recorder.go(UR_READY + np.array([1.2, 0.3, -0.5, 0.4, 0.2, 1]))
    recorder.run(1.0)
    recorder.go(UR_READY - 0.3)
    recorder.run(2.5)
    times, rows = recorder.history(start)
    measured = rows + np.random.default_rng(0).normal(0, noise, rows.shape)
    values = measured if topic == TRAJECTORY else rig.chain.fk(measured)[:, None]
    assert rig.send(topic, values[::every], times[::every]) is None
    while rig.now < times[-1]:
        rig.run(0.01)
        assert rig.supervisor.report.ok
    errors = tool_path(rig, start)[1][: len(times)] - tool_path(recorder, start)[1]
    assert np.linalg.norm(errors[:, :3, 3], axis=1).max() < (1e-3 if every < 10 else 4e-3)


def test_the_tool_keeps_to_a_chunk_while_the_node_stalls(rig):
    path = circle(rig.pose, 0.2)
    start = rig.now
    stamps = np.linspace(0, 3, 61)
    rig.send(PATH, [path(t)[None] for t in stamps], start + stamps)
    rig.run(1.3)
    for _ in range(3):
        rig.pause(0.2)
        rig.run(0.23)
    times, poses = tool_path(rig, start + 1.3)
    meant = np.array([path(t + 1.3) for t in times])
    assert np.abs(poses - meant).max() < 2e-4


def test_a_chunk_that_stops_abruptly_is_not_overshot(rig):
    times = np.linspace(0, 2, 41)
    rig.send(
        TRAJECTORY, UR_READY + np.outer(np.clip(times - 0.5, 0, 1), 0.2 * PAN), rig.now + times
    )
    rig.settle()
    assert -1e-4 < rig.history()[1][:, 0].min() < rig.history()[1][:, 0].max() < 0.201


def test_a_new_chunk_replaces_the_old_from_its_first_stamp_on(rig):
    start = rig.now
    rig.send(TRAJECTORY, [UR_READY + 0.3 * t * PAN for t in range(4)], start + np.arange(4.0))
    rig.run(0.5)
    back = np.array([1.4, 2.4, 2.9])
    rig.send(TRAJECTORY, [UR_READY + q * PAN for q in (0.42, 0.2, 0.2)], start + back)
    rig.settle()
    times, positions = rig.history(start)
    met = np.interp([1.0, *back], times - start, positions[:, 0])
    np.testing.assert_allclose(met, [0.3, 0.42, 0.2, 0.2], atol=3e-3)
    assert rig.violations == []


def test_a_chunk_that_is_too_fast_is_followed_within_the_limits_and_reported(rig):
    rig.send(TRAJECTORY, [UR_READY, UR_READY + 2 * PAN], rig.now + np.array([-1e-3, 1.0]))
    rig.run(0.8)
    assert rig.supervisor.report.status is Status.JOINT_LIMITS
    assert "too fast" in rig.supervisor.report.message
    rig.settle()
    np.testing.assert_allclose(rig.q, UR_READY + 2 * PAN, atol=1e-9)
    assert rig.violations == []
    assert rig.history()[1][:, 0].max() < 2 + 1e-6


def test_a_chunk_that_begins_far_away_or_is_over_is_refused(rig):
    far = UR_READY + 0.7 * PAN
    times = rig.now + np.array([0.1, 0.5])
    assert rig.send(TRAJECTORY, [far, UR_READY], times).status is Status.TOO_FAR
    assert rig.send(PATH, [rig.chain.fk(far)[None]] * 2, times).status is Status.TOO_FAR
    assert rig.send(TRAJECTORY, [UR_READY] * 2, times - 1).status is Status.STALE_TARGET
    assert rig.sent == 0
    assert rig.send(TRAJECTORY, [far + PAN, UR_READY], rig.now + np.array([-0.01, 2])) is None
    rig.settle()
    assert np.abs(rig.history()[1] - UR_READY).max() < 1e-9  # the past is skipped


def test_a_chunk_moves_a_gripper_on_time_up_to_its_last_point():
    rig = with_gripper()
    shares = np.linspace(0, 1, 21)
    rows = [[*HOMES[PANDA] + 0.3 * share, 0.03 * (share > 0.92)] for share in shares]
    rig.send(TRAJECTORY, rows, rig.now - 0.001 + shares)
    rig.run(0.8)
    assert rig.sim.q[7] < 1e-4
    rig.settle()
    np.testing.assert_allclose(rig.sim.q, rows[-1], atol=1e-9)


def test_chunks_for_the_far_future_do_not_pile_up():
    rig = Rig(UR, UR_READY)
    targets = np.tile(UR_READY, (1000, 1))
    refusals = [rig.send(TRAJECTORY, targets, 10 * i + np.linspace(1, 9, 1000)) for i in range(11)]
    assert not any(refusals[:10])
    assert refusals[10].status is Status.INVALID_REQUEST
