"""Targets in a camera's frame, which a real tf2_ros broadcaster supplies."""

import time

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import MarkerArray

from ik_node import Status
from ik_node.msg import MotionState
from ik_node.ros.runtime.entities import LATCHED
from ik_node.srv import EditScene, GetScene, SolveIK
from support.client import settle
from support.collision_judge import pose_at
from support.commands import needs
from support.judge import Judge
from support.markers import cube
from support.robots import DEMO
from support.ros import NODE, Cell, Client, arm_parameters, matrix, stamped

pytestmark = needs("tf2_ros")

JUDGE = Judge.of(DEMO)
T_BASE_PART = JUDGE.fk([0.3, 0.2, 0.1, 0, -0.3, 0.4])


def camera_at(y):
    T = np.eye(4)
    T[:3, :3] = Rotation.from_euler("xyz", [2.5, 0.2, 1]).as_matrix()
    T[:3, 3] = (0.9, y, 0.8)
    return T


def transform(parent, child, T, seconds):
    message = TransformStamped(child_frame_id=child)
    pose = stamped(T).pose
    message.header.frame_id = parent
    message.header.stamp = Time(seconds=seconds).to_msg()
    message.transform.rotation = pose.orientation
    shift = message.transform.translation
    shift.x, shift.y, shift.z = T[:3, 3].tolist()
    return message


def seen_from(T_base_camera, frame, seconds=0):
    target = stamped(np.linalg.inv(T_base_camera) @ T_BASE_PART, frame)
    target.header.stamp = Time(seconds=seconds).to_msg()
    return target


@pytest.fixture(scope="module")
def cell():
    from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

    with Cell(DEMO, node={"max_target_age": 5.0}) as cell:
        cell.moving = TransformBroadcaster(cell.node)
        cell.fixed = StaticTransformBroadcaster(cell.node)
        cell.wait(cell.moving.pub_tf.get_subscription_count)
        cell.spin(0.3)
        yield cell


def ask(cell, target, **fields):
    request = SolveIK.Request(target=target, **fields)
    return cell.service(SolveIK, "solve_ik").call_async(request)


def assert_solved(response):
    assert response.success, response.message
    assert max(JUDGE.errors(response.solution.position, T_BASE_PART)) < 2e-5


def test_the_arm_goes_to_what_a_fixed_camera_sees(cell):
    cell.fixed.sendTransform(transform("base_link", "fixed_camera", camera_at(0), 0))
    cell.publish("target_pose", seen_from(camera_at(0), "fixed_camera", time.time()))
    cell.wait(lambda: max(JUDGE.errors(cell.q, T_BASE_PART)) < 1e-4)
    cell.wait_for(MotionState.IDLE, Status.OK)


def test_a_moving_camera_counts_where_it_was_at_the_stamp_and_zero_is_the_latest(cell):
    now = time.time()
    for y, seconds in ((0, now - 0.4), (0.4, now)):
        cell.moving.sendTransform(transform("base_link", "camera", camera_at(y), seconds))
    assert_solved(cell.result(ask(cell, seen_from(camera_at(0.1), "camera", now - 0.3))))
    assert_solved(cell.result(ask(cell, seen_from(camera_at(0.4), "camera"))))


def test_a_late_transform_is_waited_for_while_others_are_answered(cell):
    now = time.time()
    waiting = ask(cell, seen_from(camera_at(0), "late_camera", now))
    assert_solved(cell.solve(T_BASE_PART))
    assert not waiting.done()
    late = [transform("base_link", "late_camera", camera_at(0), now + dt) for dt in (-0.1, 0.1)]
    cell.moving.sendTransform(late)
    assert_solved(cell.result(waiting))


def test_a_missing_or_stale_frame_is_refused_by_name(cell):
    cell.moving.sendTransform(transform("base_link", "old_camera", camera_at(0), time.time() - 8))
    for frame, seconds, status in (
        ("no_camera", 0, Status.UNKNOWN_FRAME),
        ("old_camera", 0, Status.STALE_TARGET),
        ("old_camera", time.time(), Status.STALE_TARGET),
    ):
        response = cell.result(ask(cell, seen_from(camera_at(0), frame, seconds), execute=True))
        assert (response.status, response.motion_sent) == (status, False)
        assert frame in response.message


def test_a_target_with_the_very_stamp_of_the_latest_transform_is_found(cell):
    second = int(time.time())
    for nanosec in (1, 119, 121, 239, 241, 359):  # a float of today's time has steps of 238 ns
        message = transform("base_link", f"camera_{nanosec}", camera_at(0), 0)
        target = seen_from(camera_at(0), message.child_frame_id)
        for stamp in (message.header.stamp, target.header.stamp):
            stamp.sec = second
            stamp.nanosec = nanosec
        cell.moving.sendTransform(message)
        assert_solved(cell.result(ask(cell, target)))


