"""Extreme numbers and sizes give a path, a refusal or a RequestError, and never another error."""

import contextlib
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from ik_node import RequestError, Status, Waypoint, plan_path, time_path
from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.model.chain import joints_of
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.path_goal import PathGoal, plan_only
from ik_node.planning.path_planner import PathPlanner
from ik_node.planning.waypoint import KINDS, checked_legs
from ik_node.planning.waypoint_path import details_of
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import parse_tolerance
from ik_node.trajectory.duration_limit import least_duration_of_legs, least_duration_of_sections
from support import paths
from support.following import shifted
from support.rig import UR, UR_READY

CHAIN = UR.chain()
START = CHAIN.fk(UR_READY)
ARM = Arm.of(UR.robot(), CHAIN, MotionSettings())
EXTREMES = [5e-324, 1e-310, 1e-160, 1e-30, 1e-9, 1e3, 1e9, 1e160, 1e308, math.inf, math.nan]
WAYPOINT_FIELDS = ["speed", "angular_speed", "blend_radius", "dwell"]
PLAN_OPTIONS = ["path_tolerance", "max_joint_travel"]
TIME_OPTIONS = ["velocity_scale", "max_velocity", "max_acceleration", "max_jerk", "max_tool_speed"]


def legs_of(waypoints):
    exact = parse_tolerance(1e-5, 1e-5)
    return checked_legs(waypoints, CHAIN.joint_names, lambda _: exact)


def planned_as_the_node_does(waypoints, start=UR_READY, wanted=lambda: None, **settings):
    request = MotionRequest(PathGoal(CHAIN, legs_of(waypoints)))
    return plan_only(request, ARM, start, MotionSettings(**settings), wanted)


def with_one_entry(values, rng, number):
    changed = np.array(values, dtype=float)
    changed[rng.integers(len(changed))] = number
    return changed


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "field",
    [
        "start",
        "position",
        "joints",
        "via",
        "tolerance",
        *WAYPOINT_FIELDS,
        *PLAN_OPTIONS,
        *TIME_OPTIONS,
    ],
)
def test_an_extreme_number_is_planned_or_refused(field):
    rng = np.random.default_rng(0)
    for number in [*EXTREMES, -1e308]:
        kind = {"via": "arc", "joints": "joint"}.get(field) or str(rng.choice(KINDS))
        via = shifted(START, 0.01, 0.01)[:3, 3] if kind == "arc" else None
        waypoint = Waypoint(shifted(START, 0.02), kind, via)
        start = UR_READY
        if field == "start":
            start = with_one_entry(start, rng, number)
        elif field == "position":
            waypoint.target[:3, 3] = with_one_entry(START[:3, 3], rng, number)
        elif field == "joints":
            waypoint = replace(waypoint, target=with_one_entry(start, rng, number))
        elif field == "via":
            waypoint = replace(waypoint, via=with_one_entry(via, rng, number))
        elif field == "tolerance":
            waypoint = replace(waypoint, tolerance=with_one_entry(np.zeros(6), rng, number))
        elif field in WAYPOINT_FIELDS:
            waypoint = replace(waypoint, **{field: number})
        waypoints = [waypoint, Waypoint(shifted(START, 0.02, 0.02), speed=0.1)]
        plan_options = {field: number} if field in PLAN_OPTIONS else {}
        time_options = {field: number} if field in TIME_OPTIONS else {}
        with contextlib.suppress(RequestError):
            timed = time_path(plan_path(CHAIN, start, waypoints, **plan_options), **time_options)
            assert np.isfinite([timed.q, timed.velocities, timed.accelerations]).all()
            assert 0 < timed.duration <= 3600


@pytest.mark.parametrize("kind", ["line", "joint"])
def test_a_huge_start_is_an_invalid_request_that_names_the_joint(kind):
    start = UR_READY.copy()
    start[2] = 1e308
    outcome = planned_as_the_node_does([Waypoint(START, kind)], start).outcome
    assert outcome.status is Status.INVALID_REQUEST
    assert outcome.cause.joint == "elbow_joint"


def zigzag(count, **fields):
    corners = [Waypoint(shifted(START, 0.04), **fields), Waypoint(START, **fields)]
    return corners * (count // 2)


TOO_LONG = {
    "dwells": (zigzag(400, dwell=10.0), {}),
    "slow lines": (zigzag(400, speed=0.003), {}),
    "slow blends": (zigzag(400, speed=0.002, blend_radius=1.0), {}),
    "a slow tool": (zigzag(400), {"max_tool_speed": 0.003}),
    "stops at corners": (zigzag(20_000), {}),
}


@pytest.mark.parametrize(("waypoints", "settings"), TOO_LONG.values(), ids=TOO_LONG)
def test_a_path_of_over_an_hour_is_refused_before_it_is_planned(waypoints, settings):
    result = planned_as_the_node_does(waypoints, **settings)
    assert result.outcome.status is Status.TOO_FAR
    assert "over 3600 s" in result.outcome.message
    assert result.fraction == 0


def test_a_target_in_millimetres_is_out_of_reach_and_not_too_slow():
    waypoints = [Waypoint(START), Waypoint(shifted(START, 900), speed=0.1)]
    outcome = planned_as_the_node_does(waypoints).outcome
    assert outcome.status is Status.OUT_OF_REACH
    assert outcome.cause.waypoint == 1


@pytest.mark.parametrize("seed", range(6))
def test_no_path_is_quicker_than_the_lower_bounds(seed):
    rng = np.random.default_rng(seed)
    waypoints = paths.random_waypoints(CHAIN, UR_READY, rng, 4, 0.1, speeds=seed % 2)
    if seed < 2:
        waypoints = zigzag(6, speed=0.05, blend_radius=seed)
    path = plan_path(CHAIN, UR_READY, waypoints)
    duration = time_path(path).duration
    limits = ARM.limits.scaled(0.3)
    assert least_duration_of_legs(CHAIN, legs_of(waypoints), 1e-4, limits, 0.0) < duration
    assert 0 < least_duration_of_sections(details_of(path).sections, limits) < duration


def test_a_path_that_is_too_long_is_refused_before_it_is_solved():
    planner = PathPlanner(CHAIN, joints_of(CHAIN))
    far = [Waypoint(shifted(START, 5.0)), Waypoint(START)]
    with pytest.raises(RequestError, match="longer than the limit of 2500 m"):
        planner.plan(UR_READY, legs_of(far * 300))


def test_planning_can_be_cancelled_at_any_checkpoint():
    waypoints = [Waypoint(shifted(START, 0.02), "joint"), Waypoint(START, speed=0.1)]
    for allowed in itertools.count(0, 7):
        calls = itertools.count()

        def wanted(calls=calls, allowed=allowed):
            if next(calls) == allowed:
                raise Refusal(Status.CANCELED, "canceled")

        result = planned_as_the_node_does(waypoints, wanted=wanted)
        if next(calls) <= allowed:
            break
        assert result.outcome.status is Status.CANCELED
        assert result.trajectory is None
    assert result.outcome.ok
    assert allowed > 20
