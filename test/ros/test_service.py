"""The service and the topic, from another process, judged by Pinocchio."""

import math
import time

import numpy as np
import pytest
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

import ik_node
from ik_node.motion.states import State
from ik_node.msg import MotionState, Status
from ik_node.srv import EditScene, SolveIK
from support.following import shifted
from support.judge import Judge
from support.rig import UR, UR_READY
from support.robots import BENCH, random_q
from support.ros import Cell, matrix, stamped
from support.slow import slow_after

BRISK = {"velocity_scale": 1.0, "max_acceleration": 20.0, "max_jerk": 400.0}


@pytest.fixture(scope="module")
def ur():
    with Cell(UR, BRISK, {"initial_positions": UR_READY.tolist()}) as cell:
        cell.heard = cell.commands()
        yield cell


def test_without_a_scene_an_edit_is_refused(ur):
    response = ur.call(EditScene, "ik_node/edit_scene", EditScene.Request())
    assert not response.success and "avoid_collisions" in response.message


def constants(message):
    names = (k for k in dir(message) if k.isupper() and k != "SLOT_TYPES" and k[0] != "_")
    return {name: getattr(message, name) for name in names}


def test_the_enums_match_the_messages():
    assert constants(Status) == {status.name: status.value for status in ik_node.Status}
    assert constants(MotionState).keys() == {state.name for state in State}


BY_JOINT_COUNT = {len(arm.chain().lower): arm for arm in BENCH}


@pytest.mark.parametrize("arm", slow_after(1, BY_JOINT_COUNT.values()), ids=str)
def test_a_thousand_poses_are_solved_and_the_arm_goes_where_it_is_sent(arm):
    judge = Judge.of(arm)
    rng = np.random.default_rng(0)
    with Cell(arm, BRISK | {"timeout": 0.01}) as cell:
        solved = 0
        for q in random_q(cell.chain, rng, 1000):
            answer = cell.solve(judge.fk(q))
            assert (
                not answer.success
                or max(judge.errors(answer.solution.position, judge.fk(q))) <= 1e-5
            )
            solved += answer.success
        assert solved >= 999

        def arrives(target):
            cell.wait(lambda: max(judge.errors(cell.q, target)) <= 1e-5)
            return cell.wait_for(MotionState.IDLE).status == Status.OK

        step = np.where(cell.chain.upper - cell.chain.lower < 1, 0.0, 0.15)  # a slow lift stays
        by_service = judge.fk(cell.q + step)
        by_topic = judge.fk(cell.q)
        seed = cell.joints(cell.q + step)
        assert cell.solve(by_service, seed=seed, execute=True).motion_sent and arrives(by_service)
        if len(step) == 5:  # the position has priority, and the orientation follows less tightly
            assert cell.set("ik_node", position_priority=False).successful
        cell.publish("target_pose", stamped(by_topic))
        assert arrives(by_topic)
        assert "dropped" not in cell.sim.log


def target(position=(0.4, 0.1, 0.4), xyzw=(1, 0, 0, 0), frame="", age=None):
    pose = Pose(
        position=Point(**dict(zip("xyz", map(float, position), strict=True))),
        orientation=Quaternion(**dict(zip("xyzw", map(float, xyzw), strict=True))),
    )
    header = Header(frame_id=frame)
    header.stamp.sec = 0 if age is None else int(time.time() - age)
    return PoseStamped(header=header, pose=pose)


BAD_TARGETS = [
    (PoseStamped(), Status.INVALID_REQUEST, "no target is filled in"),
    (target((math.nan, 0, 0)), Status.INVALID_REQUEST, "nan"),
    (target((1e300, 0, 0)), Status.INVALID_REQUEST, "metres"),
    (target(xyzw=(0, 0, 0, 0)), Status.INVALID_REQUEST, "length 0"),
    (target(xyzw=(1, 0, 0, 1)), Status.INVALID_REQUEST, "w defaults to 1"),
    (target(xyzw=(math.inf, 0, 0, 1)), Status.INVALID_REQUEST, "not finite"),
    (target(frame="camera"), Status.UNKNOWN_FRAME, "camera"),
    (target(age=3600), Status.STALE_TARGET, "use_sim_time"),
    (target((400, 100, 400)), Status.OUT_OF_REACH, "millimetres"),
]
BAD_FIELDS = [
    ({"tip_link": "tool"}, "did you mean 'tool0'"),
    ({"tip_link": "base"}, "no joint moves"),
    ({"tool_offset": target(xyzw=(0, 0, 0, 0)).pose}, "tool_offset"),
    ({"seed": JointState(name=["elbow_joint"], position=[1.0, 2.0])}, "1 names and 2 positions"),
    ({"seed": JointState(name=["elbow"], position=[1.0])}, "did you mean 'elbow_joint'"),
    ({"seed": JointState(name=["elbow_joint"], position=[math.nan])}, "not finite"),
    ({"mode": "best"}, "closest"),
    ({"timeout": -1.0}, "timeout"),
    ({"timeout": 11.0}, "10 s"),
    ({"tolerance": [-1.0] * 6}, "tolerance"),
    ({"tolerance": [math.nan] * 6}, "tolerance"),
    ({"velocity_scale": 2.0}, "velocity_scale"),
    ({"max_joint_travel": math.nan}, "max_joint_travel"),
]


