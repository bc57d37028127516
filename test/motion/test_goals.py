import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.outcome import Outcome
from ik_node.motion.states import State
from support.following import shifted
from support.judge import Judge
from support.motion_judge import interpolated
from support.rig import POOR, UR, UR_READY, Rig, has_arrived

FAR = UR_READY + np.eye(6)[0] * 2


def top_speed(rig, since):
    times, positions = rig.history(since)
    return np.abs(np.diff(positions[:, 0]) / np.diff(times)).max()


def test_the_arm_arrives_as_pinocchio_sees_it(rig):
    target = Judge.of(UR).fk(UR_READY + 0.4)
    goal = rig.go(target)
    assert rig.state is State.MOVING
    assert goal.outcome is None
    rig.settle()
    assert has_arrived(goal)
    assert goal.share_done == 1
    assert max(Judge.of(UR).errors(rig.q, target)) <= 1e-5


def test_a_new_goal_takes_over_without_stopping(rig):
    first = rig.go(FAR)
    rig.run(1.0)
    start = rig.now
    speed = rig.sim.v[0]
    second = rig.go(FAR + 0.5)
    rig.run(0.5)
    assert np.diff(rig.history(start)[1][:, 0]).min() / 0.01 > 0.95 * speed
    rig.settle()
    assert (first.outcome.status, second.outcome.status) == (Status.PREEMPTED, Status.OK)


def test_the_same_goal_again_does_not_restart_the_motion(rig):
    target = rig.chain.fk(FAR)
    for _ in range(5):
        goal = rig.go(target)
        rig.run(0.2)
    rig.settle()
    assert rig.sent == 1
    assert goal.outcome.status is Status.OK


def test_a_refused_goal_leaves_the_running_one_alone(rig):
    running = rig.go(FAR)
    rig.run(0.5)
    assert rig.go(shifted(rig.pose, 5)).outcome.status is Status.OUT_OF_REACH
    rig.settle()
    assert running.outcome.status is Status.OK
    assert rig.sent == 1


@pytest.mark.parametrize(
    ("goal", "options", "status", "cause"),
    [
        ({"wrist_3_joint": 3.3}, {}, Status.TOO_FAR, "'wrist_3_joint' would turn 3.300"),
        ({"elbow_joint": 1.0}, {"max_joint_travel": 0.5}, Status.TOO_FAR, "elbow_joint"),
        ({"elbow_joint": 3.2}, {}, Status.JOINT_LIMITS, "elbow_joint"),
        ({"elbow": 1.0}, {}, Status.INVALID_REQUEST, "did you mean 'elbow_joint'"),
    ],
)
def test_a_surprising_goal_is_refused(rig, goal, options, status, cause):
    outcome = rig.go(goal, **options).outcome
    assert outcome[0] is status
    assert cause in outcome[1]
    assert rig.sent == 0


def test_a_goal_that_would_take_hours_is_refused():
    rig = Rig(UR, UR_READY)
    rig.arm.limits.velocity[0] = 1e-4  # 2 rad then take over 5 h, more than Ruckig will time
    outcome = rig.go(FAR).outcome
    assert outcome[0] is Status.TOO_FAR
    assert "timed" in outcome[1]
    assert rig.sent == 0


def test_an_approximate_move_goes_as_near_as_it_can(rig):
    target = shifted(rig.pose, 0.5)
    goal = rig.go(target, allow_approximate=True)
    rig.settle()
    assert goal.outcome.status is Status.OUT_OF_REACH
    assert 0.01 < goal.errors[0] < 0.25 and 0 < rig.q[2] < 0.1  # the elbow, all but straight


def test_an_approximate_move_does_not_chase_a_pose_in_millimetres(rig):
    goal = rig.go(shifted(rig.pose, 400), allow_approximate=True)
    assert goal.outcome.status is Status.OUT_OF_REACH
    assert rig.sent == 0


def test_an_arm_that_sags_past_correction_aborts_with_the_measured_error():
    rig = Rig(UR, UR_READY, sag=0.15)
    target = rig.chain.fk(UR_READY + 0.3)
    goal = rig.go(target)
    rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "goal_tolerance" in goal.outcome.message
    assert goal.errors == pytest.approx(Judge.of(UR).errors(rig.q, target), abs=1e-9)


def test_a_goal_has_its_own_velocity_scale(rig):
    rig.go(FAR, velocity_scale=0.1)
    rig.configure(velocity_scale=0.2)
    rig.settle()
    assert top_speed(rig, 0) == pytest.approx(0.1 * rig.arm.limits.velocity[0], rel=0.03)


