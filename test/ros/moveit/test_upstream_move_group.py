"""The node in place of move_group, with a Panda that has no SRDF."""

import copy
import math

import numpy as np
import pytest

pytest.importorskip("moveit_msgs.msg", reason="needs moveit_msgs, which is not on PyPI")

from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Point, TransformStamped
from moveit_msgs.action import ExecuteTrajectory, MoveGroup
from moveit_msgs.msg import (
    AttachedCollisionObject,
    CollisionObject,
    Constraints,
    DisplayTrajectory,
    LinkPadding,
    MoveItErrorCodes,
    PlanningScene,
    PlanningSceneComponents,
    VisibilityConstraint,
)
from moveit_msgs.srv import (
    ApplyPlanningScene,
    GetMotionPlan,
    GetPlanningScene,
    GetStateValidity,
    QueryPlannerInterfaces,
)
from rclpy.action import ActionClient
from shape_msgs.msg import Mesh, MeshTriangle, Plane, SolidPrimitive
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectoryPoint

from ik_node.msg import MotionState
from ik_node.ros.moveit.codes import ErrorCode
from ik_node.ros.runtime.entities import LATCHED
from ik_node.srv import GetScene
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.judge import Judge
from support.mobile import mobile_urdf
from support.move_group import collision_object, joint_goal, move_goal, pose_goal, scene_diff
from support.robots import DEMO, PANDA
from support.ros import Cell, matrix, times_and_states

NAMES = PANDA.chain().joint_names
FINGER = "panda_finger_joint1"
LEFT = np.array([-0.8, 0.3, 0, -2.2, 0, 2.5, 0.8])
RIGHT = np.array([0.8, 0.3, 0, -2.2, 0, 2.5, 0.8])
WALL = ((0.4, 0.02, 0.7), pose_at(0.55, 0, 0))
JUDGE = CollisionJudge(PANDA, SRDF[PANDA], {"wall": WALL})
JUDGE.drop_rigid_pairs()
GRIPPER = {"gripper_action": "hand/gripper_cmd", "gripper_joint": FINGER, "gripper_open": 0.04}


class MoveItCell(Cell):
    def __init__(self):
        node = {"moveit_interfaces": True, "velocity_scale": 1.0}
        super().__init__(PANDA, node, {"initial_positions": LEFT.tolist()}, GRIPPER)
        self.actions = {
            MoveGroup.Goal: ActionClient(self.node, MoveGroup, "move_action"),
            ExecuteTrajectory.Goal: ActionClient(
                self.node, ExecuteTrajectory, "execute_trajectory"
            ),
        }
        self.wait(lambda: all(each.server_is_ready() for each in self.actions.values()))
        self.advertise("trajectory_execution_event", String)

    def send(self, goal):
        return self.result(self.actions[type(goal)].send_goal_async(goal))

    def run(self, goal):
        return self.result(self.send(goal).get_result_async()).result

    def go(self, q):
        result = self.run(to_joints(q, plan_only=False))
        assert result.error_code.val == 1, result.error_code
        self.wait(lambda: np.abs(self.q - q).max() < 1e-3)

    def apply(self, scene):
        request = ApplyPlanningScene.Request(scene=scene)
        return self.call(ApplyPlanningScene, "apply_planning_scene", request).success

    def scene(self, components=0):
        request = GetPlanningScene.Request()
        request.components.components = components
        return self.call(GetPlanningScene, "get_planning_scene", request).scene

    def revision(self):
        return self.call(GetScene, "ik_node/get_scene", GetScene.Request()).revision


def to_joints(q, **fields):
    return move_goal("arm", joint_goal(NAMES, q), **fields)


def wall():
    return scene_diff(collision_object("wall", *WALL))


@pytest.fixture(scope="module")
def running():
    with MoveItCell() as cell:
        yield cell
        for action in cell.actions.values():
            action.destroy()
        assert "Traceback" not in cell.ik.log


@pytest.fixture
def cell(running):
    assert running.apply(PlanningScene())
    running.go(LEFT)
    return running


