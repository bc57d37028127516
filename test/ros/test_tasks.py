"""Two arms and a head through the real node: solve_tasks, target_poses and several controllers."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseArray, Vector3
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from ik_node.msg import MotionState, Status, Task
from ik_node.srv import SolveTasks
from support.carrying import HANDS, JOINTS, ONE, TWO, hand_poses
from support.following import shifted
from support.judge import Judge
from support.robots import TWO_ARMS
from support.ros import NODE, SIM, Cell, Client, arm_parameters, matrix, stamped
from support.ros2_control import RealCell, needs_ros2_control
from support.two_armed import carry, pose_array, two_armed

HEAD = ["head_pan", "head_tilt"]
HOME = hand_poses(np.zeros(len(JOINTS)))


@pytest.fixture(scope="module")
def shared_cell():
    with two_armed(Cell, TWO | {"head": HEAD}) as cell:
        yield cell


@pytest.fixture
def cell(shared_cell):
    names = JOINTS + HEAD
    assert shared_cell.move_to(joints=joints(dict.fromkeys(names, 0.0))).result.success
    assert shared_cell.trigger("resume").success
    return shared_cell


def joints(named):
    return JointState(name=list(named), position=list(named.values()))


def pose(link, T, frame="", **fields):
    return Task(link=link, target=stamped(T, frame), **fields)


def solve(cell, *tasks, **fields):
    return cell.call(SolveTasks, "solve_tasks", SolveTasks.Request(tasks=tasks, **fields))


def named(response):
    return dict(zip(response.solution.name, response.solution.position, strict=True))


def hands(positions):
    return hand_poses([positions[name] for name in JOINTS])


def test_a_hand_in_the_other_and_a_gaze_are_solved_and_reached(cell):
    left = shifted(HOME[0], z=0.08)
    grip = np.linalg.solve(*HOME)
    gaze = Task(kind=Task.LOOK_AT, link="head", target=stamped(np.eye(4), "left_tool"))
    posture = Task(kind=Task.POSTURE, joints=joints({"torso_yaw": 0.2}))
    tasks = pose("", left), pose("right_tool", grip, "left_tool"), gaze, posture
    response = solve(cell, *tasks, execute=True)
    assert response.success and response.motion_sent and response.failed_task == -1
    assert set(response.trajectory.joint_names) == {*JOINTS, *HEAD}
    assert response.iterations > 0 and response.solve_time > 0
    assert len(response.position_errors) == 4 and max(response.orientation_errors[:3]) < 1e-5
    assert cell.move_to(joints=response.solution).result.success
    cell.wait(lambda: all(abs(cell.positions[n] - q) < 1e-4 for n, q in named(response).items()))
    np.testing.assert_allclose(hands(cell.positions), [left, left @ grip], atol=1e-3)
    assert cell.positions["torso_yaw"] == pytest.approx(0.2, abs=1e-3)
    names = JOINTS[:2] + HEAD
    head = Judge(TWO_ARMS.path, "base_link", "head", names).fk([cell.positions[n] for n in names])
    sight = left[:3, 3] - head[:3, 3]
    assert head[:3, 2] @ sight / np.linalg.norm(sight) > np.cos(2e-3)


def test_a_move_takes_a_near_answer_and_keeps_locked_joints(cell):
    tasks = [pose(hand, shifted(T, x=0.02)) for hand, T in zip(HANDS, HOME, strict=True)]
    lock = {"locked_joints": ["torso_yaw"]}
    elsewhere = solve(cell, *tasks, seed=joints({"torso_yaw": 0.1}), **lock)
    assert elsewhere.success and named(elsewhere)["torso_yaw"] == 0.1
    np.testing.assert_allclose(hands(named(elsewhere))[1], shifted(HOME[1], x=0.02), atol=2e-5)
    refused = solve(cell, *tasks, seed=joints({"torso_yaw": 0.1}), execute=True, **lock)
    assert refused.status == Status.INVALID_REQUEST and "'torso_yaw' is at" in refused.message
    assert not refused.motion_sent
    moved = solve(cell, *tasks, execute=True, **lock)
    assert moved.motion_sent and np.abs(moved.solution.position).max() < 0.15


def test_the_task_that_cannot_be_met_is_named(cell):
    response = solve(
        cell, pose(HANDS[0], HOME[0]), pose(HANDS[1], shifted(HOME[1], 3)), timeout=2.0
    )
    assert (response.status, response.failed_task) == (Status.OUT_OF_REACH, 1)
    assert "right_tool" in response.message and not response.success


GOOD = pose(HANDS[0], HOME[0])
NAN = shifted(HOME[1], np.nan)
RAGGED = JointState(name=["torso_yaw", "head_pan"], position=[0.0])


@pytest.mark.parametrize(
    ("tasks", "fields", "words", "failed"),
    [
        ([], {}, "no tasks", -1),
        ([GOOD] * 1000, {}, "past the limit", -1),
        ([GOOD, pose("base_link", HOME[0])], {}, "base_link", 1),
        ([GOOD, pose("right_toll", HOME[0])], {}, "did you mean 'right_tool'", 1),
        ([GOOD, pose(HANDS[1], NAN)], {}, "finite", 1),
        ([GOOD, pose(HANDS[1], HOME[1], "nowhere")], {}, "nowhere", 1),
        ([GOOD, Task(kind=Task.POSTURE, joints=RAGGED)], {}, "2 names and 1 positions", 1),
        ([GOOD, Task(kind=2, joints=joints({"head_pan": 0.5}), priority=1)], {}, "head_pan", 1),
        ([GOOD, Task(kind=7)], {}, "kind 7", 1),
        ([Task(link=HANDS[0])], {}, "no target is filled in", 0),
        ([pose("head", HOME[0], kind=Task.LOOK_AT, axis=Vector3(x=np.inf))], {}, "axis", 0),
        ([pose("head", HOME[0], kind=Task.LOOK_AT, tolerance=[0.1] * 6)], {}, "only a POSE", 0),
        ([pose(HANDS[0], HOME[0], weight=-1.0)], {}, "weight", 0),
        ([GOOD], {"locked_joints": ["torso_jaw"]}, "did you mean 'torso_yaw'", -1),
        ([GOOD], {"velocity_scale": 2.0}, "velocity_scale", -1),
    ],
)
def test_bad_tasks_are_named_and_move_nothing(shared_cell, tasks, fields, words, failed):
    response = solve(shared_cell, *tasks, execute=True, **fields)
    assert words in response.message and response.failed_task == failed
    assert not response.success and not response.motion_sent


def test_poses_are_followed_reported_and_counted(cell):
    tools = cell.listen(PoseArray, "ik_node/tool_poses")
    cell.publish("target_poses", pose_array(HOME[:1]))
    assert "1 poses" in cell.wait_for(MotionState.IDLE, Status.INVALID_REQUEST).message
    # In a hand's own frame, a repeat is the same target, and no further step.
    targets = [shifted(HOME[0], z=0.03), shifted(HOME[1], x=0.03)]
    for _ in range(10):
        cell.publish("target_poses", pose_array(np.linalg.solve(HOME[0], targets), HANDS[0]))
        cell.spin(0.05)
    cell.wait_for(MotionState.IDLE, Status.OK)
    np.testing.assert_allclose([matrix(p) for p in tools[-1].poses], targets, atol=3e-3)


def test_commands_share_their_stamp(cell):
    heard = [cell.listen(JointTrajectory, f"{name}/joint_trajectory") for name in (*TWO, "head")]
    cell.spin(0.5)
    assert cell.move_to(joints=joints({"left_elbow": 0.1, "right_elbow": 0.2})).result.success
    (left,), (right,), head = heard
    assert (left.joint_names, right.joint_names) == (TWO["left"], TWO["right"]) and not head
    assert left.header.stamp == right.header.stamp


def test_two_simulated_controllers_carry_a_box(cell):
    carried = carry(cell, TWO, 2.0)
    assert carried.strain < 2e-3 and carried.moved > 0.1


@needs_ros2_control
@pytest.mark.parametrize("controllers", [ONE, TWO], ids=["one", "two"])
def test_real_controllers_carry_a_box(controllers):
    with two_armed(RealCell, controllers) as cell:
        carried = carry(cell, controllers, 5.0)
    assert carried.strain < 2e-3 and carried.jump < 2e-3 and carried.moved > 0.1


def test_until_each_joint_has_one_controller_it_solves_and_says_why_it_cannot_move():
    both = arm_parameters(TWO_ARMS) | {"tip_links": HANDS, "controller_names": list(TWO)}
    with Client() as client:
        client.start(NODE, both)
        assert solve(client, GOOD).success
        client.wait(lambda: client.diagnostic("controller"))
        assert "set controllers.left.joints" in client.diagnostic("controller").message
        client.start(SIM, both | {"controllers.right.joints": TWO["right"][1:]})
        client.wait(
            lambda: "owns 'right_shoulder_pitch'" in solve(client, GOOD, execute=True).message
        )


def test_parameters_that_give_a_joint_two_controllers_end_the_node():
    given = {"controllers.left.joints": TWO["left"], "controllers.right.joints": ["torso_yaw"]}
    with Client() as client:
        parameters = arm_parameters(TWO_ARMS) | {"controller_names": list(TWO)} | given
        node = client.start(NODE, parameters)
        assert node.wait() == 1 and "'torso_yaw' belongs to both left and right" in node.log
