"""The node places a mobile base, and never drives it."""

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from visualization_msgs.msg import MarkerArray

from ik_node import Robot
from ik_node.client import Arm
from ik_node.config.assembly import assemble
from ik_node.config.node_settings import NodeSettings
from ik_node.model.poses import pose_from_rpy
from ik_node.msg import Status, Task
from ik_node.ros.convert.task_parser import TaskFields, TaskSolvers, TasksRequest
from ik_node.srv import EditScene, GetScene, SolveTasks
from support.collision_judge import pose_at
from support.commands import needs
from support.judge import Judge
from support.markers import cube
from support.mobile import mobile_urdf, virtual_joint
from support.robots import DEMO
from support.ros import PATIENCE, Cell, matrix, stamped

JUDGE = Judge.of(DEMO)
NEAR = JUDGE.fk([0.3, 0.2, 0.1, 0, -0.3, 0.4])
FAR = pose_from_rpy((3, 1, 0), (0, 0, 1)) @ NEAR


def described(source, kind="planar"):
    """The parameters that put the demo arm on a base."""
    if source == "urdf":
        return {"robot_description": mobile_urdf(kind), "base_link": ""}
    return {"robot_description_semantic": virtual_joint(kind), "avoid_collisions": False}


def place(cell, T, frame="", **fields):
    request = SolveTasks.Request(tasks=[Task(target=stamped(T, frame))], place_base=True, **fields)
    return cell.call(SolveTasks, "solve_tasks", request)


def assert_reaches(response, T_odom_target):
    assert response.success and response.base_pose.header.frame_id == "odom"
    T_base_target = np.linalg.inv(matrix(response.base_pose.pose)) @ T_odom_target
    assert max(JUDGE.errors(response.solution.position, T_base_target)) < 2e-5


@pytest.mark.parametrize("kind", ["planar", "floating"])
@pytest.mark.parametrize("source", ["urdf", "srdf"])
def test_the_base_keeps_clear_of_obstacles_but_may_stay_on_the_floor(source, kind):
    text = mobile_urdf(kind) if source == "urdf" else DEMO.path.read_text()
    arm = assemble(Robot.from_urdf(text), NodeSettings())
    solvers = TaskSolvers(arm, NodeSettings(robot_description_semantic=virtual_joint(kind)))
    arm.scene.add_box("floor", (20, 20, 0.1), pose_at(0, 0, -0.049))
    task = TaskFields.of(Task(), None)
    request = TasksRequest((task,), [FAR], {}, {}, 5.0, nearest=False, place_base=True)

    def placed():
        names, solution, _ = solvers.solve(request, lambda: None)
        assert solution.success
        T_odom_base = solvers.mobile_base.motion(dict(zip(names, solution.q, strict=True)))
        assert max(JUDGE.errors(solution.q[-6:], np.linalg.inv(T_odom_base) @ FAR)) < 2e-5
        return T_odom_base

    first = placed()
    arm.scene.add_sphere("ball", 0.1, first)
    assert np.linalg.norm(placed()[:3, 3] - first[:3, 3]) > 0.1


@pytest.mark.parametrize("source", ["urdf", "srdf"])
def test_the_node_places_the_base_only_when_asked_and_when_it_must(source):
    with Cell(DEMO, node=described(source)) as cell:
        assert cell.solve(NEAR, execute=True).motion_sent
        assert cell.solve(FAR).status == Status.OUT_OF_REACH

        near = place(cell, NEAR)
        assert_reaches(near, NEAR)
        assert not near.base_moves and (matrix(near.base_pose.pose) == np.eye(4)).all()
        far = place(cell, FAR, "odom")
        assert_reaches(far, FAR)
        assert far.base_moves and "does not drive" in far.message

        refused = place(cell, FAR, execute=True)
        assert refused.status == Status.INVALID_REQUEST and "does not drive" in refused.message
        with Arm(cell.namespace, timeout=PATIENCE) as client:
            solution = client.place_base(FAR, frame="odom")
        q = list(solution.joint_positions.values())
        assert max(JUDGE.errors(q, np.linalg.inv(solution.base_pose) @ FAR)) < 2e-5


@needs("tf2_ros")
def test_tf_says_where_the_base_stands():
    from tf2_ros import StaticTransformBroadcaster

    with Cell(DEMO, node=described("urdf")) as cell:
        message = TransformStamped(child_frame_id="base_link")
        message.header.frame_id = "odom"
        message.transform.translation.x = 2.0
        broadcaster = StaticTransformBroadcaster(cell.node)
        broadcaster.sendTransform(message)
        target = pose_at(2, 0, 0) @ NEAR
        cell.wait(lambda: not place(cell, target, "odom").base_moves)
        assert_reaches(place(cell, target, "odom"), target)
        assert_reaches(place(cell, FAR), pose_at(2, 0, 0) @ FAR)


@needs("tf2_ros")
@pytest.mark.parametrize("frame", ["odom", "map"])
def test_tf_places_an_obstacle_across_the_joint(frame):
    from tf2_ros import StaticTransformBroadcaster

    box = cube("box", 0, (3, 0, 0), (0.1, 0.1, 0.1))
    box.header.frame_id = frame
    request = EditScene.Request(obstacles=MarkerArray(markers=[box]))
    with Cell(DEMO, node=described("urdf")) as cell:
        refused = cell.call(EditScene, "ik_node/edit_scene", request)
        assert not refused.success and "no transform" in refused.message

        transforms = []
        for parent, child, x in (("map", "odom", 0.0), ("odom", "base_link", 2.0)):
            transforms.append(TransformStamped(child_frame_id=child))
            transforms[-1].header.frame_id = parent
            transforms[-1].transform.translation.x = x
        broadcaster = StaticTransformBroadcaster(cell.node)
        broadcaster.sendTransform(transforms)
        cell.wait(lambda: cell.call(EditScene, "ik_node/edit_scene", request).success)
        scene = cell.call(GetScene, "ik_node/get_scene", GetScene.Request(names=["box/0"]))
        (placed,) = scene.obstacles.markers
        assert placed.header.frame_id == "base_link"
        np.testing.assert_allclose(matrix(placed.pose), pose_at(1, 0, 0), atol=1e-9)
