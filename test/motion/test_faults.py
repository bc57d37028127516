"""What the node says and does when the controller, or the joint states, let it down."""

from dataclasses import replace

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.states import TRANSITIONS, Event, State
from ik_node.refusal import Refusal
from ik_node.sim.controller import Message, Point
from support.following import circle, shifted
from support.rig import UR, UR_READY, Rig
from support.robots import DEMO

FAR = UR_READY + np.eye(6)[0] * 3
controllers = pytest.mark.parametrize(
    "controller", [{}, {"controller_state": False}, {"controller_type": "position"}], ids=str
)


@pytest.mark.parametrize("since", [0.0, 0.1, 1.0])
def test_a_motion_is_refused_however_lately_the_controller_was_deactivated(rig, since):
    rig.behave(active=False)
    rig.run(since)
    status, message = rig.go(FAR).outcome
    assert status is Status.NOT_READY and "inactive" in message and rig.sent == 0
    assert rig.follow(rig.pose).status is Status.NOT_READY
    rig.behave(active=True)
    rig.run(0.05)
    assert rig.go(FAR).result.sent


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("how", ["goal", "stream"])
def test_a_dropped_command_ends_as_not_following(rig, how, moving):
    path = circle(rig.pose)
    if moving:
        rig.go(FAR) if how == "goal" else rig.stream(path, 0.5)
        rig.run(0.5 * (how == "goal"))
    rig.wires.delivering, since = False, rig.now
    rig.go(UR_READY + 0.002) if how == "goal" else rig.stream(lambda t: path(0.5 + t), 0.1)
    while rig.state is not State.BRAKING:
        rig.run(0.01)
        assert rig.now < since + 0.3
    rig.wires.delivering = True
    rig.settle()
    assert rig.supervisor.status is Status.NOT_FOLLOWING and "dropped" in rig.supervisor.message
    assert rig.state is State.HALTED and rig.q[0] < 1.0 and rig.jump < 1e-3


def test_a_command_that_is_given_up_ends_as_not_following_and_is_not_forced_back():
    rig = Rig(UR, UR_READY, lag=0.1, path_tolerance=0.05)
    goal = rig.go(FAR)
    rig.settle()
    assert goal.outcome[0] is Status.NOT_FOLLOWING and "path tolerance" in goal.outcome[1]
    assert rig.state is State.HALTED and rig.q[0] < 0.1


def test_a_stop_ends_though_the_controller_takes_no_brake(rig):
    rig.go(FAR)
    rig.run(0.5)
    rig.wires.delivering = False
    rig.stop()
    rig.settle(within=2)
    assert rig.supervisor.status is Status.NOT_FOLLOWING
    assert "did not take the brake" in rig.supervisor.message


def foreign_move(rig):
    end = Point(2.0, UR_READY - 1, np.zeros(6), np.zeros(6))
    rig.sim.receive(Message(rig.arm.joint_names, [end]))


def test_another_clients_goal_is_left_alone(rig):
    rig.wires.other_goal = True
    assert rig.go(FAR).outcome[0] is Status.BUSY and rig.follow(rig.pose).status is Status.BUSY
    rig.wires.other_goal = False
    goal = rig.go(FAR)
    rig.run(0.2)
    foreign_move(rig)
    rig.wires.other_goal, rig.speed_limit = True, np.inf
    rig.run(2.5)
    assert goal.outcome[0] is Status.BUSY and rig.state is State.HALTED and rig.sent == 1
    np.testing.assert_allclose(rig.q, UR_READY - 1)


def test_a_foreign_trajectory_that_replaces_ours_is_braked_smoothly(rig):
    goal = rig.go(FAR)
    rig.run(0.5)
    foreign_move(rig)
    rig.settle()
    assert goal.outcome[0] is Status.NOT_FOLLOWING and "something else" in goal.outcome[1]
    assert rig.jump < 1e-3 and abs(rig.q[1] - UR_READY[1]) < 0.01


