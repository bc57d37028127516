"""Joint states that glitch, come late or vibrate."""

from dataclasses import replace

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.states import State
from support.following import shifted
from support.rig import UR, UR_READY, Rig
from support.robots import DEMO

FAR = UR_READY + np.eye(6)[0] * 3
controllers = pytest.mark.parametrize(
    "controller", [{}, {"controller_state": False}, {"controller_type": "position"}], ids=str
)


@controllers
@pytest.mark.parametrize("state_rate", [25, 100])
@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("then", ["stop", "go on"])
def test_joint_states_of_all_zeros_in_mid_motion_are_a_glitch(controller, state_rate, count, then):
    rig = Rig(UR, UR_READY, state_rate=state_rate, **controller)
    goal = rig.go(FAR)
    rig.run(1.0)
    glitches = [np.zeros(6)] * count
    q = rig.q
    rig.report = lambda q: glitches.pop() if glitches else q
    while glitches:
        rig.run(0.01)
        q = rig.q
    if then == "stop":
        rig.stop()
    rig.settle()
    assert goal.outcome.status is (Status.STOPPED if then == "stop" else Status.OK)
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


@pytest.mark.parametrize("when", ["start", "return"])
def test_a_glitch_of_the_hardware_shows_in_the_controllers_feedback_too(when):
    rig = Rig(UR, UR_READY)
    measure = rig.sim.measure
    glitches = []
    blocked = when == "return"
    rig.sim.measure = lambda: [glitches.pop()] if glitches else [UR_READY] if blocked else measure()
    if blocked:
        rig.go(FAR)
        while rig.state is State.MOVING or rig.reference[1].any():
            rig.run(0.01)
    glitches += [np.zeros(6)] * 5
    rig.go(FAR)
    rig.settle()
    assert rig.jump < 1e-3
    assert rig.violations == []
    np.testing.assert_allclose(rig.reference[0], UR_READY if blocked else FAR, atol=1e-9)


def test_joint_states_that_stay_wrong_halt_the_arm_where_it_is(rig):
    goal = rig.go(FAR)
    rig.run(0.5)
    rig.report = np.zeros_like
    rig.settle()
    assert goal.outcome.status is Status.NOT_READY
    assert "jump" in goal.outcome.message
    rig.run(1)
    goal = rig.go(UR_READY)
    rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert rig.jump < 1e-3
    np.testing.assert_allclose(rig.q[1:], UR_READY[1:])


@pytest.mark.parametrize("silence", [0.45, 1.0])
def test_a_silence_does_not_make_a_glitch_true(rig, silence):
    monitor = rig.supervisor.joint_states
    for time in [0.0, *(silence + 0.04 * np.arange(6))]:
        monitor.update(rig.now + time, rig.arm.joint_names, np.zeros(6))
    np.testing.assert_allclose(monitor.of(rig.arm.joint_names), UR_READY)


def braked_in_silence(controller):
    """A rig whose brake has ended, and whose joint states now come again."""
    rig = Rig(UR, UR_READY, state_rate=25, **controller)
    rig.go(FAR)
    rig.run(0.5)
    rig.reporting = False
    rig.run(1.2)
    assert rig.state is State.BRAKING
    rig.reporting = True
    return rig


@controllers
def test_wrong_joint_states_after_a_silence_do_not_lead_a_stopped_arm_away(controller):
    rig = braked_in_silence(controller)
    stopped_at = rig.q
    glitches = [np.zeros(6)] * 5
    rig.report = lambda q: glitches.pop() if glitches else q
    rig.settle(within=3)
    np.testing.assert_allclose(rig.q, stopped_at)


def test_a_command_that_is_led_to_a_wrong_position_brakes_when_the_arm_is_seen_again():
    rig = braked_in_silence({"controller_type": "position"})
    stopped_at = rig.q
    rig.report = lambda q: stopped_at + np.eye(6)[1] * 3
    while (rig.q == stopped_at).all():
        assert rig.now < 5
        rig.run(0.01)
    rig.report = lambda q: q
    rig.settle(within=3)
    assert np.abs(rig.q - stopped_at).max() < 1.0  # 0.6 s of ignored states, and a brake
    assert rig.violations == []