def test_the_codes_are_moveits():
    assert all(getattr(MoveItErrorCodes, code.name) == code for code in ErrorCode)


def test_a_client_finds_the_descriptions_and_a_planner(cell):
    urdf = cell.listen(String, "robot_description", LATCHED)
    srdf = cell.listen(String, "robot_description_semantic", LATCHED)
    cell.wait(lambda: urdf and srdf)
    assert 'link name="panda_hand"' in urdf[0].data and 'group name="arm"' in srdf[0].data
    request = QueryPlannerInterfaces.Request()
    assert cell.call(QueryPlannerInterfaces, "query_planner_interface", request).planner_interfaces


def test_a_plan_sees_the_object_before_it_is_shown_and_is_executed(cell):
    shown = cell.listen(DisplayTrajectory, "display_planned_path")
    cell.spin(0.5)
    cell.publish("collision_object", collision_object("wall", *WALL))
    request = GetMotionPlan.Request()
    target = JUDGE.fk(RIGHT)
    request.motion_plan_request = move_goal("arm", pose_goal(PANDA.tip, target)).request
    plan = cell.call(GetMotionPlan, "plan_kinematic_path", request).motion_plan_response
    assert plan.error_code.val == 1
    assert cell.wait(lambda: shown)[0].trajectory == [plan.trajectory]
    since = len(cell.states)
    result = cell.run(ExecuteTrajectory.Goal(trajectory=plan.trajectory))
    assert (result.error_code.val, result.error_code.message) == (1, "arrived")
    cell.spin(0.1)
    assert max(JUDGE.errors(cell.q, target)) < 1e-3
    order = [cell.states[-1].name.index(name) for name in NAMES]
    assert JUDGE.first_collision([np.take(s.position, order) for s in cell.states[since:]]) is None


def test_a_trajectory_is_refused_with_its_place_and_its_cause(cell):
    direct = cell.run(to_joints(RIGHT)).planned_trajectory
    assert cell.apply(wall())
    blocked = cell.run(ExecuteTrajectory.Goal(trajectory=direct)).error_code
    touches = JUDGE.first_collision(times_and_states(direct.joint_trajectory)[1][:, 0])
    assert blocked.val == -2 and "'wall/0'" in blocked.message
    assert blocked.message.startswith(
        (f"after point {touches - 1}:", f"after point {touches - 2}:")
    )

    def refusal(change):
        goal = ExecuteTrajectory.Goal(trajectory=copy.deepcopy(direct))
        change(goal, goal.trajectory.joint_trajectory.points)
        code = cell.run(goal).error_code
        return f"{code.val} {code.message}"

    def far(goal, points):
        points[0].positions[0] += 0.05

    def many(goal, points):
        points += [JointTrajectoryPoint()] * 50_000

    assert refusal(far).startswith("-4 point 0: joint 'panda_joint1' begins")
    assert refusal(lambda _, points: points[3].positions.pop()).startswith("-2 point 3 has 6")
    assert "limit of 50,000" in refusal(many)
    assert "'leg'" in refusal(lambda goal, _: goal.controller_names.append("leg"))
    np.testing.assert_allclose(cell.q, LEFT, atol=1e-6)


@pytest.mark.parametrize("how", ["event", "service", "cancel"])
def test_a_stop_brakes_on_the_path(cell, how):
    direction = np.array([1, -0.5, 0.3, 0.4, 0, -0.3, 0.5])
    handle = cell.send(to_joints(LEFT + 2 * direction, plan_only=False))
    cell.wait(lambda: cell.q[0] > LEFT[0] + 0.05)
    if how == "event":
        cell.publish("trajectory_execution_event", String(data="stop"))
    elif how == "service":
        cell.trigger("stop")
    else:
        handle.cancel_goal_async()
    answer = cell.result(handle.get_result_async())
    assert answer.result.error_code.val == -7
    assert (answer.status == GoalStatus.STATUS_CANCELED) == (how == "cancel")
    cell.wait_for(MotionState.HALTED)
    moved = cell.q - LEFT
    assert moved[0] < 1.9
    np.testing.assert_allclose(moved, moved[0] * direction, atol=1e-4)