@pytest.mark.parametrize("reports_scaling", [True, False])
@pytest.mark.parametrize("when", [None, 0.5], ids=["from rest", "in motion"])
@pytest.mark.parametrize("how", ["goal", "stream", "stop"])
def test_at_zero_speed_scaling_it_halts_and_nothing_moves_afterwards(how, when, reports_scaling):
    rig = Rig(UR, UR_READY, late=0.02, reports_scaling=reports_scaling)
    path = circle(rig.pose)
    rig.behave(speed=float(when is not None))
    rig.stream(lambda t: path(0.1 + t), when or 0.02) if how == "stream" else rig.go(FAR)
    rig.run(when if when and how != "stream" else 0.0)
    rig.behave(speed=0.0)
    since = rig.now
    rig.run(0.1)
    q, sent = rig.q, rig.sent
    if how == "stream":
        rig.stream(lambda t: path(1 + t), 1.8)
    elif how == "stop":
        rig.stop()
    rig.settle(within=2.0 + since - rig.now)
    if how != "stop":
        assert rig.supervisor.status is Status.NOT_FOLLOWING
        assert "speed scaling is at 0%" in rig.supervisor.message
    rig.behave(speed=1.0)
    rig.run(2)
    assert rig.state is State.HALTED and rig.sent == sent + 1 and rig.violations == []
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
    assert goal.outcome[0] is Status.OK


@controllers
@pytest.mark.parametrize("state_rate", [25, 100])
@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("then", ["stop", "go on"])
def test_joint_states_of_all_zeros_in_mid_motion_are_a_glitch(controller, state_rate, count, then):
    rig = Rig(UR, UR_READY, state_rate=state_rate, **controller)
    goal = rig.go(FAR)
    rig.run(1.0)
    glitches, q = [np.zeros(6)] * count, rig.q
    rig.report = lambda q: glitches.pop() if glitches else q
    while glitches:
        rig.run(0.01)
        q = rig.q
    if then == "stop":
        rig.stop()
    rig.settle()
    assert goal.outcome[0] is (Status.STOPPED if then == "stop" else Status.OK)
    np.testing.assert_allclose(rig.q, q if then == "stop" else FAR, atol=0.25)
    np.testing.assert_allclose(rig.q[1:], UR_READY[1:], atol=1e-9)
    assert rig.violations == []


@controllers
def test_a_glitch_is_no_start(controller):
    rig = Rig(UR, UR_READY, **controller)
    glitches = [np.zeros(6)] * 5
    rig.report = lambda q: glitches.pop() if glitches else q
    rig.run(0.01)
    np.testing.assert_allclose(rig.go(FAR).result.sent.states[0, 0], UR_READY)


def test_joint_states_that_stay_wrong_halt_the_arm_where_it_is(rig):
    goal = rig.go(FAR)
    rig.run(0.5)
    rig.report = np.zeros_like
    rig.settle()
    assert goal.outcome[0] is Status.NOT_READY and "jump" in goal.outcome[1]
    rig.run(1)
    goal = rig.go(UR_READY)
    rig.settle()
    assert goal.outcome[0] is Status.NOT_FOLLOWING and rig.jump < 1e-3
    np.testing.assert_allclose(rig.q[1:], UR_READY[1:])


@pytest.mark.parametrize("late", [0.15, 0.3, 0.6])
def test_a_joint_state_that_is_read_late_makes_no_glitch_of_those_after_it(late):
    rig = Rig(UR, UR_READY, velocity_scale=1.0, max_acceleration=20.0, max_joint_travel=7.0)
    goal = rig.go(UR_READY + np.eye(6)[0] * 6)
    rig.run(0.3)
    rig.pause_while_reading(late)
    rig.pause(0.03)
    rig.settle()
    assert goal.outcome[0] is Status.OK, goal.outcome
    assert rig.violations == []


@pytest.mark.parametrize("ahead", [-0.4, 0.0, 0.4, 1.5, 1e9, None])
def test_the_stamps_of_a_second_publisher_do_not_excuse_its_jump(rig, ahead):
    monitor, stamp = rig.supervisor.joint_states, 0.0 if ahead is None else rig.sim.now + ahead
    monitor.update(rig.now, rig.arm.joint_names, UR_READY + 0.5, stamp)
    assert monitor.glitching
    np.testing.assert_allclose(monitor.of(rig.arm.joint_names), UR_READY)


def test_an_arm_that_was_really_put_elsewhere_is_believed_in_the_end():
    rig = Rig(UR, UR_READY, controller_state=False)
    rig.sim.controller.hold(UR_READY + 1)
    rig.run(1.0)
    np.testing.assert_allclose(rig.go(FAR).result.sent.states[0, 0], UR_READY + 1)


