from functools import partial

import numpy as np
import pytest

from support.carrying import HANDS, TWO
from support.cluttered import scene_of
from support.robots import BENCH, TWO_ARMS, UR5, bench_arm
from support.slow import slow_after
from support.soak import ARM_EVENTS, BEHAVIOURS, EVENTS, FAULTY, NO_PAUSES, Soak
from support.soak_rules import LONGEST_STANDSTILL
from support.weighted import held_still


@pytest.mark.parametrize("seed", slow_after(2, range(7)))
def test_random_goals_streams_stops_and_faults_break_no_rule(seed):
    soak = Soak(BENCH[seed % len(BENCH)], seed)
    assert soak.violations == []
    assert soak.counts["goals sent"] > 10
    assert soak.counts["stream commands"] > 10


@pytest.mark.parametrize("seed", range(10, 17))
def test_faults_in_quick_succession_break_no_rule(seed):
    soak = Soak(BENCH[seed % len(BENCH)], seed, FAULTY, length=25)
    assert soak.violations == []
    assert soak.sent > 0


@pytest.mark.parametrize("seed", slow_after(1, range(50, 55)))
def test_a_full_pool_and_clients_that_leave_break_no_rule(seed):
    events = EVENTS | {"late_worker": 40, "full_pool": 40, "client_leaves": 40}
    soak = Soak(BENCH[seed % len(BENCH)], seed, events, length=40)
    assert soak.violations == []
    for what in ("late workers", "workers refused", "clients that left"):
        assert soak.counts[what] > 0


@pytest.mark.parametrize("seed", slow_after(1, range(60, 63)))
def test_replanning_on_workers_that_misbehave_breaks_no_rule(seed):
    setup = {"scene": partial(scene_of, UR5, boxes={}), "plan_around_obstacles": True}
    soak = Soak(UR5, seed, {"obstacle": 1}, length=8, max_replans=2, **setup)
    assert soak.violations == []
    assert soak.counts["goals replanned"] > 0


@pytest.mark.parametrize("seed", slow_after(2, range(70, 76)))
def test_the_newest_controller_breaks_no_rule(seed):
    arm = (BENCH[seed % len(BENCH)], TWO_ARMS)[seed % 2]
    setup = {"tips": HANDS, "controllers": TWO} if arm is TWO_ARMS else {}
    soak = Soak(arm, seed, FAULTY, length=30, trajectory_replacement=True, **setup)
    soak.run(0.1)
    assert soak.violations == []
    assert soak.sent > 0
    assert all(link.sim.controller.allow_trajectory_replacement for link in soak.links)


@pytest.mark.parametrize("seed", slow_after(1, range(90, 96)))
@pytest.mark.parametrize("kind", ["trajectory", "position", "velocity"])
def test_pauses_and_resumes_at_any_moment_break_no_rule(kind, seed):
    events = EVENTS | {"pause_request": 50, "paused_goal": 30}
    soak = Soak(BENCH[seed % len(BENCH)], seed, events, length=20, controller_type=kind)
    assert soak.violations == []
    assert soak.counts["goals paused"] > 0


def replay(arm, seed, events=EVENTS, **setup):
    """The violations of an episode that was found without blocks, pauses and the heaviest arm."""
    events = events | {"block": 0} | NO_PAUSES
    return Soak(arm, seed, events, behaviours=BEHAVIOURS[:-1], **setup).violations


def test_a_pause_just_after_a_command_breaks_no_rule():
    assert replay(TWO_ARMS, 264684140, ARM_EVENTS, tips=HANDS, controllers=TWO) == []


def test_a_twist_that_finds_a_brake_passing_a_singularity_leaves_it_alone():
    assert replay(bench_arm("ur5e", UR5), 180706860, ARM_EVENTS) == []


def test_a_stream_that_takes_over_from_a_brake_on_a_singularity_breaks_no_rule():
    assert replay(bench_arm("ur5e", UR5), 28274311, controller_type="velocity") == []


def test_a_stop_that_two_slowed_controllers_get_at_different_times_breaks_no_rule():
    assert replay(TWO_ARMS, 28274326, tips=HANDS, controllers=TWO) == []


@pytest.mark.parametrize("seed", slow_after(1, range(20, 25)))
def test_a_position_controller_that_is_switched_off_and_on_breaks_no_rule(seed):
    events = FAULTY | {"joint_goal": 40, "switch": 40}
    soak = Soak(BENCH[seed % len(BENCH)], seed, events, length=25, controller_type="position")
    assert soak.violations == []
    assert soak.counts["activations in motion"] > 0


@pytest.mark.parametrize("seed", slow_after(2, range(30, 37)))
def test_a_velocity_controller_breaks_no_rule(seed):
    soak = Soak(BENCH[seed % len(BENCH)], seed, FAULTY, length=25, controller_type="velocity")
    assert soak.violations == []
    assert soak.velocities


@pytest.mark.parametrize("kind", ["trajectory", "position", "velocity", "joint_state"])
def test_a_heavy_arm_that_is_often_blocked_breaks_no_rule(kind):
    events = EVENTS | {"block": 60}
    soak = Soak(UR5, 80, events, length=8, behaviours=BEHAVIOURS[-1:], controller_type=kind)
    assert soak.violations == []
    assert soak.counts["blocks"] > 0


def test_a_block_in_a_heavy_arms_first_motion_does_not_drop_its_command():
    rig = Soak(UR5, 0, length=0, behaviours=BEHAVIOURS[-1:], controller_type="position")
    rig.go({rig.chain.joint_names[0]: rig.q[0] - np.sign(rig.q[0])})
    rig.run(0.6)
    before = rig.reference[0]
    with held_still(rig):
        rig.settle()
    assert rig.reference[0][1:] == pytest.approx(before[1:], abs=0.005)
    assert rig.violations == []


def test_two_velocity_controllers_break_no_rule():
    setup = {"tips": HANDS, "controllers": TWO, "controller_type": "velocity"}
    assert Soak(TWO_ARMS, 5, FAULTY, length=25, **setup).violations == []


def test_a_long_goal_on_a_position_controller_is_no_standstill():
    soak = Soak(UR5, 0, length=0, controller_type="position", velocity_scale=0.05)
    target = soak.q
    target[0] -= np.sign(target[0]) * 0.05 * soak.arm.limits.velocity[0] * LONGEST_STANDSTILL
    goal = soak.go(target)
    soak.settle()
    assert goal.result.trajectory.duration > LONGEST_STANDSTILL
    assert soak.violations == []


def test_a_controller_of_joint_state_commands_breaks_no_rule():
    soak = Soak(BENCH[1], 41, FAULTY, length=25, controller_type="joint_state")
    assert soak.violations == []
    assert soak.positions


def test_a_goal_does_not_replay_the_brake_of_one_controller_while_another_waits():
    setup = {"tips": HANDS, "controllers": TWO, "controller_type": "position"}
    soak = Soak(TWO_ARMS, 209583071, ARM_EVENTS | NO_PAUSES, **setup)
    assert soak.violations == []


def test_the_lead_over_an_inactive_controller_is_not_taken_for_sag():
    assert Soak(bench_arm("ur5e", UR5), 990064085, controller_type="position").violations == []
