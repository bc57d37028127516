"""Paths under way, in simulated time: stops, changes of speed, long ones and faults."""

from dataclasses import replace

import numpy as np
import pytest

from ik_node import Status, Waypoint
from ik_node.model.group import JointGroup
from ik_node.motion.states import State
from ik_node.trajectory import braking, timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import TrajectoryValidator
from support import paths
from support.following import shifted
from support.motion_judge import interpolated
from support.rig import UR, UR_READY, Rig, has_arrived
from support.slow import slow_after


def zigzag(start, count=40):
    """So many corners that it takes several commands."""
    offsets = [(0.01 * (i % 2), 0.002 * i, 0) for i in range(1, count + 1)]
    return paths.through(start, offsets, blend_radius=0.003)


def off_path(rig, goal, since=0.0):
    """The most rad between the arm and the trajectory as it was planned."""
    whole = goal.result.trajectory
    planned = interpolated(whole.times, whole.states, 40)[:, 0]
    return paths.distance_to_polyline(rig.history(since)[1], planned).max()


def test_the_square_on_a_lagging_arm_with_feedback():
    rig = Rig(UR, UR_READY, lag=0.05, late=0.02)
    start = rig.pose
    goal = rig.follow_path(paths.square(rig.pose))
    seen = []
    while goal.outcome is None:
        rig.run(0.1)
        seen.append((goal.share_done, goal.waypoint, *(rig.pose - start)[:2, 3]))
    progress, waypoints, x, y = np.transpose(seen)
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert rig.jump <= 1e-3
    assert rig.sent == 1
    assert progress[-1] == 1
    assert np.abs(np.diff(progress[:-3]) - 1 / 162).max() < 1e-3
    sides = [y < 0.01, x > 0.19, y > 0.19, x < 0.01]
    assert all(
        side[waypoints == i].all() and (waypoints == i).sum() > 35 for i, side in enumerate(sides)
    )


@pytest.mark.parametrize("after", [0.1, 0.55, 0.9, 1.3, 2.0])
@pytest.mark.parametrize("cancel", [False, True])
def test_a_stop_at_full_speed_keeps_the_tool_on_the_path(rig, after, cancel):
    goal = rig.follow_path(paths.square(rig.pose, 0.0, 0.05))
    rig.run(after)
    if cancel:
        rig.supervisor.cancel(goal.ticket)
    else:
        rig.stop()
    stopped = rig.now
    rig.settle()
    assert goal.outcome.status is (Status.CANCELED if cancel else Status.STOPPED)
    assert off_path(rig, goal) < 2e-5
    assert rig.violations == []
    assert rig.now - stopped < 1.2


def test_the_speed_may_be_lowered_and_raised_again(rig):
    start = rig.pose
    goal = rig.follow_path(paths.square(rig.pose)[:2])
    speeds = []
    for scale in (0.3, 0.1, 1.0):
        rig.configure(velocity_scale=scale)
        rig.run(0.7)
        before = rig.pose[:3, 3]
        rig.run(0.2)
        speeds.append(np.linalg.norm(rig.pose[:3, 3] - before) / 0.2)
    rig.settle()
    np.testing.assert_allclose(speeds, [0.05, 0.05 / 3, 0.05], rtol=0.01)
    np.testing.assert_allclose(rig.pose, shifted(start, 0.2, 0.2), atol=1e-6)
    assert off_path(rig, goal) < 2e-5
    assert rig.violations == []
    assert rig.jump < 1e-4


@pytest.mark.parametrize(
    "options",
    slow_after(1, [{"lag": 0.05, "late": 0.02}, {"controller_state": False}, {"speed": 0.5}]),
)
def test_a_long_path_goes_out_in_stretches_without_a_pause(options):
    rig = Rig(UR, UR_READY, **options)
    began = rig.now
    goal = rig.follow_path(zigzag(rig.pose, 130))
    while rig.state is State.MOVING and goal.share_done < 1:
        rig.run(0.05)
    whole = goal.result.trajectory
    assert rig.now - began == pytest.approx(whole.duration / options.get("speed", 1), abs=0.4)
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert rig.jump <= 1e-3
    assert rig.sent > 2
    assert max(len(times) for _, times, _ in rig.commands) < 560 < len(whole.times)


def test_a_long_path_rests_on_itself_while_the_node_stalls_and_then_goes_on(rig):
    goal = rig.follow_path(zigzag(rig.pose, 130))
    rig.run(0.5)
    rig.pause(rig.commands[0][1][-1])
    assert not rig.sim.v.any()
    assert np.abs(rig.q - goal.result.q).max() > 0.01
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.violations == []
    assert off_path(rig, goal) < 2e-5