@pytest.mark.parametrize("scale", [0.1, 0.5])
def test_velocity_scale_may_change_in_mid_motion(rig, scale):
    goal = rig.go(UR_READY + np.eye(6)[0] * 3)
    rig.run(0.6)
    rig.speed_limit = max(scale, 0.3) * rig.arm.limits.velocity
    rig.configure(velocity_scale=scale)
    changed = rig.now
    rig.settle()
    expected = scale * rig.arm.limits.velocity[0]
    assert top_speed(rig, changed + 0.5) == pytest.approx(expected, rel=0.03)
    assert goal.outcome.status is Status.OK


@pytest.mark.parametrize("how", ["goal", "line", "stream"])
def test_the_tool_keeps_to_its_cap(how):
    rig = Rig(UR, UR_READY, max_tool_speed=0.1)
    target = shifted(rig.pose, -0.1, 0.3)
    if how == "stream":
        rig.follow(target)
    else:
        rig.go(target, straight_line=how == "line")
    rig.settle()
    points = np.array([rig.chain.fk(q)[:3, 3] for q in rig.history()[1]])
    assert 0.08 < np.linalg.norm(np.diff(points, axis=0), axis=1).max() / 0.01 <= 0.102
    np.testing.assert_allclose(rig.pose, target, atol=1e-4)


@pytest.mark.parametrize("speed", [1.0, 0.2])
@pytest.mark.parametrize("state_rate", [25, 500])
def test_a_poor_arm_arrives_after_a_takeover(state_rate, speed):
    rig = Rig(UR, UR_READY, step=0.002, state_rate=state_rate, speed=speed, **POOR)
    rig.go(UR_READY - 0.6)
    rig.run(0.6)
    goal = rig.go(UR_READY + 0.2)
    rig.settle()
    assert goal.outcome.status is Status.OK
    np.testing.assert_allclose(rig.q, UR_READY + 0.2, atol=0.005)


def test_nothing_moves_without_joint_states_or_a_listener(rig):
    rig.wires.listening = False
    assert rig.go(FAR).outcome == Outcome(Status.NOT_READY, "nobody listens")
    rig.wires.listening = True
    rig.reporting = False
    rig.run(0.6)
    status, message, *_ = rig.go(FAR).outcome
    assert status is Status.NOT_READY
    assert "'wrist_3_joint'" in message
    assert rig.sent == 0


def test_an_arm_that_something_else_is_moving_is_left_alone(rig):
    for _ in range(30):
        rig.sim.controller.hold(rig.q + 0.005)
        rig.run(0.01)
    assert rig.go(FAR).outcome.status is Status.BUSY
    assert rig.sent == 0


def test_a_joint_past_its_limit_may_only_come_back():
    start = UR_READY.copy()
    start[2] = 3.3
    rig = Rig(UR, start)
    rig.go({"elbow_joint": 2.5})
    rig.settle()
    assert interpolated(*rig.commands[0][1:])[:, 0, 2].max() <= 3.3 + 1e-9
    assert rig.q[2] == 2.5
    assert rig.violations == []


def slow_worker(rig, seconds, meanwhile=lambda: None):
    def worker(job):
        result = job()
        meanwhile()
        rig.run(seconds)
        return result

    return worker


@pytest.mark.parametrize("seconds", [0.05, 0.3, 3.0])
def test_a_plan_from_a_worker_joins_the_motion_that_went_on_meanwhile(rig, seconds):
    rig.go(FAR)
    rig.run(0.3)
    goal = rig.go(UR_READY - 0.3, worker=slow_worker(rig, seconds))
    rig.settle()
    assert goal.outcome.status is Status.OK
    np.testing.assert_allclose(rig.q, UR_READY - 0.3)


def test_a_plan_that_is_overtaken_is_dropped(rig):
    assert rig.go(FAR, worker=slow_worker(rig, 0.1, rig.stop)).outcome.status is Status.STOPPED
    assert rig.sent == 0
    newer = slow_worker(rig, 0.1, lambda: rig.go(UR_READY + 0.1))
    assert rig.go(FAR, worker=newer).outcome.status is Status.PREEMPTED
    ticket = rig.supervisor.arbiter.ticket()
    cancel = slow_worker(rig, 0.1, lambda: rig.supervisor.cancel(ticket))
    goal = rig.go({"elbow_joint": 1.0}, cancel, ticket)
    assert goal.outcome.status is Status.CANCELED
    assert rig.sent == 1