@pytest.mark.parametrize("late", [0.15, 0.3, 0.6])
def test_a_joint_state_that_is_read_late_makes_no_glitch_of_those_after_it(late):
    rig = Rig(UR, UR_READY, velocity_scale=1.0, max_acceleration=20.0, max_joint_travel=7.0)
    goal = rig.go(UR_READY + np.eye(6)[0] * 6)
    rig.run(0.3)
    rig.pause_while_reading(late)
    rig.pause(0.03)
    rig.settle()
    assert goal.outcome.status is Status.OK, goal.outcome
    assert rig.violations == []


@pytest.mark.parametrize("ahead", [-0.4, 0.0, 0.4, 1.5, 1e9, None])
def test_the_stamps_of_a_second_publisher_do_not_excuse_its_jump(rig, ahead):
    monitor = rig.supervisor.joint_states
    stamp = 0.0 if ahead is None else rig.sim.now + ahead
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
        assert goal.outcome.status is status
        assert rig.go(UR_READY).result.sent


every_controller = pytest.mark.parametrize(
    "controller",
    [
        {},
        {"controller_state": False},
        {"controller_type": "position"},
        {"controller_type": "velocity"},
    ],
    ids=str,
)


@every_controller
@pytest.mark.parametrize("silence", [0.45, 1.0])
@pytest.mark.parametrize("true_ones_first", [0, 1])
def test_no_motion_starts_from_wrong_joint_states_after_a_silence(
    controller, silence, true_ones_first
):
    rig = Rig(UR, UR_READY, **controller)
    rig.reporting = False
    rig.run(silence)
    rig.reporting = True
    states = [np.zeros(6)] * 5 + [UR_READY] * true_ones_first
    rig.report = lambda q: states.pop() if states else q
    rig.run(0.02)
    rig.go(UR_READY + 0.1)
    rig.run(0.1)
    goal = rig.go(UR_READY + 0.1)  # the true states count at once
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert np.abs(rig.history()[1] - UR_READY).max() < 0.101
    assert rig.violations == []


@every_controller
def test_wrong_joint_states_after_a_stall_do_not_move_the_arm_there(controller):
    rig = Rig(UR, UR_READY, state_rate=25, **controller)
    rig.go(FAR)
    rig.run(0.5)
    glitches = [np.zeros(6)] * 8
    rig.reporting = False
    rig.pause(0.7)
    rig.reporting = True
    rig.report = lambda q: glitches.pop() if glitches else q
    rig.settle()
    assert np.abs(rig.history()[1] - UR_READY)[:, 1:].max() < 1e-9
    assert rig.violations == []


@every_controller
def test_an_arm_is_believed_at_once_where_it_has_braked_in_a_silence(controller):
    rig = braked_in_silence(controller)
    assert rig.q[0] > UR_READY[0] + 0.7
    rig.run(0.04)
    np.testing.assert_allclose(rig.supervisor.joint_states.of(rig.arm.joint_names), rig.q)


def test_an_arm_that_was_moved_in_a_silence_is_believed_in_the_end():
    rig = Rig(UR, UR_READY, controller_state=False)
    rig.reporting = False
    rig.sim.controller.hold(UR_READY + 1)
    rig.run(1.0)
    rig.reporting = True
    rig.run(0.7)
    np.testing.assert_allclose(rig.go(FAR).result.sent.states[0, 0], UR_READY + 1)


def test_without_a_controller_states_that_come_seldom_are_believed_at_once(rig):
    rig.wires.listening = False
    monitor = rig.supervisor.joint_states
    monitor.update(rig.now + 1.0, rig.arm.joint_names, FAR)
    np.testing.assert_allclose(monitor.of(rig.arm.joint_names), FAR)


def test_a_continuous_joint_that_was_wrapped_in_a_silence_is_believed_at_once(tmp_path):
    text = DEMO.path.read_text().replace('_roll" type="revolute"', '_roll" type="continuous"')
    (tmp_path / "arm.urdf").write_text(text)
    roll = np.eye(6)[5]
    rig = Rig(replace(DEMO, path=tmp_path / "arm.urdf"), 3.0 * roll)
    rig.report = lambda q: (q + np.pi) % (2 * np.pi) - np.pi
    rig.go(4.0 * roll)
    rig.reporting = False
    rig.run(1.5)
    rig.reporting = True
    rig.run(0.01)
    assert rig.q[5] > 3.3
    believed = rig.supervisor.joint_states.of(rig.arm.joint_names)
    np.testing.assert_allclose(believed, rig.report(rig.q))
