"""MoveIt's services and Servo's topics with Humble's moveit_msgs, through one real node."""

import numpy as np
import pytest

if hasattr(pytest.importorskip("moveit_msgs.msg", reason="needs moveit_msgs"), "ServoStatus"):
    pytest.skip("needs the moveit_msgs of Humble", allow_module_level=True)

from geometry_msgs.msg import TwistStamped
from moveit_msgs.msg import MoveItErrorCodes, PositionIKRequest, RobotState
from moveit_msgs.srv import GetCartesianPath, GetPositionFK, GetPositionIK, GetStateValidity
from sensor_msgs.msg import JointState
from std_msgs.msg import Int8
from std_srvs.srv import Trigger

from ik_node.msg import MotionState
from ik_node.ros.moveit.codes import ErrorCode, ServoCode
from ik_node.ros.moveit.releases import servo_status
from support.following import shifted
from support.robots import TWO_ARMS
from support.ros import Cell, matrix, stamped
from support.semantic import LEFT, SRDF, assert_at, pose, random_state
from support.teleoperating import twist

TOOL = "left_tool"
TWIST = "servo_node/delta_twist_cmds"
# moveit_servo/status_codes.h, on MoveIt's branch `humble`.
SERVO_CODES = {
    "INVALID": -1,
    "NO_WARNING": 0,
    "DECELERATE_FOR_APPROACHING_SINGULARITY": 1,
    "HALT_FOR_SINGULARITY": 2,
    "DECELERATE_FOR_COLLISION": 3,
    "HALT_FOR_COLLISION": 4,
    "JOINT_BOUND": 5,
}


@pytest.fixture(scope="module")
def cell():
    node = {
        "moveit_interfaces": True,
        "robot_description_semantic": SRDF,
        "avoid_collisions": True,
        "velocity_timeout": 0.25,
    }
    with Cell(TWO_ARMS, node, {"initial_positions": [0.0] * 9}) as cell:
        yield cell
        assert cell.ik.running and "Traceback" not in cell.ik.log


def compute_ik(cell, target, group="left_arm"):
    fields = PositionIKRequest(group_name=group, pose_stamped=stamped(target))
    return cell.call(GetPositionIK, "compute_ik", GetPositionIK.Request(ik_request=fields))


def test_our_codes_are_humbles():
    assert all(code == getattr(MoveItErrorCodes, code.name) for code in ErrorCode)
    assert {code.name: servo_status(code, "").data for code in ServoCode} == SERVO_CODES


def test_ik_fk_and_validity_answer(cell):
    state = random_state(np.random.default_rng(0), LEFT)
    target = pose(TOOL, state)
    joints = compute_ik(cell, target).solution.joint_state
    assert_at(TOOL, dict(zip(joints.name, joints.position, strict=True)), target)

    given = RobotState(joint_state=JointState(name=list(state), position=list(state.values())))
    request = GetPositionFK.Request(fk_link_names=[TOOL], robot_state=given)
    (answer,) = cell.call(GetPositionFK, "compute_fk", request).pose_stamped
    assert_at(TOOL, state, matrix(answer.pose))
    assert cell.call(GetStateValidity, "check_state_validity", GetStateValidity.Request()).valid


def test_a_refusal_has_its_code_and_the_log_has_its_reason(cell):
    assert compute_ik(cell, shifted(np.eye(4), x=3)).error_code.val == -31
    assert compute_ik(cell, np.eye(4), group="left_ar").error_code.val == -15
    assert "did you mean 'left_arm'" in cell.ik.log


def test_a_cartesian_path_is_whole_or_partial(cell):
    def plan(target):
        request = GetCartesianPath.Request(group_name="left_arm", max_step=0.01)
        request.waypoints = [stamped(target).pose]
        return cell.call(GetCartesianPath, "compute_cartesian_path", request)

    near = shifted(pose(TOOL, cell.positions), z=0.02)
    whole = plan(near)
    assert (whole.error_code.val, whole.fraction) == (1, 1.0)
    path = whole.solution.joint_trajectory
    end = dict(zip(path.joint_names, path.points[-1].positions, strict=True))
    np.testing.assert_allclose(pose(TOOL, cell.positions | end), near, atol=1e-4)

    partial = plan(shifted(near, z=3))
    assert partial.error_code.val == 1 and 0 < partial.fraction < 1


def test_servo_pauses_with_triggers_and_reports_a_number(cell):
    statuses = cell.listen(Int8, "servo_node/status")
    cell.advertise(TWIST, TwistStamped)
    cell.node.create_timer(0.02, lambda: cell.publish(TWIST, twist((0, 0, 0.05))))
    cell.wait_for(MotionState.FOLLOWING)

    assert cell.call(Trigger, "servo_node/pause_servo", Trigger.Request()).success
    cell.wait_for(MotionState.IDLE)
    cell.wait(lambda: statuses and statuses[-1].data == SERVO_CODES["INVALID"])

    assert cell.call(Trigger, "servo_node/unpause_servo", Trigger.Request()).success
    cell.wait_for(MotionState.FOLLOWING)
    cell.wait(lambda: statuses[-1].data == SERVO_CODES["NO_WARNING"])
