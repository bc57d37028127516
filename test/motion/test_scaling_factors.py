"""A limits file's acceleration factor is for plans. A brake may use the whole limit."""

from dataclasses import replace

import numpy as np
import pytest

from ik_node import Status
from ik_node.config.limits_file import ACCELERATION_FACTOR, LimitsFile
from ik_node.motion.streams.streams import JOINT_POSITIONS, JOINT_VELOCITIES
from support.following import shifted
from support.motion_judge import interpolated
from support.rig import UR, UR_READY, Rig

WHOLE = 3.0  # rad/s², the default limit
SCALED = 0.6
FILE = LimitsFile(factors={ACCELERATION_FACTOR: 0.2})
TURN = np.eye(6)[0]

PLANS = {
    "goal": lambda rig: rig.go(UR_READY + 0.2 * TURN),
    "line": lambda rig: rig.go(shifted(rig.pose, y=0.1), straight_line=True),
    "pose": lambda rig: rig.follow(shifted(rig.pose, y=0.1)),
    "leader": lambda rig: rig.send(JOINT_POSITIONS, rig.q + 0.2 * TURN),
}


def peak_acceleration(commands):
    return max(np.abs(interpolated(times, states)[:, 2]).max() for _, times, states in commands)


def braking_rig():
    """An arm that was stopped at full speed, and is now in the middle of its brake."""
    rig = Rig(UR, UR_READY, limits_file=FILE)
    rig.go(UR_READY + 3 * TURN)
    rig.run(1.8)
    rig.stop()
    rig.run(0.15)
    return rig


@pytest.mark.parametrize("plan", PLANS)
def test_a_plan_keeps_to_the_scaled_limit(plan):
    rig = Rig(UR, UR_READY, limits_file=FILE)
    PLANS[plan](rig)
    rig.settle()
    assert SCALED / 2 < peak_acceleration(rig.commands) <= SCALED


def test_a_jog_keeps_to_the_scaled_limit():
    rig = Rig(UR, UR_READY, limits_file=FILE)
    rig.stream(lambda _: 0.3 * TURN, 0.4, topic=JOINT_VELOCITIES)
    assert SCALED / 2 < peak_acceleration(rig.commands) <= SCALED


def test_an_auxiliary_joint_keeps_to_the_scaled_limit():
    names = UR.chain().joint_names
    five_joints = replace(UR, tip="wrist_2_link")
    rig = Rig(five_joints, UR_READY[:5], joints=names, limits_file=FILE)
    rig.set_joint_targets({names[5]: 0.2})
    rig.run(0.1)
    assert SCALED / 2 < peak_acceleration(rig.commands) <= SCALED


def test_a_change_of_speed_along_a_line_keeps_to_the_scaled_limit():
    rig = Rig(UR, UR_READY, limits_file=FILE, velocity_scale=0.1)
    rig.go(shifted(rig.pose, y=0.4), straight_line=True)
    rig.run(0.8)
    rig.configure(velocity_scale=0.03)
    rig.run(0.3)
    assert len(rig.commands) == 2
    assert peak_acceleration(rig.commands) <= SCALED


def test_a_stop_uses_the_whole_limit():
    rig = braking_rig()
    assert 0.85 * WHOLE < -rig.reference[2, 0] <= WHOLE


@pytest.mark.parametrize("plan", PLANS)
def test_a_plan_takes_over_from_such_a_brake(plan):
    rig = braking_rig()
    rig.resume()
    sent = rig.sent
    PLANS[plan](rig)
    assert rig.sent == sent + 1
    _, times, states = rig.commands[-1]
    assert np.abs(states[times > 0.4, 2]).max() <= SCALED
    rig.settle()
    assert rig.supervisor.report.status is Status.OK
    assert rig.violations == []


def test_a_very_low_velocity_factor_moves_and_stops_the_arm():
    rig = Rig(UR, UR_READY, velocity_scale=0.001)
    rig.go(UR_READY + 0.01 * TURN)
    rig.run(0.5)
    assert rig.sim.v[0] == pytest.approx(0.001 * np.pi, rel=0.03)
    rig.stop()
    rig.settle(within=0.5)
    assert rig.violations == []