@pytest.mark.parametrize(
    ("fields", "status", "cause"),
    [({"target": t}, status, cause) for t, status, cause in BAD_TARGETS]
    + [(fields, Status.INVALID_REQUEST, cause) for fields, cause in BAD_FIELDS],
)
def test_a_bad_request_names_its_cause_and_moves_nothing(ur, fields, status, cause):
    ur.heard.clear()
    request = SolveIK.Request(**{"target": target(), "execute": True} | fields)
    answer = ur.call(SolveIK, "solve_ik", request)
    assert (answer.success, answer.motion_sent, answer.status) == (False, False, status)
    assert cause in answer.message and not ur.heard


@pytest.mark.parametrize(("message", "status", "cause"), BAD_TARGETS)
def test_a_bad_pose_on_the_topic_is_reported_and_moves_nothing(ur, message, status, cause):
    ur.heard.clear()
    ur.publish("target_pose", message)
    ur.wait(lambda: ur.statuses[-1].status == status and cause in ur.statuses[-1].message)
    ur.wait_for(MotionState.IDLE)
    assert not ur.heard


@pytest.mark.parametrize("frame", ["base", "/base"])
def test_a_target_may_be_in_a_frame_fixed_to_the_base(ur, frame):
    judge = Judge(UR.path, "base", UR.tip, ur.chain.joint_names)
    answer = ur.solve(judge.fk(UR_READY + 0.2), frame)
    np.testing.assert_allclose(answer.solution.position, UR_READY + 0.2, atol=1e-3)
    expected = Judge.of(UR).fk(answer.solution.position)
    np.testing.assert_allclose(matrix(answer.solution_pose.pose), expected, atol=1e-9)


def test_a_request_may_name_its_own_tip_tool_and_seed(ur):
    judge = Judge(UR.path, UR.base, "forearm_link", ur.chain.joint_names[:3])
    tool = shifted(np.eye(4), 0.1, 0.2)
    q = np.array([2.0, -2.0, -1.0])
    answer = ur.solve(
        judge.fk(q) @ tool,
        tip_link="forearm_link",
        tool_offset=stamped(tool).pose,
        seed=ur.joints([*q + 0.2, 0, 0, 0]),
    )
    assert answer.success and answer.solution.position == pytest.approx(q, abs=1e-3)


@pytest.mark.parametrize("mode", ["speed", "closest", "manipulability", "centered"])
@pytest.mark.parametrize(
    "options",
    [
        {"position_only": True},
        {"position_priority": True},
        {"tolerance": [0.0] * 3 + [math.inf] * 3},
    ],
    ids=["only", "priority", "tolerance"],
)
def test_a_partial_goal_is_met_where_the_whole_pose_is_not(ur, mode, options):
    inwards = matrix(target((0.9, 0, 0.2), (0, -(0.5**0.5), 0, 0.5**0.5)).pose)
    whole = ur.solve(inwards, mode=mode, timeout=0.05)
    assert whole.status == Status.ORIENTATION_UNREACHABLE and "position_only" in whole.message
    answer = ur.solve(inwards, mode=mode, timeout=1.0, **options)
    assert answer.success and Judge.of(UR).errors(answer.solution.position, inwards)[0] <= 1e-5


def test_a_repeated_pose_ahead_of_the_tool_does_not_walk_the_arm_away(ur):
    ahead = shifted(np.eye(4), z=0.05)
    expected = ur.pose @ ahead
    for _ in range(30):
        ur.publish("target_pose", stamped(ahead, UR.tip))
        ur.spin(0.03)
    ur.wait_for(MotionState.IDLE)
    np.testing.assert_allclose(ur.pose, expected, atol=1e-4)

    # Once a goal has taken the arm elsewhere, it means a place ahead of the tool there.
    assert ur.move_to(joints=ur.joints(UR_READY + 0.3)).result.success
    ur.trigger("resume")
    ur.publish("target_pose", stamped(ahead, UR.tip))
    ur.wait(lambda: np.allclose(ur.pose, ur.chain.fk(UR_READY + 0.3) @ ahead, atol=1e-4))
    ur.wait_for(MotionState.IDLE)


def test_in_goal_mode_the_topic_may_change_branch(ur):
    behind = Judge.of(UR).fk(UR_READY + np.array([2.9, 0, -2.4, 0, 0, 0]))
    assert ur.set("ik_node", target_mode="goal").successful
    ur.publish("target_pose", stamped(behind))
    ur.wait_for(MotionState.MOVING)
    ur.wait_for(MotionState.IDLE, Status.OK)
    assert ur.set("ik_node", max_target_jump=0.02).successful
    ur.publish("target_pose", stamped(shifted(behind, 0.05)))
    ur.wait_for(MotionState.IDLE, Status.TOO_FAR)
    assert max(Judge.of(UR).errors(ur.q, behind)) <= 1e-5


@pytest.mark.slow
def test_a_response_that_dds_drops_is_sent_again_until_its_client_counts_as_gone(ur):
    """This client's requests match the service, but its reader of responses never does."""
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    client = ur.node.create_client(SolveIK, "solve_ik", qos_profile=latched)
    ur.spin(0.5)
    client.call_async(SolveIK.Request())
    ur.wait(lambda: "a client has left" in ur.ik.log, patience=30)  # after three attempts
    ur.node.destroy_client(client)
