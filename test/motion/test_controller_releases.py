"""Releases of the trajectory controller that differ from Jazzy's: the newest, and Humble's."""

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.states import State
from support.carrying import HANDS, TWO
from support.following import circle
from support.rig import UR, UR_READY, Rig
from support.robots import TWO_ARMS

FAR = UR_READY + np.eye(6)[0] * 3


def newest(**options):
    return Rig(UR, UR_READY, step=0.002, lag=0.05, trajectory_replacement=True, **options)


def take_over_and_stop(rig):
    for to in (FAR, UR_READY - 1):
        assert rig.go(to).result.sent
        rig.run(0.9)
    rig.stop()
    rig.settle()
    rig.run(0.1)
    assert rig.supervisor.report.status is Status.STOPPED
    assert rig.violations == []


def restart(rig, allow_trajectory_replacement):
    rig.behave(active=False)
    rig.run(1.0)
    rig.sim.controller.allow_trajectory_replacement = allow_trajectory_replacement
    rig.behave(active=True)
    rig.run(0.06)


def warning(rig):
    return rig.supervisor.executor.controller.warning()


@pytest.mark.parametrize("configured", [True, False, None])
def test_trajectory_replacement_is_off_during_a_motion_and_as_configured_afterwards(configured):
    rig = newest()
    restart(rig, configured)
    controller = rig.sim.controller
    rig.go(UR_READY + 0.1)
    assert not controller.allow_trajectory_replacement
    rig.settle()
    rig.run(0.1)
    assert controller.allow_trajectory_replacement is configured
    assert rig.go(UR_READY + 100).outcome.status is not Status.OK
    rig.run(0.1)
    assert controller.allow_trajectory_replacement is configured
    assert warning(rig) is None


def test_trajectory_replacement_that_is_turned_on_between_two_motions_is_noticed():
    rig = newest()
    for configured in (False, True):
        rig.sim.controller.allow_trajectory_replacement = configured
        take_over_and_stop(rig)
    assert rig.jump < 1e-4


def test_a_controller_that_restarts_as_another_release_is_asked_again():
    rig = Rig(UR, UR_READY, step=0.002, lag=0.05)
    for configured in (True, None, True):
        restart(rig, configured)
        take_over_and_stop(rig)
        assert rig.sim.controller.allow_trajectory_replacement is configured
    assert rig.jump < 1e-4


@pytest.mark.parametrize("gap", [0.0, 0.01, 0.05, 0.06])
def test_a_motion_that_begins_while_the_parameter_is_restored_is_spliced(gap):
    rig = newest(late=0.02)
    rig.go(UR_READY + 0.05)
    rig.settle()
    rig.run(gap)
    take_over_and_stop(rig)
    assert rig.jump < 1e-4
    assert rig.sim.controller.allow_trajectory_replacement


def test_a_goal_that_is_planned_for_long_finds_the_controller_ready():
    rig = newest()
    plans = []
    goal = rig.go(FAR, lambda job: [job(), rig.run(2.0), plans.append(job)][0])
    assert goal.result.sent
    assert len(plans) == 1


def test_several_controllers_start_in_step():
    rig = Rig(TWO_ARMS, tips=HANDS, controllers=TWO, late=0.02, trajectory_replacement=True)
    for roll in (0.5, -0.5):
        rig.go({"left_palm_roll": roll, "right_palm_roll": roll})
        rig.settle()
    left, right = (rig.arm.joint_names.index(f"{side}_palm_roll") for side in TWO)
    _, q = rig.history()
    assert np.abs(q[:, left] - q[:, right]).max() < 1e-4


@pytest.mark.parametrize(("configured", "jump"), [(True, 3e-3), (None, 1e-4)])
def test_without_an_answer_a_command_jumps_by_no_more_than_its_delay(configured, jump):
    """The delay is one cycle of 2 ms, at 0.94 rad/s."""
    rig = newest()
    rig.wires.answering = False
    restart(rig, configured)
    take_over_and_stop(rig)
    rig.resume()
    path = circle(rig.pose)
    rig.stream(path, 1.5)
    assert rig.state is State.FOLLOWING
    assert np.linalg.norm(rig.pose[:3, 3] - path(1.5)[:3, 3]) < 0.01
    assert rig.violations == []
    assert rig.jump < jump


def test_trajectory_replacement_that_stays_on_is_warned_of():
    rig = newest()
    rig.wires.set_parameter = lambda *_: None
    goal = rig.go(UR_READY + 0.3)
    assert "allow_trajectory_replacement could not be turned off" in warning(rig)
    rig.settle()
    assert goal.outcome.status is Status.OK


def test_the_newest_controller_without_a_state_keeps_every_limit():
    rig = Rig(UR, UR_READY, trajectory_replacement=True, controller_state=False)
    take_over_and_stop(rig)
    assert rig.jump < 1e-3


@pytest.mark.parametrize("rate", [0.0, 0.1, 1.0, 4.0, 5.0, 50.0])
def test_humbles_controller_is_commanded_at_any_state_publish_rate(rate):
    rig = Rig(UR, UR_READY, state_publish_rate=rate)
    for _ in range(3):  # at several phases of its states
        take_over_and_stop(rig)
        assert (f"state_publish_rate is {rate:g};" in (warning(rig) or "")) == (rate < 5)
    assert rig.jump < 1e-3


def test_a_controller_that_restarts_with_no_states_is_not_taken_for_inactive():
    rig = Rig(UR, UR_READY, state_publish_rate=50.0)
    rig.wires.state_publish_rate = 0.0
    rig.run(1.5)
    take_over_and_stop(rig)


def test_a_state_publish_rate_that_the_controller_ignores_does_not_hide_that_it_is_inactive():
    """Jazzy's has the parameter if an old file sets it."""
    rig = Rig(UR, UR_READY)
    rig.wires.get_parameter = lambda name, on_value: on_value(0.0 if "rate" in name else None)
    rig.supervisor.connect(rig.arm, rig.links)
    rig.run(0.3)
    assert warning(rig) is None
    rig.behave(active=False)
    rig.run(2.0)
    assert rig.go(FAR).outcome.status is Status.NOT_READY
    assert warning(rig) == "the controller is inactive"