@pytest.mark.parametrize(("replan", "code"), [(False, -3), (True, 1)])
def test_an_object_that_comes_into_the_path(cell, replan, code):
    goal = to_joints(RIGHT, plan_only=False, max_velocity_scaling_factor=0.2)
    goal.planning_options.replan = replan
    goal.planning_options.replan_delay = 0.3
    handle = cell.send(goal)
    cell.wait(lambda: cell.q[0] > LEFT[0] + 0.01)
    assert cell.apply(wall())
    assert cell.result(handle.get_result_async()).result.error_code.val == code


def test_a_diff_and_a_start_state_hold_for_their_request_alone(cell):
    goal = to_joints((LEFT + RIGHT) / 2)
    goal.planning_options.planning_scene_diff = wall()
    assert cell.run(goal).error_code.val == -12
    pole = collision_object("pole", (0.02, 0.02, 2.0), np.eye(4), "panda_hand")
    goal = to_joints(RIGHT)
    held = AttachedCollisionObject(link_name="panda_hand", object=pole)
    goal.request.start_state.attached_collision_objects = [held]
    goal.planning_options.planning_scene_diff = scene_diff(
        collision_object("floor", (0.2, 0.2, 0.2), JUDGE.fk(RIGHT) @ pose_at(0, 0, 0.8))
    )
    refused = cell.run(goal).error_code
    assert refused.val == -12 and "pole" in refused.message
    scene = cell.scene()
    assert not (scene.world.collision_objects or scene.robot_state.attached_collision_objects)


def test_a_subframe_of_a_held_object_goes_to_a_subframe_in_the_world(cell):
    pen = collision_object("pen", (0.005, 0.1), pose_at(0, 0, 0.2), "panda_hand")
    pen.subframe_names = ["tip"]
    pen.subframe_poses = [collision_object("", (1, 1), pose_at(0, 0, 0.05)).pose]
    T_root_sheet = JUDGE.fk(RIGHT) @ pose_at(0, 0, 0.3)
    sheet = collision_object("sheet", (0.1, 0.1, 0.01), T_root_sheet)
    held = AttachedCollisionObject(link_name="panda_hand", object=pen)
    assert cell.apply(scene_diff(sheet, attached=[held]))
    result = cell.run(move_goal("arm", pose_goal("pen/tip", pose_at(0, 0, -0.02), "sheet")))
    end = JUDGE.fk(result.planned_trajectory.joint_trajectory.points[-1].positions)
    np.testing.assert_allclose(end @ [0, 0, 0.25, 1], T_root_sheet @ [0, 0, -0.02, 1], atol=1e-4)


def test_the_whole_scene_survives_a_round_trip(cell):
    several = collision_object("several", (0.1, 0.2, 0.3), pose_at(2, 0, 0))
    several.primitives.append(SolidPrimitive(type=SolidPrimitive.CONE, dimensions=[0.2, 0.1]))
    several.planes.append(Plane(coef=[0.0, 0.0, 2.0, 1.0]))
    corners = [Point(x=0.0), Point(x=0.1), Point(y=0.1)]
    several.meshes.append(
        Mesh(vertices=corners, triangles=[MeshTriangle(vertex_indices=[0, 1, 2])])
    )
    cup = collision_object("cup", (0.02, 0.1), JUDGE.fk(LEFT) @ pose_at(0, 0, 0.2))
    cell.publish("planning_scene", scene_diff(several, cup))
    held = AttachedCollisionObject(link_name="panda_hand", object=CollisionObject(id="cup"))
    cell.publish("attached_collision_object", held)
    scene = cell.scene()
    (attached,) = scene.robot_state.attached_collision_objects
    np.testing.assert_allclose(matrix(attached.object.pose)[:3, 3], (0, 0, 0.2), atol=1e-6)
    (back,) = scene.world.collision_objects
    assert (back.id, len(back.primitives), len(back.meshes)) == ("several", 2, 2)
    assert back.primitive_poses[1].position.z == pytest.approx(-0.5)
    revision = cell.revision()
    assert cell.apply(scene)
    assert cell.revision() == revision
    names = cell.scene(PlanningSceneComponents.WORLD_OBJECT_NAMES)
    assert names.world.collision_objects == [CollisionObject(id="several")]


