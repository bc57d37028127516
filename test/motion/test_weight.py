"""Arms that sag, and arms that are blocked. Most of them move by MuJoCo's physics."""

import numpy as np
import pytest

from ik_node import Status
from ik_node.motion.states import State
from ik_node.motion.streams.streams import JOINT_POSITIONS, JOINT_VELOCITIES, TWIST
from support.rig import UR, UR_READY, Rig
from support.weighted import (
    CONTROLLERS,
    WEIGHTED,
    Watch,
    held_still,
    moved_once,
    put_table,
    random_goals,
)

DOWN = np.array([0, 0, -0.05, 0, 0, 0])
every_arm = pytest.mark.parametrize("arm", WEIGHTED, ids=str)
every_controller = pytest.mark.parametrize("controller", CONTROLLERS)


@every_arm
@every_controller
@pytest.mark.parametrize("count", [4, pytest.param(100, marks=pytest.mark.slow)])
def test_goals_arrive_and_leave_the_other_joints_commands_alone(arm, controller, count):
    rig = moved_once(arm, controller)
    watch = Watch(rig)
    holds_position = controller != "velocity"  # else there is no command to keep
    for outcome, miss, change in random_goals(rig, arm.ready, count):
        assert outcome.ok, outcome
        assert miss <= 0.005
        assert change <= (1e-9 if holds_position else 0.01)
    assert watch.largest_jump() < 0.002 or not holds_position
    assert not rig.violations


@every_arm
@every_controller
def test_a_twist_into_a_table_is_relieved_and_backs_off(arm, controller):
    rig = moved_once(arm, controller)
    put_table(rig, gap=0.02)
    watch = Watch(rig)
    rig.stream(lambda _: DOWN, 3.0, topic=TWIST)
    assert rig.state is State.HALTED
    assert rig.supervisor.report.status is Status.NOT_FOLLOWING
    assert rig.supervisor.report.cause.joint or controller == "no state"
    assert watch.pressing_time() < 1.0
    assert watch.forces[-1] < max(watch.forces) / 4
    height = rig.pose[2, 3]
    rig.stream(lambda _: -DOWN, 0.6, topic=TWIST)
    rig.settle()
    assert rig.state is State.IDLE
    assert rig.pose[2, 3] > height + 0.02
    assert not rig.violations or controller == "no state"  # whose own blends keep no limits


@every_arm
@every_controller
def test_a_goal_into_a_table_fails_and_the_next_one_backs_off(arm, controller):
    rig = moved_once(arm, controller)
    start = rig.q
    put_table(rig, gap=0.02)
    watch = Watch(rig)
    below = rig.pose
    below[2, 3] -= 0.08
    goal = rig.go(rig.request(below, position_priority=True))
    rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert rig.state is State.HALTED
    assert watch.forces[-1] < max(watch.forces) / 4
    assert rig.send(TWIST, -DOWN).status is Status.STOPPED  # no stream has been blocked
    back = rig.go(start)
    rig.settle()
    assert back.outcome.ok


@pytest.mark.parametrize("controller", ["trajectory", "no state", "position"])
def test_small_steps_do_not_add_up_to_a_hard_press(controller):
    rig = Rig(UR, UR_READY, goal_tolerance=1.0, **CONTROLLERS[controller])
    with held_still(rig):
        for _ in range(10):
            rig.stream(lambda _: [0.05, 0, 0, 0, 0, 0], 0.1, topic=JOINT_VELOCITIES)
            rig.settle()
            assert np.abs(rig.reference[0] - rig.q).max() < 0.05


def test_a_touch_and_the_way_back_from_it_are_no_block():
    rig = Rig(UR, UR_READY, lag=0.04)
    step = np.array([0, 0, 0, 0, 0, 0.028])
    with held_still(rig):
        rig.stream(lambda t: UR_READY + min(t, 1.0) * step, 1.2, topic=JOINT_POSITIONS)
        rig.stream(lambda t: UR_READY + (1 - t) * step, 1.0, topic=JOINT_POSITIONS)
    rig.stream(lambda t: UR_READY - 3 * t * step, 1.0, topic=JOINT_POSITIONS)
    assert rig.state is State.FOLLOWING


def test_an_arm_that_cannot_go_back_either_stays_halted():
    rig = Rig(UR, UR_READY)
    with held_still(rig):
        rig.stream(lambda _: DOWN, 2.0, topic=TWIST)
        rig.stream(lambda _: -DOWN, 2.0, topic=TWIST)
    q = rig.q
    for twist in (DOWN, -DOWN):
        rig.stream(lambda _, twist=twist: twist, 0.5, topic=TWIST)
    assert rig.state is State.HALTED
    assert rig.q == pytest.approx(q, abs=0.005)


@every_controller
@pytest.mark.parametrize("seconds", [0.15, 0.25, 0.6])
def test_a_stop_just_as_the_arm_meets_something_leaves_no_press(controller, seconds):
    rig = Rig(UR, UR_READY, **CONTROLLERS[controller])
    rig.go(UR_READY + 1)
    rig.run(seconds)
    with held_still(rig):
        rig.stop()
        rig.settle()
        assert rig.reference[0] == pytest.approx(rig.q, abs=0.03)


def test_a_stop_says_if_the_command_has_gone_back_to_the_arm():
    rig = Rig(UR, UR_READY, controller_type="position")
    rig.go(UR_READY + 1)
    rig.run(0.5)
    rig.behave(active=False)
    rig.stop()
    rig.settle()
    assert rig.supervisor.report.status is Status.NOT_FOLLOWING


def test_a_stop_ends_the_leave_to_back_off():
    rig = Rig(UR, UR_READY)
    with held_still(rig):
        rig.stream(lambda _: DOWN, 2.0, topic=TWIST)
    rig.stop()
    assert rig.send(TWIST, -DOWN).status is Status.STOPPED


def test_a_correction_that_does_not_help_is_taken_back():
    rig = Rig(UR, UR_READY, goal_orientation_tolerance=0.001)
    q = UR_READY + np.array([0, 0, 0, 0, 0, 0.004])
    with held_still(rig):
        goal = rig.go(q)
        rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert len(rig.commands) > 2
    assert rig.reference[0] == pytest.approx(q, abs=1e-9)


def test_a_sag_past_the_bound_is_not_corrected():
    rig = Rig(UR, UR_READY, sag=0.15)
    goal = rig.go(UR_READY + 0.3)
    rig.settle()
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert rig.reference[0] == pytest.approx(UR_READY + 0.3)
