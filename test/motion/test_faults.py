"""What the node says and does when the controller, or the arm, lets it down."""

from dataclasses import replace

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.states import State
from ik_node.sim.controller import Point, TrajectoryMessage
from support.following import circle
from support.rig import UR, UR_READY, Rig

FAR = UR_READY + np.eye(6)[0] * 3


@pytest.mark.parametrize("since", [0.0, 0.1, 1.0])
def test_a_motion_is_refused_however_lately_the_controller_was_deactivated(rig, since):
    rig.behave(active=False)
    rig.run(since)
    status, message, *_ = rig.go(FAR).outcome
    assert status is Status.NOT_READY
    assert "inactive" in message
    assert rig.sent == 0
    assert rig.follow(rig.pose).status is Status.NOT_READY
    rig.behave(active=True)
    rig.run(0.05)
    assert rig.go(FAR).result.sent


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("how", ["goal", "stream"])
def test_a_dropped_command_ends_as_not_following(rig, how, moving):
    path = circle(rig.pose)
    if moving:
        if how == "goal":
            rig.go(FAR)
            rig.run(0.5)
        else:
            rig.stream(path, 0.5)
    rig.wires.delivering = False
    since = rig.now
    if how == "goal":
        rig.go(UR_READY + 0.002)
    else:
        rig.stream(lambda t: path(0.5 + t), 0.1)
    while rig.state is not State.BRAKING:
        rig.run(0.01)
        assert rig.now < since + 0.3
    rig.wires.delivering = True
    rig.settle()
    assert rig.supervisor.report.status is Status.NOT_FOLLOWING
    assert "dropped" in rig.supervisor.report.message
    assert rig.state is State.HALTED
    assert rig.q[0] < 1.0
    assert rig.jump < 1e-3


def test_a_command_that_is_given_up_ends_as_not_following_and_is_not_forced_back():
    rig = Rig(UR, UR_READY, lag=0.1, path_tolerance=0.05)
    goal = rig.go(FAR)
    rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "path tolerance" in goal.outcome.message
    assert rig.state is State.HALTED
    assert rig.q[0] < 0.1


def test_a_stop_ends_though_the_controller_takes_no_brake(rig):
    rig.go(FAR)
    rig.run(0.5)
    rig.wires.delivering = False
    rig.stop()
    rig.settle(within=2)
    assert rig.supervisor.report.status is Status.NOT_FOLLOWING
    assert "did not take the brake" in rig.supervisor.report.message


def foreign_move(rig):
    end = Point(2.0, UR_READY - 1, np.zeros(6), np.zeros(6))
    rig.sim.receive(TrajectoryMessage(rig.arm.joint_names, [end]))


def test_another_clients_goal_is_left_alone(rig):
    rig.wires.other_goal = True
    assert rig.go(FAR).outcome.status is Status.BUSY
    assert rig.follow(rig.pose).status is Status.BUSY
    rig.wires.other_goal = False
    goal = rig.go(FAR)
    rig.run(0.2)
    foreign_move(rig)
    rig.wires.other_goal = True
    rig.speed_limit = np.inf
    rig.run(2.5)
    assert goal.outcome.status is Status.BUSY
    assert rig.state is State.HALTED
    assert rig.sent == 1
    np.testing.assert_allclose(rig.q, UR_READY - 1)


def test_a_foreign_trajectory_that_replaces_ours_is_braked_smoothly(rig):
    goal = rig.go(FAR)
    rig.run(0.5)
    foreign_move(rig)
    rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "something else" in goal.outcome.message
    assert rig.jump < 1e-3
    assert abs(rig.q[1] - UR_READY[1]) < 0.01


