"""A higher limit or a blend never makes a motion slower, and a path takes nearly the least time."""

import numpy as np
import pytest
import ruckig

from ik_node import Waypoint, plan_path, time_path
from ik_node.trajectory import path_velocity
from support import cycles, paths
from support.following import shifted
from support.manual import blocks
from support.rig import UR, UR_READY, Rig
from support.robots import PANDA, PROJECT
from support.slow import slow_after

CHAIN = UR.chain()


@pytest.mark.parametrize("seed", slow_after(12, range(100)))
def test_a_higher_limit_never_slows_a_path(seed):
    assert max(cycles.path_times_with_raised_limits(np.random.default_rng(seed))) <= 1.01


@pytest.mark.parametrize("straight_line", [False, True])
@pytest.mark.parametrize("seed", slow_after(5, range(40)))
def test_a_higher_limit_never_slows_a_goal(seed, straight_line):
    rng = np.random.default_rng(seed)
    assert max(cycles.goal_times_with_raised_limits(rng, straight_line)) <= 1.01


@pytest.mark.parametrize("seed", slow_after(12, range(100)))
def test_a_higher_limit_never_slows_a_move_that_takes_over(seed):
    assert max(cycles.takeover_times_with_raised_limits(np.random.default_rng(seed))) <= 1.01


@pytest.mark.parametrize("aside", [(0.05, 0.3), (-0.2, 0.1), (0.0, -0.2)])
def test_a_move_that_takes_over_goes_at_max_tool_speed_without_a_stop(aside):
    rig = Rig(UR, UR_READY, max_tool_speed=0.1)
    start = rig.pose
    rig.go(shifted(start, -0.1, 0.3))
    rig.run(1.0)
    taken_over = rig.now
    goal = rig.go(shifted(start, *aside))
    rig.settle()
    points = CHAIN.fk(rig.history(taken_over + 0.3)[1])[:, :3, 3]
    assert 0.098 < np.linalg.norm(np.diff(points, axis=0), axis=1).max() / 0.01 <= 0.102
    assert goal.result.trajectory.states[:-1, 1].any(axis=1).all()
    assert goal.outcome.ok and rig.violations == []


def test_blends_that_are_left_out_are_named():
    """A joint rests on its limit up to the corner. To blend without passing that limit is slow."""
    chain = PANDA.chain()
    start = (chain.lower + chain.upper) / 2
    start[1] = chain.upper[1]
    corner = start + np.array([0.1, 0.0, 0.0, 0.1, 0.0, 0.0, 0.0])
    end = corner + np.array([0.0, -0.3, 0.2, 0.0, 0.0, 0.0, 0.0])
    stop, blend = (
        time_path(
            plan_path(
                chain, start, [Waypoint(corner, "joint", blend_radius=r), Waypoint(end, "joint")]
            )
        )
        for r in (0, 0.002)
    )
    assert blend.duration == stop.duration
    assert "the blends are left out" in blend.message


def test_more_velocity_does_not_slow_a_goal_that_thereby_reaches_max_tool_speed():
    durations = [
        Rig(UR, UR_READY, velocity_scale=scale, max_tool_speed=0.25)
        .go({"shoulder_pan_joint": 1.0})
        .result.trajectory.duration
        for scale in np.linspace(0.11, 0.15, 12)
    ]
    assert durations[0] > 1.05 * durations[-2] == 1.05 * durations[-1]
    assert (np.diff(durations) <= 1e-9).all()


# The first seeds meet a joint limit, look ahead to avoid one, or have a tiny blend at a joint move.
@pytest.mark.parametrize("seed", slow_after(8, [56, 554, 31, 590, 418, *range(30), *range(60, 90)]))
def test_a_blend_never_slows_a_path(seed):
    assert max(cycles.times_with_blends(np.random.default_rng(seed))) <= 1.01


def test_a_cycle_gains_from_acceleration_and_from_blends():
    planned = [plan_path(CHAIN, UR_READY, cycles.cycle(radius)) for radius in (0, 0.01, 0.05)]
    times = np.array(
        [
            [time_path(path, velocity_scale=1, max_acceleration=a).duration for a in (3, 15)]
            for path in planned
        ]
    )
    assert (np.diff(times, axis=0) < 0).all()
    assert (times[:, 1] < 0.95 * times[:, 0]).all()


@pytest.mark.parametrize("seed", range(10))
def test_a_straight_move_takes_little_more_than_ruckigs_least_time(seed):
    """A path may use 98% of the velocity, 90% of the acceleration and 87% of the jerk."""
    rng = np.random.default_rng(seed)
    travel = rng.uniform(-1, 1, 6) * rng.choice([0.02, 1.0])
    limits = cycles.random_limits(rng) | {"max_tool_speed": 0}
    limits["max_jerk"] = min(limits["max_jerk"], 100 * limits["max_acceleration"])
    request = ruckig.InputParameter(1)
    request.target_position = [1.0]
    request.max_velocity = [
        (paths.velocity_limits(UR, limits["velocity_scale"]) / abs(travel)).min()
    ]
    request.max_acceleration = [limits["max_acceleration"] / abs(travel).max()]
    request.max_jerk = [limits["max_jerk"] / abs(travel).max()]
    least = ruckig.Trajectory(1)
    ruckig.Ruckig(1).calculate(request, least)
    path = plan_path(CHAIN, UR_READY, [Waypoint(UR_READY + travel, "joint")])
    assert 1 <= time_path(path, **limits).duration / least.duration <= 1.07


def test_a_path_that_is_timed_in_windows_takes_as_long_as_in_one_piece(monkeypatch):
    corners = [(0.02 * (i % 2), 0.01 * i, 0) for i in range(1, 25)]
    path = plan_path(CHAIN, UR_READY, paths.through(CHAIN.fk(UR_READY), corners, blend_radius=1))
    whole = time_path(path)
    monkeypatch.setattr(path_velocity, "_WINDOW", 300)
    np.testing.assert_allclose(time_path(path).waypoint_times, whole.waypoint_times, rtol=1e-3)


@pytest.mark.parametrize("after", [0.3, 0.5, 0.8, 1.0, 1.3, 1.6])
def test_a_stop_in_blends_at_the_jerk_limit_keeps_the_path_and_is_quick(after):
    """The arm turns back with a high acceleration, which takes long to undo."""
    rig = Rig(UR, UR_READY, velocity_scale=1.0, max_acceleration=15.0)
    corners = UR_READY + np.random.default_rng(2).normal(0, 0.4, (6, 6))
    goal = rig.follow_path([Waypoint(q, "joint", blend_radius=0.3) for q in corners])
    rig.run(after)
    rig.stop()
    _, times, states = rig.commands[-1]
    rig.settle()
    way = goal.result.trajectory.polyline(0.002, 1e-6)
    assert paths.distance_to_polyline(states[:, 0], way).max() < 2e-5
    assert times[-1] < 1.4
    assert rig.violations == []


def test_the_manuals_example_gets_quicker_by_the_limit_that_it_names(monkeypatch, capsys):
    monkeypatch.chdir(PROJECT)
    exec(blocks(PROJECT / "docs/speed.md", "python")[0], {})
    lines = capsys.readouterr().out.splitlines()
    assert "the acceleration of" in lines[0]
    assert "the jerk of" in lines[1]
    assert (np.diff([float(line.split()[0]) for line in lines]) < 0).all()
