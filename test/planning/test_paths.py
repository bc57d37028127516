"""Paths in the library, judged every millisecond by Pinocchio, SciPy and toppra."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from ik_node import RequestError, Robot, Status, Waypoint, plan_path, time_path
from ik_node.cause import Cause
from ik_node.collision import Scene
from ik_node.planning.spline import cubic_through
from support import paths
from support.cluttered import CLUTTER, HOMES, scene_of
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.following import shifted
from support.manual import blocks
from support.paths import Sampled, faults, velocity_limits
from support.rig import UR, UR_READY
from support.robots import PANDA, PROJECT, UR5
from support.slow import slow_after

CHAIN = UR.chain()
START = CHAIN.fk(UR_READY)


def timed(waypoints, arm=UR, q=UR_READY, **options):
    path = plan_path(arm.chain(), q, waypoints, **options)
    assert path.success, path.message
    result = time_path(path)
    found, run = faults(arm, waypoints, result, tolerance=options.get("path_tolerance", 1e-4))
    assert found == []
    return result, run


def turned(T, axis, angle):
    return T @ np.block(
        [[Rotation.from_euler(axis, angle).as_matrix(), np.zeros((3, 1))], [0, 0, 0, 1]]
    )


def test_a_square_with_blends_keeps_its_speed_and_its_sides():
    result, run = timed(paths.square(START))
    speed_error, off = paths.along_sides(START, run.points, run.speeds[0])
    assert result.duration <= 17
    assert speed_error < 0.02
    assert off < 1e-5
    assert run.speeds[0][300:-300].min() > 0.02  # it stops at no corner


@pytest.mark.parametrize("count", [300, 1000])
def test_close_waypoints_are_one_smooth_curve(count):
    waypoints = paths.helix(START, count)
    result = time_path(plan_path(CHAIN, UR_READY, waypoints))
    run = Sampled.of_timed(UR, result, 0.004)
    corners = np.array([START, *(w.target for w in waypoints)])[:, :3, 3]
    assert result.duration <= 14.5
    assert result.message == "solved"
    assert paths.distance_to_polyline(run.points, corners).max() < 1e-4
    assert np.abs(run.speeds[0][100:-100] / 0.1 - 1).max() < 0.02


def test_a_sharp_corner_without_a_blend_is_met_exactly_and_a_wide_tolerance_rounds_it():
    waypoints = paths.square(START, 0.1, 0.0)[:2]
    exact, run = timed(waypoints)
    at_corner = exact.sample([exact.waypoint_times[0]])
    np.testing.assert_allclose(CHAIN.fk(at_corner[0][0]), waypoints[0].target, atol=1e-7)
    assert not at_corner[1].any()
    assert "stops at waypoint 0, for" in exact.message
    _, run = timed(waypoints, path_tolerance=0.005)
    assert run.speeds[0][300:-300].min() > 0.02


def test_each_leg_has_its_own_speed():
    legs = [(0.004, 0.002), (0.104, 0.1), (0.114, 0.01)]
    result, _ = timed([Waypoint(shifted(START, 0, y), speed=speed) for y, speed in legs])
    assert np.abs(np.diff(result.waypoint_times, prepend=0) - [2.1, 1.1, 1.1]).max() < 0.15


def test_two_arcs_make_a_circle():
    ends = [shifted(START, 0, 0.2), START]
    vias = [(0.1, 0.1, 0), (-0.1, 0.1, 0)]
    arcs = [Waypoint(T, "arc", START[:3, 3] + via, 0.2) for T, via in zip(ends, vias, strict=True)]
    result, run = timed(arcs)
    assert result.duration == pytest.approx(np.pi, abs=0.5)
    assert run.speeds[0][500:-500].min() > 0.196


@pytest.mark.parametrize(
    ("via", "end"),
    [((-0.05, 0.05, 0), (0, 0, 2e-4)), ((0, 0, 3e-4), (0.1, 0, 0)), ((0.003, 0, 0), (0, 0, 3e-4))],
)
def test_an_arc_whose_plane_would_come_from_noise_is_refused(via, end):
    with pytest.raises(RequestError, match="too close to define its plane"):
        plan_path(CHAIN, UR_READY, [Waypoint(shifted(START, *end), "arc", START[:3, 3] + via)])


def test_an_arc_may_be_nearly_a_whole_circle():
    end = shifted(START, 0.05 * (np.cos(0.1) - 1), -0.05 * np.sin(0.1))
    timed([Waypoint(end, "arc", shifted(START, -0.1)[:3, 3])])


@pytest.mark.parametrize("rounding", [1e-9, -1e-9])
def test_each_half_turn_goes_the_way_that_lets_the_path_go_on(rounding):
    """The last joint has ±2π. Up is free at first, but not for the quarter turn that follows."""
    q = UR_READY + 2.5 * np.eye(6)[5]
    angles = [np.pi + rounding, np.pi + 1.5]
    path = plan_path(CHAIN, q, [Waypoint(turned(CHAIN.fk(q), "z", angle)) for angle in angles])
    assert path.q[-1, 5] == pytest.approx(2.5 - np.pi + 1.5)
    more = plan_path(CHAIN, q, [Waypoint(turned(CHAIN.fk(q), "z", a)) for a in (3.1, 4.6)])
    assert more.status is Status.JOINT_LIMITS  # that is not half a turn


@pytest.mark.parametrize("gap", [2e-5, 5e-5])
@pytest.mark.parametrize("direction", [(0, 0, 1), (0, 1, 0), (-1, 0, 0)])
def test_gaps_between_the_segments_of_cad_data_make_no_stops(gap, direction):
    angles = np.arange(41) * 0.02
    ends = 0.1 * np.c_[np.sin(angles), 1 - np.cos(angles), 0 * angles]
    offsets = np.stack([ends, ends + gap * np.array(direction)], axis=1).reshape(-1, 3)
    result = time_path(plan_path(CHAIN, UR_READY, paths.through(START, offsets, speed=0.05)))
    run = Sampled.of_timed(UR, result, 0.002)
    assert result.message == "solved"
    assert result.duration < 0.08 / 0.05 + 0.25
    assert paths.distance_to_polyline(run.points, START[:3, 3] + offsets).max() < 1e-4


def test_a_gap_at_a_corner_does_not_shrink_its_blend():
    offsets = [(0.05, 0, 0), (0.05, 0, 4e-5), (0.05, 0.05, 0)]
    _, run = timed(paths.through(START, offsets, speed=0.05, blend_radius=0.01))
    assert run.speeds[0][300:-300].min() > 0.045


@pytest.mark.parametrize("radius", [0.0005, 0.005])
def test_a_small_blend_is_kept(radius):
    offsets = [(0.02, 0, 0), (0.02, 0.0015, 0), (0.04, 0.0015, 0)]
    result, run = timed(paths.through(START, offsets, speed=0.02, blend_radius=radius))
    assert "stops" not in result.message
    assert run.speeds[0][200:-200].min() > 0.002


def test_a_small_blend_after_a_joint_move_is_kept():
    move = Waypoint(shifted(START, 0.02), "joint", blend_radius=0.0008)
    _, run = timed([move, Waypoint(shifted(START, 0.02, 0.02))])
    assert run.speeds[0][100:-100].min() > 0.002


@pytest.mark.parametrize("blend_radius", [0.0, 0.01])
def test_a_speed_that_a_leg_has_no_use_for_is_not_reported_as_missed(blend_radius):
    corner = shifted(START, 0.05)
    options = {"blend_radius": blend_radius}
    line = Waypoint(corner, speed=0.02, **options)
    turn = Waypoint(turned(shifted(corner, 2e-4), "z", 1.0), speed=0.02, **options)
    unturned = Waypoint(shifted(turn.target, 0.1), angular_speed=0.5)
    for waypoints in ([line, turn], [line, turn, unturned]):
        message = time_path(plan_path(CHAIN, UR_READY, waypoints)).message
        assert "waypoint 1, for the" not in message
        assert "waypoint 2, for the" not in message


def test_a_turn_in_place_keeps_its_angular_speed():
    result, run = timed([Waypoint(turned(START, "z", 1.0), angular_speed=0.5)])
    assert np.abs(run.speeds[1][500:-500] / 0.5 - 1).max() < 0.02
    assert np.abs(run.points - START[:3, 3]).max() < 1e-5
    assert result.duration < 2.5


def test_repeats_dwells_and_blends_that_overlap():
    a, b, c = (shifted(START, *offset) for offset in [(0.02,), (0.02, 0.02), (0.0, 0.02)])
    waypoints = [
        Waypoint(START, dwell=0.3),
        Waypoint(a, blend_radius=1.0),
        Waypoint(a, blend_radius=1.0),
        Waypoint(b, blend_radius=1.0, dwell=0.25),
        Waypoint(b, dwell=0.25),
        Waypoint(c, dwell=0.2),
    ]
    result, run = timed(waypoints)
    times = result.waypoint_times
    np.testing.assert_allclose(
        [times[0], times[4] - times[3], result.duration - times[5]], [0, 0.25, 0.2]
    )
    resting = (run.times > times[3]) & (run.times < times[3] + 0.5)
    assert np.abs(run.poses[resting] - b).max() < 1e-7
    assert not run.v[run.times < 0.3].any()
    assert run.speeds[0][(run.times > 0.45) & (run.times < times[3] - 0.15)].min() > 0.01


def test_a_path_that_goes_nowhere():
    result = time_path(plan_path(CHAIN, UR_READY, [Waypoint(START), Waypoint(UR_READY, "joint")]))
    assert np.abs(result.q - UR_READY).max() < 1e-7
    assert len(result.waypoint_times) == 2


def test_joint_moves_blend_into_each_other_and_into_lines():
    waypoints = [
        Waypoint({"shoulder_pan_joint": 0.4}, "joint", blend_radius=0.05),
        Waypoint(shifted(START, 0, 0.1, 0.1), "joint", blend_radius=0.05),
        Waypoint(shifted(START, 0, 0.1), blend_radius=0.03),
        Waypoint(UR_READY, "joint"),
    ]
    result = time_path(plan_path(CHAIN, UR_READY, waypoints))
    waypoints[0] = Waypoint(UR_READY + 0.4 * np.eye(6)[0], "joint", blend_radius=0.05)
    found, run = faults(UR, waypoints, result)
    assert found == []
    assert np.abs(run.v[200:-200]).max(axis=1).min() > 0.02


def test_it_slows_only_near_a_singularity_and_says_so():
    q = UR_READY + np.eye(6)[4] * 1.45
    start = CHAIN.fk(q)
    result, run = timed([Waypoint(shifted(start, -0.02, -0.3), speed=0.1)], q=q)
    assert "slows to" in result.message
    assert "velocity limit of joint 'wrist" in result.message
    slow = (run.speeds[0] < 0.098)[600:-600]
    hard = (np.abs(run.v) / velocity_limits(UR)).max(axis=1)[600:-600]
    assert 0.1 < slow.mean() < 0.9
    assert np.median(hard[slow]) > 0.8


def test_hairpin_bends_take_little_more_than_the_least_time():
    turns = [Waypoint(shifted(START, 0.02 * (i % 2), 0.005 * i), blend_radius=1) for i in range(7)]
    quickest = time_path(plan_path(CHAIN, UR_READY, turns[1:]), max_jerk=1e5)
    assert 1 <= quickest.duration / paths.toppra_time(quickest, velocity_limits(UR)) <= 1.2


@pytest.mark.parametrize("seed", slow_after(4, range(12)))
def test_random_paths_among_obstacles(seed):
    arm = (UR5, PANDA)[seed % 2]
    rng = np.random.default_rng(seed)
    scene = scene_of(arm, arm.robot())
    while True:
        waypoints = paths.random_waypoints(arm.chain(), HOMES[arm], rng, 4, 0.15, speeds=seed < 4)
        if (path := plan_path(arm.chain(), HOMES[arm], waypoints, scene=scene)).success:
            break
    found, run = faults(arm, waypoints, time_path(path))
    assert found == []
    assert CollisionJudge(arm, SRDF[arm], CLUTTER).first_collision(run.q) is None
    if seed >= 4:
        quickest = time_path(path, max_jerk=1e5)
        assert 1 <= quickest.duration / paths.toppra_time(quickest, velocity_limits(arm)) <= 1.25


@pytest.mark.parametrize(
    ("target", "statuses"),
    [
        (shifted(START, *-2 * START[:2, 3]), (Status.OUT_OF_REACH, Status.SINGULAR)),
        (shifted(START, 0.8), (Status.OUT_OF_REACH,)),
        (shifted(START, 400), (Status.OUT_OF_REACH,)),
    ],
    ids=["through the base", "out of reach", "in millimetres"],
)
def test_a_refusal_names_the_waypoint_the_fraction_and_the_cause(target, statuses):
    path = plan_path(CHAIN, UR_READY, [*paths.square(START), Waypoint(target), Waypoint(START)])
    assert path.status in statuses
    assert path.failed_waypoint == 4
    assert "waypoint 4" in path.message
    reached, whole = (np.linalg.norm((T - START)[:3, 3]) for T in (CHAIN.fk(path.q[-1]), target))
    assert path.fraction == pytest.approx((0.8 + reached) / (0.8 + 2 * whole), abs=1e-3)
    with pytest.raises(RequestError, match="waypoint 4"):
        time_path(path)


def test_a_thin_plate_blocks_a_line():
    chain = UR5.chain()
    scene = Scene(UR5.robot(), SRDF[UR5])
    start = chain.fk(UR_READY)
    scene.add_box("plate", (0.2, 0.001, 0.2), pose_at(*shifted(start, 0, 0.2)[:3, 3]))
    path = plan_path(
        chain, UR_READY, paths.through(start, [(0, 0.05, 0), (0, 0.4, 0)]), scene=scene
    )
    assert (path.status, path.failed_waypoint) == (
        Status.PATH_BLOCKED,
        1,
    )
    assert "plate" in path.message
    assert "plate" in path.cause.bodies
    assert path.cause.waypoint == 1
    assert 0.3 < path.fraction < 0.5


def test_a_joint_move_is_planned_up_to_its_obstacle():
    """Only the base joint turns, by 1 rad. Halfway, the tool would be at a ball's centre."""
    turn = np.eye(6)[0]
    chain = UR5.chain()
    scene = Scene(UR5.robot(), SRDF[UR5])
    scene.add_sphere("ball", 0.01, chain.fk(UR_READY + 0.5 * turn))
    path = plan_path(chain, UR_READY, [Waypoint(UR_READY + turn, "joint")], scene=scene)
    assert (path.status, path.failed_waypoint) == (Status.PATH_BLOCKED, 0)
    assert 0.2 < path.fraction < 0.5
    assert path.q[-1] == pytest.approx(UR_READY + path.fraction * turn, abs=1e-6)