@controllers
@pytest.mark.parametrize("how", ["goal", "stop", "stream"])
@pytest.mark.parametrize(("amplitude", "status"), [(0.002, Status.OK), (0.02, None)])
def test_every_motion_of_a_vibrating_arm_ends(controller, how, amplitude, status):
    rig = Rig(UR, UR_READY, **controller)
    phases = np.array([0, 2, 4]) * np.pi / 3
    goal = rig.follow(shifted(rig.pose, 0.1)) if how == "stream" else rig.go(UR_READY + 0.3)
    rig.report = lambda q: q + np.r_[0, 0, 0, amplitude * np.sin(6 * np.pi * rig.now + phases)]
    rig.run(0.3)
    if how == "stop":
        rig.stop()
    rig.settle(within=6)
    if how == "goal" and status:
        assert goal.outcome[0] is status and rig.go(UR_READY).result.sent


def test_a_blocked_arm_ends_a_slow_goal(rig):
    rig.sim.measure = lambda: [UR_READY]
    goal = rig.go(FAR, velocity_scale=0.02)
    rig.settle(within=6)
    assert goal.outcome[0] is Status.NOT_FOLLOWING and "no progress" in goal.outcome[1]
    np.testing.assert_allclose(rig.reference[0], UR_READY, atol=1e-9)


def test_a_stop_wins_over_requests_that_are_read_after_it(rig):
    with rig.supervisor.arbiter.stop_barrier():
        rig.stop()
        ticket = rig.supervisor.arbiter.ticket()
        with pytest.raises(Refusal, match="same time"):
            rig.supervisor.resume()
    assert rig.go(FAR, ticket=ticket).outcome[0] is Status.STOPPED
    assert rig.state is State.HALTED and rig.sent == 0 and rig.go(FAR).result.sent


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
    assert (rig.state, rig.supervisor.status) == (State.BRAKING, Status.STALE_TARGET)


def test_a_stop_is_possible_in_every_state_and_only_a_goal_or_a_resume_ends_a_halt():
    assert {row[Event.STOP] for row in TRANSITIONS.values()} == {State.BRAKING}
    assert TRANSITIONS.keys() == set(State)
    for state in (State.BRAKING, State.HALTED):
        releasing = {
            e for e, to in TRANSITIONS[state].items() if to not in (State.BRAKING, State.HALTED)
        }
        assert releasing == {Event.GOAL, Event.RESUME}


def two_links(tmp_path):
    """Upright at (0, 0), where its tip is at z = 0.8."""
    joints = "".join(
        f'<link name="{child}"/><joint name="{name}" type="{kind}"><parent link="{parent}"/>'
        f'<child link="{child}"/><origin xyz="0 0 {z}"/><axis xyz="0 1 0"/>'
        '<limit lower="-2" upper="2" effort="1" velocity="1.4"/></joint>'
        for name, kind, parent, child, z in [
            ("shoulder", "revolute", "base", "upper", 0),
            ("elbow", "revolute", "upper", "fore", 0.4),
            ("end", "fixed", "fore", "tip", 0.4),
        ]
    )
    (tmp_path / "arm.urdf").write_text(f'<robot name="r"><link name="base"/>{joints}</robot>')
    return replace(DEMO, path=tmp_path / "arm.urdf", base="base", tip="tip")


@pytest.mark.parametrize("how", ["stream", "one pose", "approximate"])
def test_a_straight_arm_bends_to_get_shorter(tmp_path, how):
    rig = Rig(two_links(tmp_path), [0, 0])
    top = rig.pose
    target = shifted(top, z=-0.1)
    if how == "stream":
        rig.stream(lambda t: shifted(top, z=-0.1 * t), 1.02)
    elif how == "one pose":
        rig.follow(target)
    else:
        rig.go(rig.request(target, position_only=True), allow_approximate=True)
    rig.settle()
    assert rig.supervisor.status is Status.OK and rig.violations == []
    assert abs(rig.q[1]) == pytest.approx(2 * np.arccos(0.7 / 0.8), abs=1e-3)


