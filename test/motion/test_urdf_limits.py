"""URDF 1.2's acceleration, deceleration and jerk, in all that the controller is sent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BPoly

from ik_node import Status
from support.cases import CASES
from support.following import circle, half_a_metre_on, off_line
from support.rig import UR, UR_READY, Rig
from support.robots import Arm

STEP = 0.002  # s, the cycle of a fast controller
BRAKING = 0.6
JERK = 2.0


@pytest.fixture
def rig(tmp_path):
    limits = f'<limit acceleration="0.8" deceleration="{BRAKING}" jerk="{JERK}" '
    text = UR.path.read_text().replace("<robot ", '<robot version="1.2" ')
    (tmp_path / "arm.urdf").write_text(text.replace("<limit ", limits))
    return Rig(replace(UR, path=tmp_path / "arm.urdf"), UR_READY)


def assert_kept(rig, jerk=JERK):
    rig.settle()
    assert rig.commands
    assert rig.violations == []
    for _, times, states in rig.commands:
        curve = BPoly.from_derivatives(times, states)
        a = curve(np.arange(times[0], times[-1], STEP), 2)
        assert np.abs(a).max() <= BRAKING
        assert np.abs(np.diff(a, axis=0)).max() / STEP <= jerk


def test_a_goal_and_one_that_takes_over():
    rig = Rig(Arm("1.2", CASES / "version_1_2.urdf", "base", "tip"), [0, 0.5])
    rig.go([1, -0.5])
    rig.run(0.5)
    goal = rig.go([-0.2, 1])
    assert_kept(rig, jerk=5)
    assert goal.outcome.status is Status.OK


def test_a_line_and_a_change_of_its_speed(rig):
    goal = rig.go(half_a_metre_on(rig.pose), straight_line=True)
    rig.run(1.5)
    rig.configure(velocity_scale=0.05)
    assert_kept(rig)
    assert goal.outcome.status is Status.OK
    assert len(rig.commands) > 1


def test_a_line_that_bends_sharply_in_joint_space(rig):
    rig.go(np.r_[UR_READY[:4], -0.1, 0])  # near the wrist's singularity
    rig.settle()
    goal = rig.go(rig.chain.fk(rig.q + 0.2 * np.array([1, -1, -1, -1, 0, 1])), straight_line=True)
    assert_kept(rig)
    assert goal.outcome.status is Status.OK


@pytest.mark.parametrize("after", [0.2, 1.0, 1.5])
def test_a_brake_along_a_line(rig, after):
    start = rig.pose
    end = half_a_metre_on(rig.pose)
    rig.go(end, straight_line=True)
    rig.run(after)
    rig.stop()
    assert_kept(rig)
    assert off_line(UR, rig.history()[1], start, end)[0] < 5e-4
    assert np.linalg.norm(rig.pose[:3, 3] - end[:3, 3]) > 0.05


def test_a_stream_and_its_brake(rig):
    rig.stream(circle(rig.pose), 0.6, rate=25)
    assert np.abs(rig.sim.v).max() > 0.02
    rig.stop()
    assert_kept(rig)
