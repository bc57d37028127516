"""The forward velocity controller, which keeps its last velocity for ever.

The rig judges every setpoint against the limits, and demands exact zeros whenever the node rests.
"""

import numpy as np
import pytest

from ik_node import Status, Waypoint
from ik_node.motion.states import State
from support.following import circle
from support.paths import distance_to_polyline
from support.rig import POOR, TICK, UR, UR_READY, Rig
from support.robots import PANDA

TURN = np.eye(6)[0]
FAR = UR_READY + 2 * TURN
LENIENT = {"max_tracking_error": 2.0}  # for drives whose speed is far off
CORNER = UR_READY + np.array([0 * TURN, TURN, TURN + 0.5 * np.eye(6)[1]])


def velocity_rig(**options):
    return Rig(UR, UR_READY, controller_type="velocity", **options)


def at_full_speed(**options):
    rig = velocity_rig(**options)
    goal = rig.go(FAR)
    rig.run(0.6)
    assert rig.velocities[-1][0] > 0.9
    return rig, goal


def assert_rests(rig):
    rig.settle(within=4.0)
    assert not rig.velocities[-1].any()
    assert rig.violations == []


@pytest.mark.parametrize(
    "arm", [{}, POOR, {"speed": 0.96}, {"lag": 0.15, "state_rate": 25}], ids=str
)
def test_a_goal_is_reached_also_by_drives_that_lag_or_run_slow(arm):
    rig = velocity_rig(**arm)
    target = UR_READY + np.linspace(0.8, -0.5, 6)
    goal = rig.go(target)
    assert_rests(rig)
    assert goal.outcome.status is Status.OK
    assert rig.q == pytest.approx(target, abs=3e-3)
    count = len(rig.velocities)
    rig.run(0.2)
    assert len(rig.velocities) == count


def test_a_lagging_arm_is_not_pulled_off_its_line():
    rig = velocity_rig(lag=0.05)
    direction = np.linspace(0.8, -0.5, 6)
    rig.go(UR_READY + direction)
    assert_rests(rig)
    travelled = rig.history()[1] - UR_READY
    along = np.outer(travelled @ direction, direction) / (direction @ direction)
    assert np.abs(travelled - along).max() < 1e-4


@pytest.mark.parametrize("late_tick", [0.0, 0.04])
def test_a_correction_gives_way_smoothly_when_a_new_goal_needs_the_top_speed(late_tick):
    rig = velocity_rig(speed=0.7, velocity_scale=0.1, **LENIENT)  # they need all the correction
    rig.go(UR_READY + np.array([0.54, 0.6, 0, 0, 0, 0]))
    rig.run(0.9)
    rig.go(FAR)
    rig.run(0.05)
    if late_tick:
        rig.pause(late_tick)
    rig.run(0.4)
    assert rig.velocities[-1][0] > 0.97 * rig.speed_limit[0]
    assert rig.violations == []


def test_a_correction_gives_way_smoothly_when_the_speed_limit_is_lowered():
    rig = velocity_rig(speed=0.7, **LENIENT)
    rig.go(FAR)
    rig.run(0.9)
    rig.configure(velocity_scale=0.1)
    rig.run(0.1)
    assert rig.velocities[-1][0] < rig.velocities[-10][0]
    assert rig.violations == []


def test_a_stream_is_followed():
    rig = velocity_rig()
    path = circle(rig.pose)
    rig.stream(path, 1.0)
    assert np.linalg.norm(rig.pose[:3, 3] - path(1.0)[:3, 3]) < 0.1 * 0.05
    assert_rests(rig)
    assert rig.pose == pytest.approx(path(0.98), abs=1e-3)


@pytest.mark.parametrize("arm", [{}, {"speed": 0.9}], ids=str)
def test_a_stop_takes_the_time_of_a_brake(arm):
    rig, _ = at_full_speed(**arm)
    speed = rig.velocities[-1][0]
    rig.stop()
    rig.run(speed / (0.9 * 3.0) + 3.0 / 30.0 + 3 * TICK)
    assert np.abs(rig.velocities[-1]).max() < 0.002
    assert_rests(rig)


def test_silent_joint_states_end_the_motion():
    rig, goal = at_full_speed()
    rig.reporting = False
    rig.run(1.1)
    assert not rig.velocities[-1].any()
    assert_rests(rig)
    assert goal.outcome.status is Status.NOT_READY


def test_a_late_tick_loses_no_position():
    rig, goal = at_full_speed()
    rig.pause(0.08)
    assert_rests(rig)
    assert goal.outcome.status is Status.OK
    assert rig.history()[1][:, 0].max() == pytest.approx(FAR[0], abs=1e-3)


@pytest.mark.parametrize("backlog", [False, True])
def test_the_first_setpoint_after_a_stall_is_zero_and_the_arm_stays_there(backlog):
    rig, goal = at_full_speed()
    count = len(rig.velocities)
    rig.pause(0.4, backlog)
    assert_rests(rig)
    assert not np.any(rig.velocities[count:])
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "stalled" in goal.outcome.message
    assert rig.state is State.HALTED


def test_an_inactive_controller_gets_zeros_before_it_is_activated_again():
    rig, goal = at_full_speed()
    rig.behave(active=False)
    rig.run(0.1)
    stood_at = rig.q
    rig.behave(active=True)
    assert_rests(rig)
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert (rig.q == stood_at).all()


def around_the_corner(rig):
    return rig.follow_path([Waypoint(q, "joint") for q in CORNER[1:]])


@pytest.mark.parametrize("inactive", [0.02, 0.04, 0.08])
def test_an_arm_that_has_missed_travel_is_halted_and_does_not_cut_the_corner(inactive):
    rig = velocity_rig(lag=0.05, state_rate=25)  # too coarse to show the arm standing
    goal = around_the_corner(rig)
    rig.run(0.6)
    rig.behave(active=False)
    rig.run(inactive)
    rig.behave(active=True)
    assert_rests(rig)
    assert distance_to_polyline(rig.history()[1], CORNER).max() < 0.03
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "inactive" in goal.outcome.message


@pytest.mark.parametrize(
    "arm",
    [
        {"lag": 0.15, "state_rate": 25},
        {"lag": 0.1, "velocity_scale": 1.0, "max_acceleration": 20.0, "max_jerk": 500.0},
    ],
    ids=str,
)
def test_a_lag_is_not_taken_for_missed_travel(arm):
    rig = velocity_rig(**arm)
    goal = around_the_corner(rig)
    rig.settle()
    assert goal.outcome.status is Status.OK


def test_an_arm_that_was_pushed_off_its_path_is_not_moved_after_its_brake():
    rig, goal = at_full_speed()
    for offset in np.linspace(0, 0.4, 30):
        rig.behave(sag=offset)
        rig.run(TICK)
    rig.run(0.8)
    count = len(rig.velocities)
    assert_rests(rig)
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert not np.any(rig.velocities[count:])


def test_a_joint_that_is_off_its_command_is_stopped_at_its_limit():
    chain = PANDA.chain()
    start = (chain.lower + chain.upper) / 2
    rig = Rig(PANDA, start, controller_type="velocity", speed=1.1, **LENIENT)  # the drives run fast
    target = start.copy()
    target[3] = chain.upper[3] - 0.001
    goal = rig.go(target)
    assert_rests(rig)
    assert goal.outcome.status is Status.NOT_FOLLOWING
    assert "position limit" in goal.outcome.message
