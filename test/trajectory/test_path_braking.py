"""A brake that keeps to a path takes little longer than Ruckig's stop, which keeps to none."""

import numpy as np
import pytest
import ruckig

from ik_node import Waypoint, plan_path, time_path
from ik_node.model.chain import joints_of
from ik_node.trajectory.braking_search import quickest_scaling
from ik_node.trajectory.envelope import Envelope
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.path_braking import brakes_along
from ik_node.trajectory.path_timing import trajectory_of
from support import paths
from support.rig import UR, UR_READY

CHAIN = UR.chain()


def timed(corners, acceleration, jerk):
    waypoints = [Waypoint(q, "joint", blend_radius=0.3) for q in corners]
    path = plan_path(CHAIN, UR_READY, waypoints)
    result = time_path(path, velocity_scale=1, max_acceleration=acceleration, max_jerk=jerk)
    return trajectory_of(result), Limits.of(joints_of(CHAIN), acceleration, jerk, {})


def from_share(trajectory, share):
    return trajectory.part(trajectory.next_cut(share * trajectory.duration))


def quickest_stop(state, limits):
    request = ruckig.InputParameter(state.shape[1])
    request.control_interface = ruckig.ControlInterface.Velocity
    request.current_velocity, request.current_acceleration = state[1:].tolist()
    request.max_acceleration = limits.acceleration.tolist()
    request.max_jerk = limits.jerk.tolist()
    stop = ruckig.Trajectory(state.shape[1])
    ruckig.Ruckig(state.shape[1]).calculate(request, stop)
    return stop.duration


@pytest.mark.parametrize(("acceleration", "jerk"), [(3, 30), (15, 30), (15, 150)])
@pytest.mark.parametrize("share", [0.1, 0.25, 0.4])
def test_on_a_straight_path_the_search_comes_near_the_quickest_stop(acceleration, jerk, share):
    trajectory, limits = timed([UR_READY + np.array([3, 0.2, -1, 0, 1, 2])], acceleration, jerk)
    running = from_share(trajectory, share)
    scaling = quickest_scaling(running, limits)
    assert 0.99 < scaling.duration / quickest_stop(running.states[0], limits) < 1.2


@pytest.mark.parametrize(("acceleration", "jerk"), [(15, 30), (15, 150)])
def test_a_brake_in_fast_blends_keeps_the_path_and_is_quick(acceleration, jerk):
    corners = UR_READY + np.random.default_rng(0).normal(0, 0.4, (6, 6))
    trajectory, limits = timed(corners, acceleration, jerk)
    way = trajectory.polyline(0.002, 1e-6)
    ratios = []
    for share in np.linspace(0.05, 0.8, 16):
        running = from_share(trajectory, share)
        envelope = Envelope.around(running.states[0], limits)
        brakes = brakes_along(running, limits)
        brake = next(each for each in brakes if not envelope.first_excess(each, 0.0))
        assert paths.distance_to_polyline(brake.positions(0.02), way).max() < 2e-5
        ratios.append(brake.duration / quickest_stop(running.states[0], limits))
    assert np.mean(ratios) < 1.6


def test_a_heavy_arm_that_needs_seconds_to_stop_keeps_to_its_bend():
    corners = [UR_READY + np.array([5.0, 0, 0, 0, 0, 0]), UR_READY + np.array([6.0, 0, 0, 3, 3, 3])]
    waypoints = [Waypoint(q, "joint", blend_radius=5) for q in corners]
    result = time_path(
        plan_path(CHAIN, UR_READY, waypoints), velocity_scale=1, max_acceleration=0.5
    )
    limits = Limits.of(joints_of(CHAIN), 0.5, 30, {})
    running = from_share(trajectory_of(result), 0.35)
    scaling = quickest_scaling(running, limits.braking())
    assert 2 < scaling.duration < 1.5 * quickest_stop(running.states[0], limits)


def test_no_scaling_rests_before_the_end_of_a_stop_at_the_limits():
    trajectory, limits = timed([UR_READY + 0.5], 3, 30)
    assert quickest_scaling(from_share(trajectory, 0.7), limits.share(0.5)) is None