def test_a_joint_move_ends_on_the_branch_that_the_rest_needs():
    """The nearest one leaves the last joint too little range to turn."""
    q = UR_READY + np.eye(6)[5] * 5.5
    start = CHAIN.fk(q)
    rest = [Waypoint(turned(start, "z", 1.5))]
    direct = plan_path(CHAIN, q, rest)
    assert direct.status is Status.JOINT_LIMITS
    assert direct.cause == Cause(waypoint=0, joint="wrist_3_joint")
    timed([Waypoint(start, "joint"), *rest], q=q)
    near = plan_path(CHAIN, q, [Waypoint(start, "joint"), *rest], max_joint_travel=1.0)
    assert (near.status, near.failed_waypoint) == (Status.JOINT_LIMITS, 1)


def test_a_joint_move_that_is_refused_names_its_joint():
    waypoints = [Waypoint(START), Waypoint({"elbow_joint": UR_READY[2] - 1}, "joint")]
    too_far = plan_path(CHAIN, UR_READY, waypoints, max_joint_travel=0.5)
    assert too_far.cause == Cause(waypoint=1, joint="elbow_joint")
    past_limit = plan_path(CHAIN, UR_READY, [Waypoint({"wrist_1_joint": 9}, "joint")])
    assert past_limit.cause == Cause(waypoint=0, joint="wrist_1_joint")


