"""The forward position controller, which jumps to the first position after its activation."""

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.states import State
from support.rig import TICK, UR, UR_READY, Rig
from support.slow import slow_after

TURN = np.eye(6)[0]
FAR = UR_READY + 2 * TURN


def position_rig(**options):
    return Rig(UR, UR_READY, controller_type="position", **options)


def largest_step_after_activation(rig):
    since = rig.now
    rig.behave(active=True)
    rig.settle()
    rig.run(0.1)
    return np.abs(np.diff(rig.history(since)[1], axis=0)).max()


@pytest.mark.parametrize("after", slow_after(3, [0.18, 0.3, 0.55, 0.1, 0.45, 0.9]))
@pytest.mark.parametrize("stopped", [False, True])
def test_a_controller_that_is_activated_late_makes_no_jump(after, stopped):
    rig = position_rig(active=False)
    rig.go(FAR)
    rig.run(after)
    if stopped:
        rig.stop()
    assert largest_step_after_activation(rig) < 0.045
    assert rig.violations == []


@pytest.mark.parametrize("seconds", slow_after(3, [0.04, 0.1, 0.38, 0.02, 0.05, 0.3, 0.8]))
@pytest.mark.parametrize("stopped", [False, True])
def test_nor_does_one_that_was_deactivated_at_full_speed(seconds, stopped):
    rig = position_rig()
    rig.go(FAR)
    rig.run(0.6)
    rig.behave(active=False)
    if stopped:
        rig.stop()
    rig.run(seconds)
    assert largest_step_after_activation(rig) < 0.06
    assert rig.violations == []


def test_an_inactive_controller_ends_the_goal_and_the_next_one_works():
    rig = position_rig(active=False)
    goal = rig.go(FAR)
    rig.settle(within=1.0)
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "inactive" in goal.outcome.message
    assert rig.state is State.HALTED
    rig.behave(active=True)
    goal = rig.go(UR_READY + 0.1)
    rig.settle()
    assert goal.outcome.status is Status.OK


def test_an_encoder_that_flickers_is_no_sign_of_following():
    rig = position_rig(active=False)
    rig.report = lambda q: q + 0.01 * TURN * (round(rig.now / 0.07) % 2)
    rig.go(FAR)
    rig.settle()
    assert np.array(rig.positions)[:, 0].max() < 0.08


@pytest.mark.parametrize("after", [0.17, 0.19])
def test_nor_is_noise_on_a_joint_that_had_almost_been_seen_to_move(after):
    rig = position_rig(active=False)
    rig.go(FAR)
    rig.report = lambda q: q + 0.0021 * TURN  # a movement begins at 0.0022
    rig.run(after)
    rig.report = lambda q: q + 0.0023 * TURN
    rig.settle()
    assert np.array(rig.positions)[:, 0].max() < 0.045


def delayed(rig, seconds):
    """Joint states with a dead time."""
    return lambda q: rig.trace[max(len(rig.trace) - 1 - round(seconds / TICK), 0)][1]


def repeated(rig, count):
    """Each reading comes that many times, as through a joint_state_publisher."""
    return lambda q: rig.trace[(len(rig.trace) - 1) // count * count][1]


@pytest.mark.parametrize(
    ("arm", "report"),
    [
        ({"lag": 0.15, "noise": 2e-4}, None),
        ({"lag": 0.05, "state_rate": 10}, None),
        ({"lag": 0.05, "sag": 0.025}, None),
        ({"lag": 0.05, "sag": -0.025}, None),
        ({"lag": 0.03, "resolution": 0.02}, None),
        ({"lag": 0.05, "velocity_scale": 1.0, "max_acceleration": 15.0, "max_jerk": 300.0}, None),
        ({}, lambda rig: delayed(rig, 0.08)),
        ({}, lambda rig: repeated(rig, 4)),
    ],
    ids=["lag", "slow states", "sag", "lift", "coarse", "brisk", "dead time", "repeats"],
)
def test_a_poor_arm_gets_a_position_on_every_tick(arm, report):
    rig = position_rig(**arm)
    if report:
        rig.report = report(rig)
    start = rig.now
    rig.go(FAR)
    rig.run(0.7)
    rig.go(UR_READY - 0.3 * TURN)  # it turns around
    rig.run(2.0)
    rig.stop()
    assert rig.supervisor.report.status is Status.STOPPED
    assert rig.positions[-1][0] == pytest.approx(-0.3)
    assert len(rig.positions) == round((rig.wires.published[-1][0] - start) / TICK)
    assert rig.violations == []


def test_noise_while_a_goal_is_planned_does_not_bend_its_start():
    rig = position_rig(noise=2e-4)
    rig.go(FAR, worker=lambda job: [job(), rig.run(0.05)][0])
    rig.run(0.2)
    assert len(rig.positions) == 20
    assert rig.violations == []
