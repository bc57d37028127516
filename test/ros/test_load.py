"""Bursts, races and input of a large size, through the real node."""

import time

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from geometry_msgs.msg import Point
from rclpy.action import ActionClient
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from ik_node import Waypoint
from ik_node.action import FollowPath, MoveTo
from ik_node.msg import MotionState, Status
from ik_node.srv import SolveIK, SolveIKBatch
from support.following import shifted
from support.judge import Judge
from support.markers import clutter, cube
from support.robots import DEMO, PROJECT, random_q
from support.ros import Cell, batch_request, stamped, waypoint_message
from support.stalling_node import STALL

DEEP = QoSProfile(depth=5000)


class StallingCell(Cell):
    module = "support.stalling_node"

    def stall(self):
        """What is sent right after this waits in the node's queues."""
        self.service(Trigger, "ik_node/stall").call_async(Trigger.Request())
        time.sleep(STALL / 4)


@pytest.fixture(scope="module")
def shared_cell():
    node = {"avoid_collisions": True, "timeout": 0.1}
    with StallingCell(DEMO, node, cwd=PROJECT / "test") as cell:
        cell.deep = cell.node.create_client(SolveIK, "solve_ik", qos_profile=DEEP)
        cell.wait(cell.deep.service_is_ready)
        for name in ("stall", "stop", "resume"):
            cell.trigger(name)
        yield cell