@pytest.mark.parametrize("reports_scaling", [True, False])
@pytest.mark.parametrize("when", [None, 0.5], ids=["from rest", "in motion"])
@pytest.mark.parametrize("how", ["goal", "stream", "stop"])
def test_at_zero_speed_scaling_it_halts_and_nothing_moves_afterwards(how, when, reports_scaling):
    rig = Rig(UR, UR_READY, late=0.02, reports_scaling=reports_scaling)
    path = circle(rig.pose)
    rig.behave(speed=float(when is not None))
    if how == "stream":
        rig.stream(lambda t: path(0.1 + t), when or 0.02)
    else:
        rig.go(FAR)
    rig.run(when if when and how != "stream" else 0.0)
    rig.behave(speed=0.0)
    since = rig.now
    rig.run(0.1)
    q = rig.q
    sent = rig.sent
    if how == "stream":
        rig.stream(lambda t: path(1 + t), 1.8)
    elif how == "stop":
        rig.stop()
    rig.settle(within=2.0 + since - rig.now)
    if how != "stop":
        assert rig.supervisor.report.status is Status.NOT_FOLLOWING
        assert "speed scaling is at 0%" in rig.supervisor.report.message
    rig.behave(speed=1.0)
    rig.run(2)
    assert rig.state is State.HALTED
    assert rig.sent == sent + 1
    assert rig.violations == []
    np.testing.assert_allclose(rig.q, q, atol=1e-9)


def test_speed_scaling_that_drops_to_zero_during_a_brake_leaves_a_hold(rig):
    rig.go(FAR)
    rig.run(1.0)
    rig.stop()
    rig.run(0.1)
    rig.behave(speed=0.0)
    rig.settle(within=1)
    q = rig.q
    rig.behave(speed=1.0)
    rig.run(1)
    np.testing.assert_allclose(rig.q, q, atol=1e-9)


def test_a_factor_that_the_controller_leaves_at_zero_is_not_believed():
    rig = Rig(UR, UR_READY, reports_scaling=False)
    take = rig.wires.take_state
    rig.wires.take_state = lambda: (state := take()) and replace(state, speed_scaling=0.0)
    rig.run(0.1)
    goal = rig.go(FAR)
    rig.settle()
    assert goal.outcome.status is Status.OK


def test_a_blocked_arm_ends_a_slow_goal(rig):
    rig.sim.measure = lambda: [UR_READY]
    goal = rig.go(FAR, velocity_scale=0.02)
    rig.settle(within=6)
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "blocked" in goal.outcome.message
    np.testing.assert_allclose(rig.reference[0], UR_READY, atol=1e-9)


@pytest.mark.parametrize("controller", [{}, {"controller_type": "position"}], ids=str)
@pytest.mark.parametrize("seconds", [0.4, 0.7, 1.3])
def test_a_stop_leaves_no_command_far_from_a_blocked_arm(controller, seconds):
    rig = Rig(UR, UR_READY, **controller)
    rig.sim.measure = lambda: [UR_READY]
    rig.go(FAR)
    rig.run(seconds)
    rig.stop()
    rig.settle(within=5)
    assert rig.state is State.HALTED
    assert rig.violations == []
    np.testing.assert_allclose(rig.reference[0], UR_READY, atol=1e-9)


def test_a_stop_says_that_the_arm_was_pushed_away_during_its_brake(rig):
    goal = rig.go(FAR)
    rig.run(0.8)
    rig.stop()
    for offset in np.linspace(0, 0.3, 30):
        rig.behave(sag=offset)
        rig.run(0.01)
    rig.settle()
    assert goal.outcome.status is rig.supervisor.report.status is Status.NOT_FOLLOWING
    assert "stopped" in goal.outcome.message
    assert "far from its command" in goal.outcome.message


def test_a_lost_brake_is_repeated_though_the_controllers_state_is_lost_too(rig):
    goal = rig.go(FAR)
    rig.run(0.5)
    rig.wires.take_state = lambda: None
    rig.wires.delivering = False
    rig.stop()
    rig.wires.delivering = True
    rig.settle()
    rig.run(3)
    assert goal.outcome.status is Status.STOPPED
    assert rig.q[0] < 1.2


def test_a_stop_ends_though_the_controller_takes_no_hold(rig):
    goal = rig.go(FAR)
    rig.run(0.5)
    rig.behave(speed=0.0)
    rig.run(0.1)
    rig.wires.delivering = False
    rig.stop()
    rig.settle(within=2)
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "did not take" in goal.outcome.message
