import re

import numpy as np
import pytest

from ik_node import Status
from support.following import half_a_metre_on, off_line, shifted
from support.motion_judge import interpolated
from support.paths import Sampled
from support.rig import UR, UR_READY, Rig
from support.robots import PANDA


def assert_on_line(model, positions, start, end):
    metres, radians = off_line(model, positions, start, end)
    assert metres < 5e-4
    assert radians < 5e-3


@pytest.mark.parametrize(
    ("model", "q"),
    [(UR, UR_READY), (PANDA, [-0.5, -0.2, 0, -2.0, 0, 1.8, 0.8])],
    ids=["ur", "panda"],
)
def test_half_a_metre_stays_on_the_line_between_the_points_too(model, q):
    rig = Rig(model, q)
    start = rig.pose
    end = half_a_metre_on(rig.pose)
    goal = rig.go(end, straight_line=True)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert_on_line(model, interpolated(*rig.commands[0][1:])[:, 0], start, end)
    assert max(goal.errors) < 1e-5


def test_a_line_keeps_to_itself_when_it_is_slowed_or_stopped(rig):
    start = rig.pose
    end = half_a_metre_on(rig.pose)
    rig.go(end, straight_line=True)
    rig.run(0.7)
    speed = np.abs(rig.sim.v).max()
    rig.configure(velocity_scale=0.1)
    rig.run(0.7)
    assert np.abs(rig.sim.v).max() < speed / 2
    rig.stop()
    rig.settle()
    assert_on_line(UR, rig.history()[1], start, end)
    assert np.linalg.norm(rig.pose[:3, 3] - end[:3, 3]) > 0.1


def test_a_line_asked_of_a_moving_arm_starts_where_it_stops(rig):
    end = shifted(rig.pose, 0, 0, 0.1)
    rig.go(UR_READY + 1)
    rig.run(0.5)
    goal = rig.go(end, straight_line=True)
    while np.abs(rig.sim.v).max() > 0.005:
        rig.run(0.01)
    start = rig.pose
    since = rig.now
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert_on_line(UR, rig.history(since)[1], start, end)


def test_a_line_that_leaves_the_workspace_is_refused_saying_where(rig):
    start = rig.pose
    status, message, *_ = rig.go(shifted(start, 0.4), straight_line=True).outcome
    assert status in (Status.OUT_OF_REACH, Status.SINGULAR)
    assert rig.sent == 0
    metres = float(re.search(r"fails after \d+% \(([\d.]+) m\)", message)[1])
    assert rig.solver.solve(shifted(start, metres)).success
    assert not rig.solver.solve(shifted(start, metres + 0.02), timeout=0.02).success

    rig.go(shifted(start, 0.4), straight_line=True, allow_approximate=True)
    rig.settle()
    np.testing.assert_allclose(rig.pose, shifted(start, metres), atol=1e-3)


def test_a_line_that_would_swing_the_arm_around_a_singularity_is_refused():
    flip = np.eye(6)[4]
    rig = Rig(UR, UR_READY + 1.3 * flip)
    target = rig.chain.fk(UR_READY + 1.9 * flip)
    status, message, *_ = rig.go(target, straight_line=True, max_joint_travel=1.5).outcome
    assert status is Status.TOO_FAR
    assert rig.sent == 0
    assert 40 < int(re.search(r"after (\d+)%", message)[1]) <= 46  # the wrist is straight at 45%


@pytest.mark.parametrize("rounding", [1e-12, -1e-12, 1e-3, -1e-3])
def test_half_a_turn_goes_the_way_that_is_free(rounding):
    rig = Rig(UR, UR_READY + 4 * np.eye(6)[5])
    end = rig.q - (np.pi + rounding) * np.eye(6)[5]
    goal = rig.go(rig.chain.fk(end), straight_line=True, max_joint_travel=3.2)
    rig.settle()
    assert goal.outcome.status is Status.OK
    np.testing.assert_allclose(rig.q, end, atol=1e-6)


def test_a_line_keeps_an_even_pace(rig):
    rig.go(half_a_metre_on(rig.pose), straight_line=True, velocity_scale=0.1)
    speeds = Sampled.of(UR, *rig.commands[0][1:], 0.01).speeds[0]
    assert np.ptp(speeds[60:-60]) < 0.01 * speeds.max()


@pytest.mark.parametrize("past", [0.0, 1e-4, 0.01])
def test_a_line_may_begin_at_a_limit_or_just_past_it(past):
    rig = Rig(PANDA, [0, 0.3, 0, -2.0, 0, PANDA.chain().upper[5] + past, 0.8])
    start = rig.pose
    end = shifted(rig.pose, -0.03, 0, 0.03)
    goal = rig.go(end, straight_line=True)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert_on_line(PANDA, rig.history()[1], start, end)


def test_a_line_may_take_a_joint_to_its_limit():
    rig = Rig(PANDA, [0, 0.3, 0, -2.0, 0, 3.74, 0.8])
    start = rig.pose
    end = shifted(rig.pose, -0.1, 0, 0.1)
    goal = rig.go(rig.request(end, position_only=True), straight_line=True)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert rig.history()[1][:, 5].max() == pytest.approx(rig.chain.upper[5], abs=1e-4)
    assert off_line(PANDA, rig.history()[1], start, end)[0] < 5e-4


def test_a_start_next_to_a_singularity_does_not_slow_the_whole_line():
    q = UR_READY.copy()
    q[2] = 0.02
    rig = Rig(UR, q)
    goal = rig.go(rig.chain.fk(q + np.array([0, -0.4, 0.8, -0.4, 0, 0])), straight_line=True)
    assert goal.result.trajectory.duration < 8