@pytest.mark.parametrize("count", [3, 12_000])
def test_the_spline_is_scipys(count):
    rng = np.random.default_rng(0)
    s = rng.uniform(0.5, 1.5, count).cumsum()
    q = rng.normal(size=(count, 2))
    unlimited = np.full(2, np.inf)
    spline = cubic_through(q, -unlimited, unlimited, s)
    ends = [(2, spline[1, 2]), (2, spline[-2, 2])]  # the second derivative is constant there
    expected = CubicSpline(s, q, bc_type=ends)
    for order in range(3):
        np.testing.assert_allclose(spline[:, order], expected(s, order), atol=1e-9)


def test_a_freed_axis_gets_past_a_limit():
    q = UR_READY + np.eye(6)[5] * 6.1
    target = shifted(CHAIN.fk(q), -0.1, 0.35)
    free = [0, 0, 0, 0, 0, np.inf]
    assert plan_path(CHAIN, q, [Waypoint(target)]).status is Status.JOINT_LIMITS
    _, run = timed([Waypoint(target, tolerance=free)], q=q)
    assert np.abs(run.poses[:, :3, 2] - target[:3, 2]).max() < 1e-4


def gantry():
    joints = "".join(
        f"""<link name="{i + 1}"/><joint name="j{i}" type="prismatic"><axis xyz="{axis}"/>
        <parent link="{i}"/><child link="{i + 1}"/>
        <limit lower="0" upper="1" effort="1" velocity="1"/></joint>"""
        for i, axis in enumerate(["1 0 0", "0 1 0", "0 0 1"])
    )
    return Robot.from_urdf(f'<robot name="gantry"><link name="0"/>{joints}</robot>').chain()