# From its home posture, the whole way down lies in the singularities of shoulder and wrist.
@pytest.mark.parametrize(("wrist", "error"), [((0, 1, 0), 1e-4), ((-np.pi / 2, 0, 0), 5e-3)])
def test_an_upright_ur_bends_its_elbow_for_a_stream(wrist, error):
    rig = Rig(UR, [0, -np.pi / 2, 0, *wrist])
    top = rig.pose
    rig.stream(lambda t: shifted(top, z=-0.1 * t), 1.02)
    rig.settle()
    np.testing.assert_allclose(rig.pose, shifted(top, z=-0.1), atol=error)


def test_an_arm_just_past_a_limit_does_not_swing_to_another_branch(tmp_path):
    rig = Rig(two_links(tmp_path), [-2.05, 1.5])
    here = rig.request(rig.pose, position_only=True)
    status, message = rig.go(here).outcome
    assert status is Status.JOINT_LIMITS and "'shoulder'" in message and rig.sent == 0
    rig.go(here, allow_approximate=True)
    rig.settle()
    assert rig.q[0] == -2 and abs(rig.q[1] - 1.5) < 0.15 and rig.violations == []


def test_an_arm_past_a_limit_takes_a_pose_that_leads_back_inside(tmp_path):
    rig = Rig(two_links(tmp_path), [-2.05, 1.5])
    goal = rig.go(rig.request(rig.chain.fk([-1.5, 1.2]), position_only=True))
    rig.settle()
    assert goal.outcome[0] is Status.OK
    np.testing.assert_allclose(rig.q, [-1.5, 1.2], atol=1e-3)


@pytest.mark.parametrize("when", ["start", "return"])
def test_a_glitch_of_the_hardware_shows_in_the_controllers_feedback_too(when):
    rig = Rig(UR, UR_READY)
    measure, glitches, blocked = rig.sim.measure, [], when == "return"
    rig.sim.measure = lambda: [glitches.pop()] if glitches else [UR_READY] if blocked else measure()
    if blocked:
        rig.go(FAR)
        while rig.state is State.MOVING or rig.reference[1].any():
            rig.run(0.01)
    glitches += [np.zeros(6)] * 5
    rig.go(FAR)
    rig.settle()
    assert rig.jump < 1e-3 and rig.violations == []
    np.testing.assert_allclose(rig.reference[0], UR_READY if blocked else FAR, atol=1e-9)


@controllers
@pytest.mark.parametrize("seconds", [0.3, 1.0])
def test_a_plan_that_outlasts_its_handover_is_made_anew(controller, seconds):
    rig = Rig(UR, UR_READY, **controller)
    rig.go(FAR)
    rig.run(0.5)
    goal = rig.go(UR_READY, lambda job: [job(), rig.run(seconds)][0])
    rig.settle()
    assert goal.outcome[0] is Status.OK and rig.violations == []
    assert np.abs(np.diff(rig.history()[1], 2, axis=0)).max() <= 3 * 0.01**2


@pytest.mark.parametrize("controller", [{}, {"controller_type": "position"}], ids=str)
@pytest.mark.parametrize("seconds", [0.4, 0.7, 1.3])
def test_a_stop_leaves_no_command_far_from_a_blocked_arm(controller, seconds):
    rig = Rig(UR, UR_READY, **controller)
    rig.sim.measure = lambda: [UR_READY]
    rig.go(FAR)
    rig.run(seconds)
    rig.stop()
    rig.settle(within=5)
    assert rig.state is State.HALTED and rig.violations == []
    np.testing.assert_allclose(rig.reference[0], UR_READY, atol=1e-9)


def test_a_lost_brake_is_repeated_though_the_controllers_state_is_lost_too(rig):
    goal = rig.go(FAR)
    rig.run(0.5)
    rig.wires.take_state, rig.wires.delivering = lambda: None, False
    rig.stop()
    rig.wires.delivering = True
    rig.settle()
    rig.run(3)
    assert goal.outcome[0] is Status.STOPPED and rig.q[0] < 1.2


def test_a_stop_ends_though_the_controller_takes_no_hold(rig):
    goal = rig.go(FAR)
    rig.run(0.5)
    rig.behave(speed=0.0)
    rig.run(0.1)
    rig.wires.delivering = False
    rig.stop()
    rig.settle(within=2)
    assert goal.outcome[0] is Status.NOT_FOLLOWING and "did not take" in goal.outcome[1]
