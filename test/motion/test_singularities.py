"""Lines and twists through singularities and beside them, judged by Pinocchio."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import Status, Waypoint, plan_path, time_path
from ik_node.motion.streams.streams import JOINT_VELOCITIES, TWIST
from support import singular_lines, soak_rules
from support.following import shifted
from support.inputs import off_line, tool_path
from support.rig import UR, UR_READY, Rig
from support.robots import DEMO
from support.singular_lines import follower_of, line, line_faults
from support.slow import slow_after
from support.soak import Soak

STRAIGHT = np.array([0, 0, 0, 0, -np.pi / 2, 0])  # joints 4 and 6 are in line
HOME = DEMO.chain().fk(STRAIGHT)
NOISE = np.array([3, -2, 1, 2, 1, -3]) * 1e-4
# With the published arms: a descent that crawls, a branch that must be kept, a corner at a limit.
ONCE_FAILED = (6166, 6182, 6923)
UP = np.array([0, 0, 0.05, 0, 0, 0])


def below(y=0.0):
    """5 cm under the straight wrist, and `y` beside it."""
    q = follower_of(DEMO).solve(
        shifted(HOME, 0, y, -0.05), STRAIGHT + np.array([0, 0, 0.1, 0, -0.1, 0])
    )
    assert np.abs(q - STRAIGHT).max() < 0.4
    return q


def run_line(start, target, arm=DEMO, **options):
    """The goal's message, how far each joint has turned, and the rig."""
    rig = Rig(arm, start)
    goal = rig.go(target, straight_line=True, **options)
    rig.settle()
    assert goal.outcome.status is Status.OK, goal.outcome.message
    whole = goal.result.trajectory
    assert rig.violations + line_faults(arm, whole.times, whole.states, target) == []
    return goal.outcome.message, np.ptp(rig.history()[1], axis=0), rig


def run_twist(start, twist, seconds, arm=DEMO):
    rig = Rig(arm, start)
    rig.stream(lambda _: twist, seconds, topic=TWIST)
    assert rig.violations == []
    _, poses = tool_path(rig, 0, arm)
    turns = Rotation.from_matrix(poses[:, :3, :3] @ poses[0, :3, :3].T).as_rotvec()
    return rig, poses[:, :3, 3], turns


@pytest.mark.parametrize("noise", [0, 1], ids=["exact", "measured"])
@pytest.mark.parametrize(("begin", "end"), [(-1, 1), (-1, 0), (0, 1), (0, -1)])
def test_a_line_goes_through_a_straight_wrist_while_joints_4_and_6_rest(begin, end, noise):
    start = (below() if begin else STRAIGHT) + noise * NOISE
    message, turned, rig = run_line(start, shifted(HOME, z=0.05 * end))
    assert message.startswith("arrived; limited by")
    assert turned[[3, 5]].max() < 0.02
    assert rig.now < 2


def test_a_path_keeps_its_speed_through_a_straight_wrist():
    path = plan_path(DEMO.chain(), below(), [Waypoint(shifted(HOME, z=0.05), speed=0.05)])
    timed = time_path(path)
    assert timed.message == "solved"
    assert timed.duration < 2.3


def test_a_line_that_stays_in_the_singularity_does_not_chase_a_rounded_target():
    target = DEMO.chain().fk(STRAIGHT + np.array([0, 0, 0, 0, 0, 1.0]))
    target[:3, :3] = Rotation.from_rotvec([0, 3e-5, -4e-5]).as_matrix() @ target[:3, :3]
    assert run_line(STRAIGHT, target)[1].max() < 1


@pytest.mark.parametrize("y", [0.003, 0.01])
def test_beside_the_singularity_the_wrist_turns_around_and_the_result_says_so(y):
    start = below(y)
    target = shifted(HOME, 0, y, 0.05)
    message, _, rig = run_line(start, target)
    np.testing.assert_allclose(rig.q, follower_of(DEMO).follow(start, target)[-1], atol=1e-4)
    assert "near a singularity" in message
    assert rig.now < 8  # it slows only there


def test_max_joint_travel_forbids_that_turn_and_a_wider_tolerance_avoids_it():
    waypoints = [Waypoint(shifted(HOME, 0, 0.001, 0.02))]
    refused = plan_path(DEMO.chain(), below(0.001), waypoints, max_joint_travel=1.0)
    assert refused.status is Status.TOO_FAR
    assert refused.cause.joint in ("forearm_roll", "tool_roll")
    wide = plan_path(DEMO.chain(), below(0.001), waypoints, path_tolerance=1e-3)
    assert wide.success
    assert np.ptp(wide.q[:, 3]) < 0.2


@pytest.mark.parametrize("noise", [0, 1], ids=["exact", "measured"])
def test_a_line_leaves_a_straight_wrist_sideways_after_a_quarter_turn(noise):
    message, turned, _ = run_line(STRAIGHT + noise * NOISE, shifted(HOME, y=0.05))
    assert turned[3] == pytest.approx(np.pi / 2, abs=0.2)
    assert "near a singularity" in message