def test_a_moving_arm_brakes_first_and_a_refused_path_leaves_it_alone(rig):
    start = rig.pose
    moving = rig.go(UR_READY + 0.5)
    rig.run(0.4)
    refused = rig.follow_path([Waypoint(start), Waypoint(shifted(start, 2.0))])
    assert refused.outcome.status is Status.OUT_OF_REACH
    assert refused.outcome.cause.waypoint == 1
    assert moving.outcome is None
    assert rig.sent == 1
    goal = rig.follow_path(
        [Waypoint(start, dwell=0.3)], worker=lambda job: [job(), rig.run(0.2)][0]
    )
    rig.settle()
    assert moving.outcome.status is Status.PREEMPTED
    assert has_arrived(goal)
    assert np.abs(rig.pose - start).max() < 1e-6
    assert rig.violations == []


def test_a_stop_ends_the_planning(rig):
    goal = rig.follow_path(paths.helix(rig.pose), worker=lambda job: [rig.stop(), job()][1])
    assert goal.outcome.status is Status.STOPPED
    assert goal.result.q is None
    assert rig.sent == 0


def test_max_tool_speed_caps_every_kind():
    rig = Rig(UR, UR_READY, max_tool_speed=0.1)
    rig.follow_path(
        [Waypoint(shifted(rig.pose, 0, 0.1), speed=1), Waypoint(UR_READY - 0.2, "joint")]
    )
    speeds = paths.Sampled.of(UR, *rig.commands[0][1:], 0.01).speeds[0]
    assert 0.098 < speeds.max() < 0.102


def test_a_last_dwell_is_not_cut_short(rig):
    """A reference at rest matches the command's end, long before that."""
    began = rig.now
    goal = rig.follow_path([Waypoint(shifted(rig.pose, 0.01), dwell=0.5)])
    rig.settle()
    assert rig.now - began >= goal.result.trajectory.duration


def test_a_path_that_is_slow_to_plan_does_not_wait_for_the_running_motions_end(rig):
    start = rig.pose
    rig.follow_path([Waypoint(shifted(start, 0.2), speed=0.005)])
    goal = rig.follow_path([Waypoint(start)], worker=lambda job: [job(), rig.run(3)][0])
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert rig.now < 12


def test_a_trajectory_that_is_braking_at_its_limit_is_still_stopped_along_its_path():
    """Two joints take turns, so that a brake of both together would cut the corner."""
    limits = Limits(*np.array([[-5.0, 5, 1, 3, 30, 1]] * 2).T)
    controlled = JointGroup(("a", "b"), limits.lower, limits.upper)
    validator = TrajectoryValidator(controlled, (), controlled.joint_names, None, 0.0)
    states = [[(0, 0), (0.6, 0), (-3, 0)], [(0.06, 0.002), (0, 0.03), (-3, 0.3)]]
    running = Trajectory(np.array([0, 0.2]), np.array(states, dtype=float))
    running = running.then(timing.move(running.states[-1], np.array([0.0, 3.0]), limits))
    ample_jerk = replace(limits, jerk=np.full(2, 1e3))
    stop = braking.brake(running, ample_jerk, validator, on_path=True)
    way = interpolated(running.times, running.states, 200)[:, 0]
    assert paths.distance_to_polyline(stop.states[:, 0], way).max() < 1e-6
    assert stop.duration < 0.8


@pytest.mark.parametrize(
    ("velocity", "travel"),
    [([-0.3, -0.7, -0.1], [0.2, -0.2, -0.3]), ([-0.6, 0.7, 0.1], [0.0, 0.2, -0.2])],
)
def test_a_stop_during_the_brake_before_a_path_ends_where_that_brake_does(rig, velocity, travel):
    """The joints turn around at their acceleration limits, so the brake cannot be slowed down."""
    limits = rig.arm.plan_limits(1.0)
    start = np.array([UR_READY, [*velocity, 0, 0, 0], np.zeros(6)])
    first = timing.move(start, UR_READY + np.array([*travel, 0, 0, 0]), limits)
    running = first.then(timing.move(first.states[-1], first.goal + 0.5, limits))
    stop = braking.brake(running, rig.arm.limits, rig.supervisor.executor.validator, on_path=True)
    path = interpolated(first.times, first.states, 200)[:, 0]
    assert paths.distance_to_polyline(stop.positions(0.01), path).max() < 1e-5
    assert not stop.states[-1, 1:].any()
