"""A trajectory that someone else has planned."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ik_node import RequestError, Status
from ik_node.config.limits_file import ACCELERATION_FACTOR, LimitsFile
from ik_node.motion.goals.given_trajectory import GivenTrajectory
from ik_node.motion.goals.trajectory_goal import TrajectoryGoal
from ik_node.motion.states import State
from support import divider
from support.cluttered import HOMES, Cluttered
from support.collision_judge import pose_at
from support.inputs import PAN
from support.rig import UR, UR_READY, Rig
from support.robots import PANDA, UR5

NAMES = UR.chain().joint_names
BEND = np.array([0.0, 0.3, -0.3, 0.0, 0.0, 0.2])


def arc(start=UR_READY, seconds=4.0, count=41):
    """A curve in joint space, timed by a quintic that rests at both ends."""
    times = np.linspace(0, seconds, count)
    u = np.polynomial.Polynomial([0, 0, 0, 10, -15, 6], domain=[0, seconds], window=[0, 1])
    s, ds, dds = (each(times)[:, None] for each in (u, u.deriv(), u.deriv(2)))
    slope = PAN + 2 * s * BEND
    q = start + s * PAN + s**2 * BEND
    return GivenTrajectory(NAMES, times, q, slope * ds, slope * dds + 2 * BEND * ds**2)


def off_the_arc(rig):
    _, q = rig.history()
    return np.abs(q - UR_READY - q[:, :1] * PAN - q[:, :1] ** 2 * BEND).max()


def trapezoid(acceleration, speed, distance):
    """As MoveIt times a move: with jumps of the acceleration, and a point every 0.1 s."""
    ramp = speed / acceleration
    duration = distance / speed + ramp
    t = np.append(np.arange(0, duration, 0.1), duration)
    left = duration - t
    phases = [t < ramp, left < ramp]
    s = np.select(
        phases,
        [acceleration * t**2 / 2, distance - acceleration * left**2 / 2],
        speed * (t - ramp / 2),
    )
    v = np.select(phases, [acceleration * t.clip(1e-3), acceleration * left], speed)
    a = np.select(phases, [acceleration, -acceleration], 0.0)
    return GivenTrajectory(
        NAMES, t, UR_READY + np.outer(s, PAN), np.outer(v, PAN), np.outer(a, PAN)
    )


def follow(rig, given, **measured):
    rig.speed_limit = rig.arm.limits.velocity
    return rig.go(TrajectoryGoal(given, measured), velocity_scale=1.0)


def test_it_keeps_its_path_and_its_times(rig):
    goal = follow(rig, arc())
    assert goal.result.trajectory.duration == pytest.approx(4.0)
    rig.run(2.0)
    assert rig.q[0] == pytest.approx(0.5, abs=0.02)
    assert goal.share_done == pytest.approx(0.5, abs=0.02)
    rig.settle()
    assert goal.outcome.ok and "of its speed" not in goal.outcome.message
    assert off_the_arc(rig) < 1e-5
    np.testing.assert_allclose(rig.q, UR_READY + PAN + BEND, atol=1e-9)


@pytest.mark.parametrize("lacking", [["accelerations"], ["velocities", "accelerations"]])
def test_missing_rates_are_made_up(rig, lacking):
    goal = follow(rig, replace(arc(), **dict.fromkeys(lacking)))
    rig.settle()
    assert goal.outcome.ok
    assert goal.result.trajectory.duration < 4.5
    assert off_the_arc(rig) < 1e-3


def test_bare_corners_are_not_cut(rig):
    corners = UR_READY + np.array([0 * PAN, PAN, PAN + BEND])
    goal = follow(rig, GivenTrajectory(NAMES, np.array([0.0, 2.0, 4.0]), corners))
    rig.settle()
    offsets = rig.history()[1] - UR_READY
    assert goal.outcome.ok
    assert np.minimum(1 - offsets[:, 0], offsets[:, 1]).max() < 1e-6


@pytest.mark.parametrize(("acceleration", "slowest"), [(0.3, 1.05), (3.0, 2.5)])
def test_jumps_of_the_acceleration_slow_it_down(rig, acceleration, slowest):
    given = trapezoid(acceleration, acceleration / 3, 1.0003)
    goal = follow(rig, given)
    rig.settle()
    assert goal.outcome.ok
    assert 1 <= goal.result.trajectory.duration / given.times[-1] + 1e-9 < slowest
    assert ("of its speed" in goal.outcome.message) == (acceleration == 3.0)
    assert np.abs(rig.history()[1] - UR_READY)[:, 1:].max() < 1e-9


@pytest.mark.parametrize("after", [0.6, 1.0, 1.4])
def test_a_stop_brakes_on_the_path(rig, after):
    goal = follow(rig, arc(seconds=2.0))
    rig.run(after)
    rig.stop()
    rig.settle()
    assert goal.outcome.status is Status.STOPPED
    assert rig.state is State.HALTED
    assert off_the_arc(rig) < 1e-4


def test_a_long_one_may_use_more_acceleration_than_the_limits_file_gives_our_plans():
    rig = Rig(UR, UR_READY, limits_file=LimitsFile(factors={ACCELERATION_FACTOR: 0.05}))
    goal = follow(rig, arc(seconds=3.0, count=1501))
    rig.settle()
    assert goal.outcome.ok
    assert off_the_arc(rig) < 1e-4
    assert rig.violations == []


def test_the_start_may_be_near_the_command_or_near_the_measured_arm(rig):
    sagged = UR_READY + 0.02 * PAN
    refused = follow(rig, arc(sagged)).outcome
    assert refused.status is Status.TOO_FAR
    assert (refused.cause.waypoint, refused.cause.joint) == (0, NAMES[0])
    assert rig.sent == 0
    for start, measured in ((UR_READY + 0.009 * PAN, 0.0), (sagged, 0.02)):
        goal = follow(rig, arc(start), shoulder_pan_joint=measured)
        assert goal.outcome is None
        rig.stop()
        rig.settle()


def changed(field, point, value):
    given = arc()
    getattr(given, field)[point, 1] = value
    return given


@pytest.mark.parametrize(
    ("given", "point", "words"),
    [
        (changed("positions", 7, -7.0), 7, "position limit"),
        (changed("positions", 7, 0.0), 7, "velocity limit"),
        (changed("velocities", 9, 3.5), 9, "velocity limit"),
        (changed("accelerations", 11, -3.2), 11, "acceleration limit"),
        (changed("velocities", 40, 0.1), 40, "at rest"),
        (changed("velocities", 0, 0.1), 0, "at rest"),
    ],
)
def test_a_point_past_a_limit_is_refused_by_its_number(rig, given, point, words):
    outcome = follow(rig, given).outcome
    assert outcome.status is Status.JOINT_LIMITS
    assert (outcome.cause.waypoint, outcome.cause.joint) == (point, NAMES[1])
    assert outcome.message.startswith(f"point {point}: ") and words in outcome.message
    assert rig.sent == 0


def test_a_limit_that_is_passed_only_between_points_is_found(rig):
    top = rig.arm.limits.upper[0]
    q = UR_READY + np.outer([0, top - 0.01, top - 0.01, 0], PAN)
    v = np.outer([0, 1, -1, 0], PAN).astype(float)
    outcome = follow(rig, GivenTrajectory(NAMES, np.array([0.0, 8, 10, 18]), q, v)).outcome
    assert outcome.status is Status.JOINT_LIMITS
    assert outcome.message.startswith("after point 1: ") and "position" in outcome.message


def test_a_collision_is_refused_with_its_place_and_its_bodies():
    given = arc(divider.HOME)
    box = ((0.05,) * 3, pose_at(*UR5.chain().fk(given.positions[25])[:3, 3]))
    rig = Cluttered(UR5, {"box": box}, divider.HOME)
    outcome = follow(rig, given).outcome
    assert outcome.status is Status.PATH_BLOCKED
    assert "box" in outcome.cause.bodies
    assert outcome.cause.waypoint == rig.referee.first_collision(given.positions) - 1
    assert rig.sent == 0


def test_the_tool_keeps_to_its_top_speed():
    rig = Rig(UR, UR_READY, max_tool_speed=0.1)
    goal = follow(rig, arc())
    rig.settle()
    times, q = rig.history()
    steps = np.linalg.norm(np.diff(rig.chain.fk(q)[:, :3, 3], axis=0), axis=1)
    assert goal.outcome.ok and "max_tool_speed" in goal.outcome.message
    assert 0.09 < (steps / np.diff(times)).max() < 0.102


def test_other_joints_must_be_commanded_or_stand_still():
    fingers = ["panda_finger_joint1", "panda_finger_joint2"]
    times = np.array([0.0, 1.0, 2.0])

    def opening(*columns):
        return GivenTrajectory(fingers[: len(columns)], times, np.array(columns).T)

    rig = Rig(PANDA, HOMES[PANDA])
    assert "none of the node's" in follow(rig, opening([0, 0.01, 0.02])).outcome.message
    rig = Rig(PANDA, HOMES[PANDA], joints=[*rig.chain.joint_names, fingers[0]])
    assert "turns back" in follow(rig, opening([0, 0.03, 0.02])).outcome.message
    assert "not follow" in follow(rig, opening([0, 0.01, 0.02], [0.0] * 3)).outcome.message
    goal = follow(rig, opening([0, 0.01, 0.02], [0, 0.01, 0.02]))
    rig.settle()
    assert goal.outcome.ok
    np.testing.assert_allclose(rig.sim.q, [*HOMES[PANDA], 0.02], atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"times": np.zeros(41)}, "point 1: its time_from_start"),
        ({"times": np.arange(41) * 100.0}, "limit of 3600 s"),
        ({"velocities": np.full((41, 6), math.nan)}, "point 0: .* nan"),
        ({"joint_names": [NAMES[0]] * 6}, "twice"),
        ({"times": np.zeros(0)}, "no points"),
    ],
)
def test_a_malformed_trajectory_is_refused(changes, words):
    with pytest.raises(RequestError, match=words):
        replace(arc(), **changes)