def test_a_transform_from_a_clock_that_is_ahead_counts_only_within_the_age(cell):
    for frame, ahead in (("near_clock", 2), ("far_clock", 60)):
        cell.moving.sendTransform(transform("base_link", frame, camera_at(0), time.time() + ahead))
    assert_solved(cell.result(ask(cell, seen_from(camera_at(0), "near_clock"))))
    response = cell.result(ask(cell, seen_from(camera_at(0), "far_clock"), execute=True))
    assert (response.status, response.motion_sent) == (Status.STALE_TARGET, False)
    assert "ahead" in response.message


def marker_in(frame, name, stamp=0, locked=False):
    marker = cube(name, 0, (0, 0, 3), [0.01] * 3)
    marker.header.frame_id = frame
    marker.header.stamp = Time(seconds=stamp).to_msg()
    marker.frame_locked = locked
    return marker


def wait_until_placed(cell, name, link, T_link_frame):
    def placed():
        answer = cell.call(GetScene, "ik_node/get_scene", GetScene.Request(names=[f"{name}/0"]))
        return any(
            marker.header.frame_id == link
            and np.allclose(matrix(marker.pose), T_link_frame @ pose_at(0, 0, 3), atol=1e-3)
            for marker in answer.obstacles.markers
        )

    cell.wait(placed, patience=20)


def test_an_obstacle_that_a_wrist_camera_saw_stays_where_it_was_at_the_stamp(cell):
    assert cell.move_to(joints=cell.joints(np.zeros(6))).result.success
    settle(cell)
    then = 1e-9 * Time.from_msg(cell.states[-1].header.stamp).nanoseconds
    assert cell.move_to(joints=cell.joints([0.2, 0, 0, 0, 0, 0])).result.success
    markers = [
        marker_in("wrist_camera", "seen", then),
        marker_in("wrist_camera", "lamp", then, locked=True),
    ]
    cell.publish("ik_node/obstacles", MarkerArray(markers=markers))
    cell.wait(lambda: "once it can be placed" in cell.ik.log)
    cell.fixed.sendTransform(transform("tool0", "wrist_camera", camera_at(0), 0))
    wait_until_placed(cell, "seen", "base_link", JUDGE.fk(np.zeros(6)) @ camera_at(0))
    wait_until_placed(cell, "lamp", "tool0", camera_at(0))


def test_only_a_locked_marker_goes_along_with_a_moving_frame(cell):
    now = time.time()
    for y, stamp in ((0, now - 0.4), (0.4, now)):
        cell.moving.sendTransform(transform("base_link", "belt", camera_at(y), stamp))
    markers = [marker_in("belt", "once", now - 0.3), marker_in("belt", "carried", locked=True)]
    cell.publish("ik_node/obstacles", MarkerArray(markers=markers))
    wait_until_placed(cell, "carried", "base_link", camera_at(0.4))

    scenes = cell.listen(MarkerArray, "ik_node/scene", LATCHED)
    cell.wait(lambda: scenes and "carried/0" in [marker.ns for marker in scenes[-1].markers])
    assert cell.call(
        EditScene, "ik_node/edit_scene", EditScene.Request(obstacles=scenes[-1])
    ).success
    cell.moving.sendTransform(transform("base_link", "belt", camera_at(0.8), now + 0.1))
    wait_until_placed(cell, "carried", "base_link", camera_at(0.8))
    wait_until_placed(cell, "once", "base_link", camera_at(0.1))


def test_an_old_marker_in_the_map_is_placed_by_where_the_robot_is_now(cell):
    cell.moving.sendTransform(transform("map", "base_link", pose_at(1, 0, 0), time.time()))
    cell.publish("ik_node/obstacles", MarkerArray(markers=[marker_in("map", "pillar", 1)]))
    wait_until_placed(cell, "pillar", "base_link", pose_at(-1, 0, 0))


def test_transforms_follow_simulated_time_when_it_is_reset():
    from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

    with Client() as client:
        client.start(NODE, arm_parameters(DEMO) | {"use_sim_time": True})
        moving = TransformBroadcaster(client.node)
        fixed = StaticTransformBroadcaster(client.node)
        fixed.sendTransform(transform("base_link", "stand", np.eye(4), 0))
        for now, y in ((1000, 0.0), (5, 0.3)):

            def seen(now=now, y=y):
                client.publish("/clock", Clock(clock=Time(seconds=now).to_msg()))
                moving.sendTransform(transform("stand", "sim_camera", camera_at(y), now))
                response = client.result(ask(client, seen_from(camera_at(y), "sim_camera", now)))
                return response.success and response

            assert_solved(client.wait(seen, patience=20))