def test_the_matrix_allows_a_contact(cell):
    assert cell.apply(scene_diff(collision_object("fog", (0.3, 0.3, 0.3), JUDGE.fk(LEFT))))
    validity = GetStateValidity.Request(group_name="arm")
    answer = cell.call(GetStateValidity, "check_state_validity", validity)
    assert {contact.contact_body_2 for contact in answer.contacts} == {"fog"}
    diff = scene_diff()
    diff.allowed_collision_matrix.default_entry_names = ["fog"]
    diff.allowed_collision_matrix.default_entry_values = [True]
    assert cell.apply(diff)
    assert cell.call(GetStateValidity, "check_state_validity", validity).valid
    assert "fog" in cell.scene().allowed_collision_matrix.entry_names


def test_a_scene_with_one_fault_changes_nothing(cell):
    padded = wall()
    padded.link_padding = [LinkPadding(link_name="panda_hand", padding=0.01)]
    faults = [
        collision_object("far", (1, 1, 1), pose_at(math.nan, 0, 0)),
        collision_object("flat", (1, 0, 1), np.eye(4)),
        collision_object("lost", (1, 1, 1), np.eye(4), "nowhere"),
        CollisionObject(id="absent", operation=CollisionObject.REMOVE),
        CollisionObject(id="empty"),
    ]
    assert not cell.apply(padded)
    for fault in faults:
        assert not cell.apply(scene_diff(*wall().world.collision_objects, fault))
    assert not cell.scene().world.collision_objects
    cell.publish("collision_object", faults[2])
    cell.wait(lambda: "'lost' is refused" in cell.statuses[-1].message)


def test_the_monitored_scene_shows_the_objects_and_follows_the_joints(cell):
    scenes = cell.listen(PlanningScene, "monitored_planning_scene")
    assert not cell.wait(lambda: scenes)[0].is_diff
    assert cell.apply(wall())
    cell.wait(lambda: scenes[-1].world.collision_objects)
    cell.go(LEFT - 0.1)
    cell.wait(lambda: abs(scenes[-1].robot_state.joint_state.position[0] + 0.9) < 1e-3)
    assert scenes[-1].is_diff


def test_what_cannot_be_honoured_is_refused(cell):
    looking = to_joints(RIGHT)
    looking.planning_options.look_around = True
    visible = Constraints(visibility_constraints=[VisibilityConstraint()])
    for goal, code, words in [
        (looking, 99999, "look_around"),
        (to_joints(RIGHT, planner_id="LIN"), 99999, "compute_cartesian_path"),
        (to_joints(RIGHT, path_constraints=visible), -16, "visibility"),
        (to_joints(RIGHT, goal_constraints=[]), -16, "1 to 32"),
        (to_joints(RIGHT, goal_constraints=[Constraints()]), -16, "empty"),
        (to_joints([math.nan] * 7), -16, "finite"),
        (to_joints(RIGHT + 2, plan_only=False), -16, "goes from"),
        (move_goal("arm", joint_goal(["elbow"], [0])), -16, "no joint 'elbow'"),
        (move_goal("arm", pose_goal("paw", np.eye(4))), -18, "no link 'paw'"),
        (move_goal("arm", pose_goal(PANDA.tip, np.eye(4), "nowhere")), -21, "nowhere"),
        (move_goal("arm", pose_goal(PANDA.tip, pose_at(3, 0, 0)), plan_only=False), -31, "REACH"),
    ]:
        answer = cell.result(cell.send(goal).get_result_async())
        found = answer.result.error_code
        assert (answer.status, found.val) == (GoalStatus.STATUS_ABORTED, code), found
        assert words in found.message