def test_a_line_goes_over_the_base_while_the_first_joint_rests():
    """The wrist's centre passes the first joint's axis."""
    singular = follower_of(DEMO)._root_along(np.array([0, -0.6, -0.3, 0, -0.8, 0]), np.eye(6)[1])
    start = singular + np.array([0, 0.1, 0, 0, 0, 0])
    target = line(*DEMO.chain().fk([start, singular]))(2)
    assert run_line(start, target)[1][0] < 1e-3


@pytest.mark.parametrize("seed", slow_after(17, [*ONCE_FAILED, *range(70)]))
def test_we_follow_the_random_lines_that_a_judge_follows(seed):
    assert singular_lines.trial(seed).faults == []


@pytest.mark.parametrize("noise", [1e-4, -1e-4])
def test_a_straight_elbow_bends_the_way_that_the_limits_leave(noise):
    """With the other bend, joint 6 would pass its limit of -6.2."""
    start = np.array([1.363, -1.546, noise - np.pi / 2, 0.753, -0.279, -6.18])
    end = np.array([1.328, -1.53, -1.722, 0.773, -0.234, -6.111])
    rig = run_line(start, DEMO.chain().fk(end))[2]
    np.testing.assert_allclose(rig.q, end, atol=1e-4)


@pytest.mark.parametrize("noise", [0, 1], ids=["exact", "measured"])
def test_a_twist_goes_through_a_straight_wrist_at_its_speed(noise):
    rig, points, turns = run_twist(below() + noise * NOISE, UP, 2.0)
    np.testing.assert_allclose(np.diff(points[-150:, 2]) / rig.step, 0.05, rtol=0.03)
    assert rig.q[4] > STRAIGHT[4] + 0.05
    assert np.ptp(rig.history()[1][:, [3, 5]], axis=0).max() < 0.03
    assert off_line(points, UP[:3]) < 1e-5
    assert np.abs(turns).max() < 2e-3


def test_a_twist_goes_through_the_straight_wrist_of_an_arm_with_offsets():
    singular = UR_READY + np.array([0, 0, 0, 0.5, 1.57, 0])
    start = singular - [0.1, 0.1, -0.1, 0.1, 0.2, 0.1]
    first, last = UR.chain().fk([start, singular])
    turn = Rotation.from_matrix(last[:3, :3] @ first[:3, :3].T).as_rotvec()
    rig, points, _ = run_twist(start, np.append((last - first)[:3, 3], turn), 1.8, UR)
    assert rig.q[4] > 0.1
    assert np.abs(rig.q - start).max() < 0.5
    assert off_line(points, (last - first)[:3, 3]) < 2e-4


def test_a_twist_starts_from_rest_where_its_path_bends_sharply():
    straight_elbow = np.array([-2.816, -0.796, -np.pi / 2, -2.14, -3.311, -3.151])
    twist = np.array([0.0087, -0.0497, -0.0033, 0.093, 0.089, -0.028])
    _, points, _ = run_twist(straight_elbow, twist, 0.6)
    assert np.linalg.norm(points[-1] - points[0]) > 0.01


@pytest.mark.parametrize("case", slow_after(2, ["beside", "sideways", "just beside", "measured"]))
def test_a_twist_turns_the_wrist_where_it_must_and_keeps_to_its_line(case):
    start, twist, turn = {
        "beside": (below(0.005), UP, np.pi),
        "just beside": (below(0.002), UP, np.pi),
        "sideways": (STRAIGHT, np.roll(UP, -1), np.pi / 2),
        "measured": (STRAIGHT + NOISE, np.roll(UP, -1), np.pi / 2),
    }[case]
    rig, points, turns = run_twist(start, twist, 2.6 + turn)  # joint 4 makes 1 rad/s
    assert (points[-1] - points[0]) @ twist[:3] / 0.05 > 0.08
    assert np.ptp(rig.history()[1][:, 3]) == pytest.approx(turn, abs=0.35)
    assert off_line(points, twist[:3]) < 5e-4
    assert np.linalg.norm(turns, axis=1).max() < 6e-3


@pytest.mark.parametrize(
    ("is_twist", "joint", "allowed"), [(True, 4, True), (True, 2, False), (False, 4, False)]
)
def test_the_soak_lets_only_a_twist_cross_and_only_inside_the_reach(
    monkeypatch, is_twist, joint, allowed
):
    """A jog takes the wrist or the elbow across, and the rules take it for a stream of poses."""
    monkeypatch.setattr(soak_rules, "JOINT_VELOCITIES", None)
    if is_twist:
        monkeypatch.setattr(soak_rules, "TWIST", JOINT_VELOCITIES)
    start = UR_READY.copy()
    start[joint] = -0.1
    soak = Soak(UR, 0, length=0)
    soak.resume()
    soak.go(start, max_joint_travel=20.0)
    soak.settle()
    soak.run(2.1)
    soak.stream(lambda _: 0.4 * np.eye(6)[joint], 0.6, topic=JOINT_VELOCITIES)
    assert soak.q[joint] > 0
    assert ["change of branch" in each for each in soak.violations] == ([] if allowed else [True])
