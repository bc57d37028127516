"""`follow_path` through the real node. test/planning and test/motion have the detail."""

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from sensor_msgs.msg import JointState

from ik_node import Status, Waypoint, msg, plan_path, time_path
from ik_node.action import FollowPath
from ik_node.msg import MotionState
from support import paths
from support.collision_judge import pose_at
from support.following import shifted
from support.judge import Judge
from support.robots import DEMO
from support.ros import (
    NODE,
    Cell,
    Client,
    arm_parameters,
    stamped,
    times_and_states,
    waypoint_message,
)

CHAIN = DEMO.chain()
ZERO = np.zeros(6)
START = CHAIN.fk(ZERO)
CORNER = paths.through(START, [(0, 0.08, 0), (0.08, 0.08, 0)], speed=0.15, blend_radius=0.02)


@pytest.fixture(scope="module")
def shared():
    with Cell(DEMO) as cell:
        yield cell


@pytest.fixture
def cell(shared):
    assert shared.move_to(joints=shared.joints(ZERO), velocity_scale=1.0).result.success
    return shared


def test_it_runs_as_the_library_plans_it_and_gives_feedback(cell):
    heard = []
    via = shifted(START, 0.06, 0.02)[:3, 3]
    waypoints = [*CORNER, Waypoint(START, "arc", via), Waypoint({"base_yaw": 0.2}, "joint")]
    result = cell.follow_path(waypoints, feedback=lambda message: heard.append(message.feedback))
    assert result.success and (result.fraction, result.failed_waypoint) == (1, -1)
    assert cell.q[0] == pytest.approx(0.2, abs=0.004) and result.position_error < 0.003
    expected = time_path(plan_path(CHAIN, ZERO, waypoints))
    np.testing.assert_allclose(result.waypoint_times, expected.waypoint_times, atol=0.05)
    assert times_and_states(result.trajectory)[0][-1] == pytest.approx(expected.duration, abs=0.05)
    progress, indices = np.transpose([(each.progress, each.waypoint) for each in heard])
    assert (np.diff(progress) >= 0).all() and progress[-1] > 0.8 and set(indices) == {0, 1, 2, 3}


def test_a_cancel_brakes_on_the_path_and_plan_only_leaves_the_motion_and_the_halt(cell):
    handle = cell.send_path(paths.through(START, [(0, 0.3, 0)], speed=0.03))
    cell.wait(lambda: cell.q[0] > 0.02)
    assert cell.follow_path(CORNER, plan_only=True).success
    assert cell.statuses[-1].state == MotionState.MOVING
    cell.result(handle.cancel_goal_async())
    ended = cell.result(handle.get_result_async())
    assert (ended.status, ended.result.status) == (GoalStatus.STATUS_CANCELED, Status.CANCELED)
    cell.wait_for(MotionState.HALTED)
    offset = (Judge.of(DEMO).fk(cell.q) - START)[:3, 3]
    assert np.abs(offset[[0, 2]]).max() < 1e-4 and 0 < offset[1] < 0.29
    assert cell.follow_path(CORNER, plan_only=True).success
    cell.wait_for(MotionState.HALTED)


def test_plan_only_needs_no_controller_and_takes_the_tools_frame_at_its_start():
    with Client() as client:
        client.start(NODE, arm_parameters(DEMO))
        ahead = msg.Waypoint(target=stamped(pose_at(0, 0, 0.05), "tool0"))
        q = ZERO - 0.2
        assert client.follow_path([ahead], plan_only=True).status == Status.NOT_READY
        start = JointState(name=CHAIN.joint_names, position=q.tolist())
        result = client.follow_path([ahead], plan_only=True, start=start)
        assert result.success, result.message
        judge = Judge.of(DEMO)
        postures = times_and_states(result.trajectory)[1][:, 0]
        assert max(judge.errors(postures[-1], judge.fk(q) @ pose_at(0, 0, 0.05))) < 1e-6


def test_refusals_name_the_waypoint_and_move_nothing(cell):
    def second(**fields):
        return [CORNER[0], msg.Waypoint(**{"target": stamped(START)} | fields)]

    in_line = Waypoint(START, "arc", shifted(START, 0, 0.04)[:3, 3])
    cases = [
        ([], {}, "no waypoints", -1),
        (CORNER, {"start": cell.joints(ZERO)}, "plan_only", -1),
        (CORNER, {"path_tolerance": -1.0}, "path_tolerance", -1),
        (CORNER, {"tip_link": "nowhere"}, "nowhere", -1),
        ([CORNER[0], msg.Waypoint()], {}, "filled in", 1),
        ([CORNER[0], in_line], {}, "in line", 1),
        (second(kind=7), {}, "no kind 7", 1),
        (second(kind=msg.Waypoint.ARC), {}, "no via", 1),
        (second(speed=-0.1), {}, "speed", 1),
        (second(blend_radius=-0.1), {}, "blend_radius", 1),
        (second(dwell=float("nan")), {}, "dwell", 1),
        (second(joints=cell.joints(ZERO)), {}, "JOINT", 1),
        (second(kind=1, joints=JointState(name=["knee"], position=[0.0])), {}, "knee", 1),
    ]
    commands = cell.commands()
    for waypoints, fields, words, index in cases:
        result = cell.follow_path(waypoints, **fields)
        assert (result.status, result.failed_waypoint) == (Status.INVALID_REQUEST, index), words
        assert words in result.message and (index < 0 or "waypoint 1" in result.message)
    result = cell.follow_path(second(target=stamped(START, "nowhere")))
    assert (result.status, result.failed_waypoint) == (Status.UNKNOWN_FRAME, 1)
    result = cell.follow_path(second(target=stamped(shifted(START, 2))))
    assert (result.status, result.failed_waypoint) == (Status.OUT_OF_REACH, 1)
    assert 0.05 < result.fraction < 0.3 and not result.trajectory.points and not commands


def test_a_stop_wins_over_a_long_path_that_is_still_being_read_or_planned(cell):
    waypoints = list(map(waypoint_message, paths.helix(START, 5000, turns=20)))
    commands = cell.commands()
    sent = cell.path_action.send_goal_async(FollowPath.Goal(waypoints=waypoints))
    cell.spin(0.3)
    assert cell.trigger("stop").success and cell.solve(START).success
    result = cell.result(cell.result(sent).get_result_async()).result
    assert result.status == Status.STOPPED and not commands