def test_a_gripper_group_goes_to_the_grippers_action(cell):
    result = cell.run(move_goal("gripper", joint_goal([FINGER], [0.0]), plan_only=False))
    assert result.error_code.val == 1
    cell.wait(lambda: cell.positions[FINGER] < 0.001)
    plan = cell.run(move_goal("gripper", joint_goal([FINGER], [0.04]))).planned_trajectory
    assert cell.run(ExecuteTrajectory.Goal(trajectory=plan)).error_code.val == 1
    cell.wait(lambda: cell.positions[FINGER] > 0.039)


def test_the_gripper_waits_in_a_pause_and_a_stop_ends_its_goal(cell):
    cell.trigger("pause")
    handle = cell.send(move_goal("gripper", joint_goal([FINGER], [0.0]), plan_only=False))
    cell.spin(0.3)
    cell.publish("trajectory_execution_event", String(data="stop"))
    assert cell.result(handle.get_result_async()).result.error_code.val == -7
    cell.spin(0.3)
    assert cell.positions[FINGER] > 0.039


def test_an_srdf_on_its_topic_replaces_the_one_that_was_made_up(cell):
    """It changes the node for good, so it comes last."""
    topic = "robot_description_semantic"
    heard = cell.listen(String, topic, LATCHED)
    cell.wait(lambda: heard)
    cell.publish(topic, String(data=SRDF[PANDA].read_text()), LATCHED)
    cell.wait(lambda: cell.node.count_publishers(f"{cell.namespace}/{topic}") == 1)
    assert cell.run(move_goal("arm_and_hand", joint_goal(NAMES, RIGHT))).error_code.val == 1
    assert cell.run(move_goal("gripper", joint_goal(NAMES, RIGHT))).error_code.val == -15


def test_goals_and_objects_in_odom_count_from_where_a_mobile_base_stands():
    tf2_ros = pytest.importorskip("tf2_ros")
    node = {"moveit_interfaces": True, "robot_description": mobile_urdf("planar"), "base_link": ""}
    judge = Judge.of(DEMO)
    T_odom_base = pose_at(2, 0, 0)
    T_base_tool = judge.fk([0.3, 0.2, 0.1, 0, -0.8, 0.4])
    goal = move_goal("arm", pose_goal(DEMO.tip, T_odom_base @ T_base_tool, "odom"))
    request = GetMotionPlan.Request(motion_plan_request=goal.request)
    with Cell(DEMO, node=node) as cell:

        def plan():
            return cell.call(GetMotionPlan, "plan_kinematic_path", request).motion_plan_response

        assert plan().error_code.val == MoveItErrorCodes.FRAME_TRANSFORM_FAILURE
        transform = TransformStamped(child_frame_id="base_link")
        transform.header.frame_id = "odom"
        transform.transform.translation.x = 2.0
        broadcaster = tf2_ros.StaticTransformBroadcaster(cell.node)
        broadcaster.sendTransform(transform)
        cell.wait(lambda: plan().error_code.val != MoveItErrorCodes.FRAME_TRANSFORM_FAILURE)
        planned = plan()
        assert planned.error_code.val == MoveItErrorCodes.SUCCESS, planned.error_code.message
        end = planned.trajectory.joint_trajectory.points[-1].positions
        assert max(judge.errors(end, T_base_tool)) < 2e-3

        box = collision_object("box", (0.1, 0.1, 0.1), T_odom_base @ T_base_tool, "odom")
        edit = ApplyPlanningScene.Request(scene=scene_diff(box))
        assert cell.call(ApplyPlanningScene, "apply_planning_scene", edit).success
        assert plan().error_code.val == MoveItErrorCodes.GOAL_IN_COLLISION
        scene = cell.call(GetPlanningScene, "get_planning_scene", GetPlanningScene.Request()).scene
        (placed,) = scene.world.collision_objects
        assert placed.header.frame_id == "odom"
        np.testing.assert_allclose(matrix(placed.pose), matrix(box.pose), atol=1e-9)