@pytest.fixture
def cell(shared_cell):
    cell = shared_cell
    cell.publish("ik_node/obstacles", MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
    assert cell.move_to(joints=cell.joints(np.zeros(6)), velocity_scale=1.0).result.success
    assert cell.trigger("resume").success
    cell.wait(lambda: not cell.statuses[-1].obstacles)
    return cell


def answers(cell, futures):
    cell.wait(futures[-1].done, patience=120)
    return [cell.result(future) for future in futures]


def shown(cell, words):
    return cell.wait(lambda: any(words in status.message for status in cell.statuses[-5:]))


def test_a_thousand_calls_at_once_each_get_their_own_answer(cell):
    judge = Judge.of(DEMO)
    targets = [judge.fk(q) for q in 0.2 * random_q(cell.chain, np.random.default_rng(0), 1000)]
    requests = [SolveIK.Request(target=stamped(target)) for target in targets]
    responses = answers(cell, [cell.deep.call_async(request) for request in requests])
    solved = [(r, T) for r, T in zip(responses, targets, strict=True) if r.success]
    assert Status.BUSY not in {response.status for response in responses}
    assert len(solved) > 900  # the others collide
    assert all(max(judge.errors(r.solution.position, T)) < 2e-5 for r, T in solved)


def test_a_solve_does_not_go_stale_while_it_waits(cell):
    request = SolveIK.Request(target=stamped(cell.pose))
    for seed in range(2):  # seconds of work
        cell.publish("ik_node/obstacles", clutter(5000, seed))
    cell.wait(lambda: cell.statuses[-1].obstacles)
    request.target.header.stamp = Time(seconds=time.time() - 0.5).to_msg()
    assert cell.call(SolveIK, "solve_ik", request).success


def test_a_client_that_leaves_in_a_burst_holds_up_no_other(cell):
    leaving = cell.node.create_client(SolveIK, "solve_ik", qos_profile=DEEP)
    request = SolveIK.Request(target=stamped(cell.pose))
    cell.wait(leaving.service_is_ready)
    cell.result(leaving.call_async(request))
    for _ in range(1500):  # at 0.1 s for each answer, longer than a test's patience
        leaving.call_async(request)
    cell.stall()
    leaving.call_async(request)
    cell.spin(STALL / 4)
    cell.node.destroy_client(leaving)
    assert cell.solve(cell.pose).success


def test_calls_past_the_queue_are_told_so(cell):
    request = SolveIK.Request(mode="none")

    cell.trigger("hold_obstacles")
    futures = [cell.deep.call_async(request) for _ in range(2100)]
    cell.wait(futures[-1].done)
    cell.trigger("release")
    statuses = [cell.result(future).status for future in futures]
    assert statuses == [Status.INVALID_REQUEST] * 2000 + [Status.BUSY] * 100


@pytest.mark.parametrize("first", ["solve_ik", "move_to", "resume"])
@pytest.mark.parametrize("queued", [False, True])
def test_a_stop_wins_over_a_request_that_is_sent_just_before_it(cell, first, queued):
    request = SolveIK.Request(target=stamped(shifted(cell.pose, 0, 0.2)), execute=True)
    if queued:
        cell.stall()
    if first == "move_to":
        sent = cell.action.send_goal_async(MoveTo.Goal(target=request.target))
    elif first == "solve_ik":
        sent = cell.service(SolveIK, "solve_ik").call_async(request)
    else:
        sent = cell.service(Trigger, "ik_node/resume").call_async(Trigger.Request())
    assert cell.trigger("stop").success
    cell.result(sent)
    cell.wait_for(MotionState.HALTED)
    since = len(cell.statuses)
    cell.wait(lambda: len(cell.statuses) > since + 4)
    assert {status.state for status in cell.statuses[since:]} == {MotionState.HALTED}
    assert cell.call(SolveIK, "solve_ik", request).motion_sent  # what follows the answer counts


def test_a_stop_wins_over_a_request_at_the_end_of_a_burst(cell):
    target = stamped(shifted(cell.pose, 0, 0.2))
    requests = [SolveIK.Request(target=target, execute=i == 299) for i in range(300)]
    cell.stall()
    futures = [cell.deep.call_async(request) for request in requests]
    assert cell.trigger("stop").success
    assert answers(cell, futures)[-1].status == Status.STOPPED
    assert cell.wait_for(MotionState.HALTED) and not cell.q.any()


@pytest.mark.parametrize("request_by", ["solve_ik", "move_to", "target_pose"])
def test_a_motion_waits_for_the_array_before_it(cell, request_by):
    target = shifted(cell.pose, 0, 0.05)
    array = clutter(1500)
    array.markers.append(cube("last", 0, target[:3, 3], (0.02, 0.02, 0.02)))
    cell.publish("target_pose", stamped(cell.pose))
    cell.wait_for(MotionState.IDLE)
    cell.stall()
    cell.publish("ik_node/obstacles", array)
    if request_by == "target_pose":
        cell.publish("target_pose", stamped(target))
        moved = cell.wait(lambda: [s for s in cell.statuses[-50:] if "last/0" in s.message])
        assert "last/0" in moved[0].obstacles and moved[0].state != MotionState.HALTED
        return
    if request_by == "solve_ik":
        answer = cell.solve(target, execute=True)
    else:
        answer = cell.move_to(target=stamped(target)).result
    assert answer.status == Status.IN_COLLISION and "last/0" in answer.message


@pytest.mark.parametrize("topic", ["target_pose", "ik_node/joint_targets"])
def test_what_waits_for_an_array_does_not_outlive_a_stop(cell, topic):
    here = stamped(cell.pose)
    away = stamped(shifted(cell.pose, 0, 0.05))
    if topic != "target_pose":
        here = cell.joints(np.zeros(6))
        away = cell.joints(np.full(6, 0.1))
    cell.publish(topic, here)
    for message in (here, away):  # the second waits behind the first
        cell.trigger("hold_obstacles")
        cell.publish(topic, message)
    assert cell.trigger("stop").success and cell.trigger("resume").success
    cell.trigger("release")
    shown(cell, "a stop came before")
    since = len(cell.statuses)
    cell.wait(lambda: len(cell.statuses) > since + 4)
    np.testing.assert_allclose(cell.q, 0, atol=1e-6)


def test_a_cancel_that_is_read_together_with_its_goal_is_not_lost(cell):
    send_goal = cell.service(MoveTo.Impl.SendGoalService, "move_to/_action/send_goal")
    cancel_goal = cell.service(CancelGoal, "move_to/_action/cancel_goal")
    request = send_goal.srv_type.Request(goal=MoveTo.Goal(joints=cell.joints(np.full(6, 0.5))))
    request.goal_id.uuid = [1] * 16
    cell.stall()
    send_goal.call_async(request)
    time.sleep(STALL / 4)
    canceled = cancel_goal.call_async(CancelGoal.Request())
    if not cell.result(canceled).goals_canceling:  # DDS has delivered the cancel first
        cell.trigger("stop")
    kind = MoveTo.Impl.GetResultService
    ended = cell.call(kind, "move_to/_action/get_result", kind.Request(goal_id=request.goal_id))
    assert not ended.result.success


def test_a_full_pool_refuses_slow_queries_but_no_goal(cell):
    path = [Waypoint(shifted(cell.pose, 0, 0.02))]
    cell.trigger("fill_pool")
    try:
        in_the_base = np.eye(4)
        assert cell.solve(in_the_base, timeout=1.0).status == Status.BUSY
        assert cell.solve(cell.pose, timeout=1.0).success  # which the first round finds
        assert cell.follow_path(path, plan_only=True).status == Status.BUSY
        assert cell.solve(cell.pose).success
        followed = cell.follow_path(path)
        assert followed.success and followed.fraction == 1.0 and followed.trajectory.points
        assert cell.move_to(
            target=stamped(shifted(cell.pose, 0, -0.02)), timeout=1.0
        ).result.success
    finally:
        cell.trigger("release")


def test_the_plans_of_a_client_that_has_left_are_given_up():
    with StallingCell(DEMO, cwd=PROJECT / "test") as cell:
        leaving = ActionClient(cell.node, FollowPath, "follow_path")
        cell.wait(leaving.server_is_ready)
        cell.wait(lambda: cell.trigger("repeat_plans").success)
        waypoint = waypoint_message(Waypoint(shifted(cell.pose, 0, 0.02)))
        goal = FollowPath.Goal(waypoints=[waypoint], plan_only=True)
        handles = [cell.result(leaving.send_goal_async(goal)) for _ in range(3)]
        kind = FollowPath.Impl.GetResultService
        get_result = cell.service(kind, "follow_path/_action/get_result")
        results = [get_result.call_async(kind.Request(goal_id=each.goal_id)) for each in handles]
        cell.wait(lambda: cell.trigger("count_plans").message == "3")
        assert not any(result.done() for result in results)

        leaving.destroy()
        for ended in map(cell.result, results):
            assert ended.status == GoalStatus.STATUS_ABORTED
            assert ended.result.status == Status.CANCELED
            assert "its client has left" in ended.result.message


def test_a_request_that_moves_nothing_never_halts_the_arm(cell):
    home = cell.pose
    goal = cell.send_goal(joints=cell.joints(np.full(6, 0.3)), velocity_scale=0.05)
    cell.wait_for(MotionState.MOVING)
    cell.trigger("break_solver")
    assert "internal error" in cell.solve(home).message
    batch = cell.call(SolveIKBatch, "solve_ik_batch", batch_request([home], timeout=1e-310))
    assert batch.success
    far = cell.follow_path([Waypoint(home)], plan_only=True, start=cell.joints([1e308] * 6))
    assert far.status == Status.INVALID_REQUEST
    assert cell.result(goal.get_result_async()).result.success


def test_arrays_past_a_limit_are_refused_whole(cell):
    cell.publish("ik_node/obstacles", clutter(5001))
    shown(cell, "5,001 markers are past the limit of 5,000")
    heavy = clutter(2)
    heavy.markers[1].points = [Point()] * (4 * 2**20 // 24)
    cell.publish("ik_node/obstacles", heavy)
    shown(cell, "past the limit of 4,096 KiB")
    assert cell.solve(cell.pose).success and not cell.statuses[-1].obstacles


def test_a_request_does_not_wait_for_a_long_backlog_of_arrays(cell):
    deletions = [Marker(action=Marker.DELETE)] * 5000
    array = serialize_message(MarkerArray(markers=deletions))

    def refused():
        for _ in range(6):
            cell.publish("ik_node/obstacles", array)
        return cell.solve(cell.pose, execute=True).status == Status.BUSY

    cell.wait(refused)
    cell.wait(lambda: cell.solve(cell.pose).success or cell.spin(0.1))


def test_joint_states_past_the_limit_are_refused(cell):
    huge = JointState(name=[f"{i:023}" for i in range(7300)], position=[0.0] * 7300)
    cell.wait(lambda: cell.publish("joint_states", huge) or cell.spin(0.1) or "KiB" in cell.ik.log)
    cell.publish("ik_node/joint_targets", huge)
    shown(cell, "joint_targets: a message of 262,")
    seed = JointState(name=huge.name[:5001], position=huge.position[:5001])
    assert "5,001 joints, past the limit of 5,000" in cell.solve(cell.pose, seed=seed).message


def test_a_name_past_the_limit_is_not_repeated(cell):
    name = "n" * 257
    pose = cell.pose
    for answer in (
        cell.solve(pose, frame=name),
        cell.solve(pose, tip_link=name),
        cell.solve(pose, mode=name),
        cell.solve(pose, seed=JointState(name=[name], position=[0.0])),
    ):
        assert answer.status == Status.INVALID_REQUEST and "limit of 256" in answer.message
        assert len(answer.message) < 200
    cell.publish("ik_node/obstacles", MarkerArray(markers=[cube(name[2:], 0, [2] * 3, [1] * 3)]))
    shown(cell, "limit of 256")
    assert not cell.statuses[-1].obstacles