@pytest.mark.parametrize("kind", ["line", "joint"])
def test_an_arm_with_few_joints_takes_a_rounded_pose(kind):
    target = turned(pose_at(0.1, 0.1, 0.1), "x", np.pi - 3.14159)
    assert plan_path(gantry(), [0, 0, 0], [Waypoint(target, kind)]).success


def test_a_line_uses_a_tolerance_of_its_position_where_it_must():
    waypoint = Waypoint(pose_at(0.1, 0.1, -0.002), tolerance=[0, 0, 0.005, 0, 0, 0])
    path = plan_path(gantry(), [0, 0, 0.1], [waypoint])
    np.testing.assert_allclose(time_path(path).q[-1], [0.1, 0.1, 0], atol=1e-5)


def test_looking_ahead_gets_a_seventh_joint_through():
    chain = PANDA.chain()
    greedy = 0
    through = 0
    for q, waypoints in paths.reachable_sweeps(chain, np.random.default_rng(0), 18):
        if not paths.greedy(chain, q, waypoints):
            greedy += 1
            path = plan_path(chain, q, waypoints)
            through += path.success
    assert greedy >= 2
    assert through == greedy


BAD = {
    "the path has no waypoints": [],
    "waypoint 0: it must be a Waypoint": [START],
    "waypoint 1: no kind 'spline'": [Waypoint(START), Waypoint(START, "spline")],
    "waypoint 0: speed must be 0 or more": [Waypoint(START, speed=-1)],
    "waypoint 0: angular_speed must": [Waypoint(START, angular_speed=np.nan)],
    "waypoint 0: blend_radius must": [Waypoint(START, blend_radius=-0.1)],
    "waypoint 0: dwell must": [Waypoint(START, dwell=-1)],
    "waypoint 0: a dwell of inf s is past": [Waypoint(START, dwell=np.inf)],
    "waypoint 0: an arc needs a via": [Waypoint(START, "arc")],
    "waypoint 0: the arc's start, via and target lie in line": [
        Waypoint(shifted(START, 0.1), "arc", shifted(START, 0.05)[:3, 3])
    ],
    "waypoint 0: the target must be finite": [Waypoint(START * np.nan)],
    "waypoint 0: the target must be numbers": [Waypoint("here")],
    "waypoint 0: the target of a 'line' waypoint must be a pose": [Waypoint(UR_READY)],
    "waypoint 0: the joint values must have shape": [Waypoint([0, 1], "joint")],
    "waypoint 0: no joint of the path 'elbow'": [Waypoint({"elbow": 0}, "joint")],
    "waypoint 0: tolerance must be six numbers": [Waypoint(START, tolerance=[1])],
    "50,001 waypoints are past the limit of 50,000": [Waypoint(START)] * 50_001,
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(RequestError, match=message):
        plan_path(CHAIN, UR_READY, BAD[message])


@pytest.mark.parametrize(
    "options", [{"velocity_scale": 0}, {"max_jerk": -1}, {"max_velocity": [1, 2]}]
)
def test_bad_limits_are_named(options):
    with pytest.raises(RequestError, match=next(iter(options))):
        time_path(plan_path(CHAIN, UR_READY, paths.square(START)[:1]), **options)


def test_a_path_that_would_take_hours_is_refused():
    with pytest.raises(RequestError, match="over 3600 s"):
        time_path(plan_path(CHAIN, UR_READY, paths.square(START, speed=1e-9)))


def test_the_manuals_example_runs_without_ros_or_ruckig():
    code = blocks(PROJECT / "docs/paths.md", "python")[-1]
    check = "\nimport sys; assert not {'rclpy', 'ruckig'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code + check], cwd=PROJECT, check=True, timeout=200)
