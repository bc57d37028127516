"""MoveIt's services and Servo's topics, with the real moveit_msgs, through one real node."""

import math

import numpy as np
import pytest

pytest.importorskip("moveit_msgs.msg._servo_status", reason="needs moveit_msgs of Jazzy or later")

from builtin_interfaces.msg import Duration
from control_msgs.msg import JointJog
from geometry_msgs.msg import Transform, Vector3
from moveit_msgs.msg import (
    AttachedCollisionObject,
    Constraints,
    JointConstraint,
    MoveItErrorCodes,
    PositionIKRequest,
    RobotState,
    ServoStatus,
)
from moveit_msgs.srv import (
    GetCartesianPath,
    GetPositionFK,
    GetPositionIK,
    GetStateValidity,
    ServoCommandType,
)
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState, MultiDOFJointState
from std_msgs.msg import Header
from std_srvs.srv import SetBool, Trigger

from ik_node.msg import MotionState
from ik_node.ros.moveit.codes import ErrorCode, ServoCode
from support.following import shifted
from support.robots import TWO_ARMS
from support.ros import Cell, matrix, seconds, stamped
from support.semantic import JOINTS, LEFT, SRDF, TORSO, assert_at, pose, random_state
from support.teleoperating import twist

TOOL = "left_tool"
TURNED = {"torso_yaw": 1.0} | dict.fromkeys(LEFT, 0.0)
BALL = pose("left_palm", TURNED)
JOG, TWIST, POSE = (
    f"servo_node/{name}_cmds" for name in ("delta_joint", "delta_twist", "pose_target")
)


class MoveItCell(Cell):
    """Repeats the messages in `held`, by topic, at 50 Hz while it waits for anything."""

    def __init__(self):
        node = {"moveit_interfaces": True, "robot_description_semantic": SRDF}
        node |= {"avoid_collisions": True, "velocity_timeout": 0.25}  # with a loaded machine
        ball = {"shape": "sphere", "radius": 0.02, "position": BALL[:3, 3].tolist()}
        node |= {f"obstacles.ball.{key}": value for key, value in ball.items()}
        super().__init__(TWO_ARMS, node, {"initial_positions": [0.0] * 9})
        self.servo_statuses = self.listen(ServoStatus, "servo_node/status")
        self.held = {}
        for topic, message in {JOG: JointJog(), TWIST: twist(), POSE: stamped(BALL)}.items():
            self.advertise(topic, type(message))
        self.node.create_timer(0.02, lambda: [self.publish(*each) for each in self.held.items()])

    @property
    def tool(self):
        return pose(TOOL, self.positions)

    def compute_ik(self, target=None, frame="", **fields):
        fields = {"group_name": "left_arm"} | fields
        fields["pose_stamped"] = stamped(self.tool if target is None else target, frame)
        request = GetPositionIK.Request(ik_request=PositionIKRequest(**fields))
        return self.call(GetPositionIK, "compute_ik", request)

    def compute_fk(self, links, frame="", **fields):
        request = GetPositionFK.Request(header=Header(frame_id=frame), **fields)
        request.fk_link_names = links
        return self.call(GetPositionFK, "compute_fk", request)

    def validity(self, **fields):
        request = GetStateValidity.Request(**fields)
        return self.call(GetStateValidity, "check_state_validity", request)

    def cartesian(self, poses, frame="", **fields):
        request = GetCartesianPath.Request(**{"group_name": "left_arm", "max_step": 0.01} | fields)
        request.header.frame_id = frame
        request.waypoints = [stamped(T).pose for T in poses]
        return self.call(GetCartesianPath, "compute_cartesian_path", request)

    def pause(self, paused):
        return self.call(SetBool, "servo_node/pause_servo", SetBool.Request(data=paused))

    def switch(self, command_type):
        request = ServoCommandType.Request(command_type=command_type)
        return self.call(ServoCommandType, "servo_node/switch_command_type", request).success

    def hold(self, topic, message, metres=0.01):
        """Until the tool has gone that far. Returns its way there."""
        start = self.tool[:3, 3]
        self.held = {topic: message}
        self.wait(lambda: np.linalg.norm(self.tool[:3, 3] - start) > metres)
        return self.tool[:3, 3] - start

    def servo_status(self, cause):
        since = len(self.servo_statuses)
        return self.wait(lambda: [s for s in self.servo_statuses[since:] if cause in s.message])[0]

    def rest(self):
        self.held = {}
        self.wait_for(MotionState.IDLE)


@pytest.fixture(scope="module")
def cell():
    with MoveItCell() as cell:
        yield cell
        assert cell.ik.running and "Traceback" not in cell.ik.log
        cell.ik.signal()
        assert cell.ik.wait() == 0


def robot_state(positions, **fields):
    joints = JointState(name=list(positions), position=list(positions.values()))
    return RobotState(joint_state=joints, **fields)


def named(state):
    return dict(zip(state.joint_state.name, state.joint_state.position, strict=True))


def wheels(x):
    where = Transform(translation=Vector3(x=x))
    return RobotState(
        multi_dof_joint_state=MultiDOFJointState(joint_names=["wheels"], transforms=[where])
    )


def test_our_codes_are_moveits():
    assert all(code == getattr(MoveItErrorCodes, code.name) for code in ErrorCode)
    assert all(code == getattr(ServoStatus, code.name) for code in ServoCode)


@pytest.mark.parametrize("frame", ["", "odom", "/base_link", "chest"])
def test_ik_overlays_the_state_and_answers_with_all_joints(cell, frame):
    given = {"torso_yaw": 0.3, "head_pan": 0.2}
    target = pose(TOOL, given | random_state(np.random.default_rng(0), LEFT))
    T_base_frame = pose("chest", cell.positions) if frame == "chest" else np.eye(4)
    answer = cell.compute_ik(
        np.linalg.inv(T_base_frame) @ target, frame, robot_state=robot_state(given)
    )
    solution = named(answer.solution)
    assert answer.error_code.val == 1 and set(solution) == set(JOINTS)
    assert given.items() <= solution.items()
    assert_at(TOOL, solution, target)


def test_ik_takes_several_tips_and_the_virtual_joint_where_it_is(cell):
    state = random_state(np.random.default_rng(1))
    links = [TOOL, "right_tool"]
    poses = [stamped(pose(link, state)) for link in links]
    answer = cell.compute_ik(
        group_name="upper_body",
        ik_link_names=links,
        pose_stamped_vector=poses,
        robot_state=wheels(0.0),
    )
    for link in links:
        assert_at(link, named(answer.solution), pose(link, state))


def test_ik_avoids_collisions_only_if_asked(cell):
    ask = {"target": pose(TOOL, TURNED), "robot_state": robot_state(TURNED)}
    assert cell.compute_ik(**ask).error_code.val == 1
    error = cell.compute_ik(**ask, avoid_collisions=True).error_code
    assert error.val == -31 and "'ball'" in error.message
    assert cell.compute_ik(avoid_collisions=True).error_code.val == 1


RAGGED = RobotState(joint_state=JointState(name=["left_elbow"]))
NARROW = Constraints(joint_constraints=[JointConstraint(joint_name="left_elbow")])
BENT = Constraints(joint_constraints=[JointConstraint(joint_name="left_elbow", position=-1.9)])
HOLDING = RobotState(attached_collision_objects=[AttachedCollisionObject()])
BAD_IK = [
    ({"target": shifted(np.eye(4), x=3)}, -31, "OUT_OF_REACH"),
    ({"group_name": "left_ar"}, -15, "did you mean 'left_arm'"),
    ({"ik_link_name": "foot"}, -18, "no link 'foot'"),
    ({"ik_link_name": "right_tool"}, -18, "no joint of group 'left_arm' moves"),
    ({"pose_stamped_vector": [stamped(BALL)] * 2}, -18, "as many different ik_link_names"),
    ({"pose_stamped_vector": [stamped(BALL)] * 33}, 99999, "limit of 32"),
    ({"frame": "camera"}, -21, "camera"),
    ({"robot_state": RAGGED}, -17, "1 names and 0 positions"),
    ({"robot_state": robot_state({"left_elbow": math.nan})}, -17, "not finite"),
    ({"robot_state": HOLDING, "avoid_collisions": True}, -17, "no link"),
    ({"robot_state": wheels(1.0)}, -17, "virtual joint"),
    ({"constraints": NARROW}, -16, "joint constraints"),
    ({"target": shifted(np.eye(4), x=math.nan)}, 99999, "must be finite"),
    ({"timeout": Duration(sec=11)}, 99999, "timeout must be"),
]


@pytest.mark.parametrize(("fields", "code", "cause"), BAD_IK, ids=range(len(BAD_IK)))
def test_a_bad_ik_request_gets_moveits_code_and_our_reason(cell, fields, code, cause):
    answer = cell.compute_ik(**fields)
    assert answer.error_code.val == code and cause in answer.error_code.message
    assert not answer.solution.joint_state.name


@pytest.mark.parametrize("links", [[TOOL], ["head", "chest", TOOL, "base_link", "right_palm"]])
def test_fk_gives_each_link_in_the_headers_frame(cell, links):
    state = random_state(np.random.default_rng(2))
    for frame, T_base_frame in (("", np.eye(4)), ("neck", pose("neck", cell.positions))):
        answer = cell.compute_fk(links, frame, robot_state=robot_state(state))
        assert answer.error_code.val == 1 and answer.fk_link_names == links
        for link, each in zip(links, answer.pose_stamped, strict=True):
            assert each.header.frame_id == (frame or "odom")
            assert_at(link, state, T_base_frame @ matrix(each.pose))


def test_fk_refuses_as_moveit_does(cell):
    answer = cell.compute_fk(["foot", TOOL])
    assert (answer.error_code.val, answer.fk_link_names) == (-18, [TOOL])
    assert cell.compute_fk([]).error_code.val == -18
    assert cell.compute_fk([TOOL], "camera").error_code.val == -21
    assert cell.compute_fk([TOOL], robot_state=RAGGED).error_code.val == -17


def test_validity_is_about_collisions_and_not_limits(cell):
    assert cell.validity().valid
    assert cell.validity(robot_state=robot_state({"left_palm_roll": 5.0})).valid
    answer = cell.validity(robot_state=robot_state(TURNED))
    contact = next(c for c in answer.contacts if c.contact_body_1 == "left_palm")
    assert not answer.valid and contact.contact_body_2 == "ball"
    assert (contact.body_type_1, contact.body_type_2) == (contact.ROBOT_LINK, contact.WORLD_OBJECT)
    assert cell.validity(robot_state=robot_state(TURNED), group_name="right_arm").valid
    assert not cell.validity(group_name="leg").valid
    assert "check_state_validity: no group 'leg'" in cell.ik.log
    assert not cell.validity(constraints=NARROW).valid


def test_a_cartesian_path_stops_at_an_obstacle_only_if_asked(cell):
    state = TURNED | {"left_elbow": -0.5}
    ask = {"poses": [pose(TOOL, TURNED)], "start_state": robot_state(state)}
    whole = cell.cartesian(**ask)
    short = cell.cartesian(**ask, avoid_collisions=True)
    assert whole.error_code.val == short.error_code.val == 1
    assert whole.fraction == 1 and 0.1 < short.fraction < 0.9 and "ball" in short.error_code.message
    assert state.items() <= named(whole.start_state).items()
    way = whole.solution.joint_trajectory
    end = dict(zip(way.joint_names, way.points[-1].positions, strict=True))
    np.testing.assert_allclose(pose(TOOL, state | end), pose(TOOL, TURNED), atol=1e-4)


def test_a_cartesian_path_may_be_relative_and_have_a_speed(cell):
    step = shifted(np.eye(4), z=-0.02)
    way = cell.cartesian([step, step], TOOL, max_cartesian_speed=0.02).solution.joint_trajectory
    end = dict(zip(way.joint_names, way.points[-1].positions, strict=True))
    np.testing.assert_allclose(pose(TOOL, cell.positions | end), cell.tool @ step @ step, atol=1e-4)
    assert 2.0 <= seconds(way.points[-1].time_from_start) < 2.6
    nothing = cell.cartesian([])
    assert (nothing.error_code.val, nothing.fraction) == (1, 0)


BAD_PATHS = [
    ({"max_step": 0.0}, 99999, "max_step"),
    ({"group_name": "leg"}, -15, "leg"),
    ({"link_name": "foot"}, -18, "foot"),
    ({"frame": "camera"}, -21, "camera"),
    ({"start_state": RAGGED}, -17, "1 names"),
    ({"path_constraints": BENT}, -11, "left_elbow"),
    ({"poses": [shifted(BALL, x=math.inf)]}, 99999, "target 0"),
    ({"max_cartesian_speed": 0.1, "cartesian_speed_limited_link": "head"}, 99999, "path's link"),
]


@pytest.mark.parametrize(("fields", "code", "cause"), BAD_PATHS, ids=range(len(BAD_PATHS)))
def test_a_bad_path_request_gets_moveits_code_and_our_reason(cell, fields, code, cause):
    error = cell.cartesian(**{"poses": [cell.tool]} | fields).error_code
    assert error.val == code and cause in error.message


def test_a_path_does_not_start_from_a_state_that_nobody_knows(cell):
    cell.set("sim_arm", publish_states=False)
    cell.wait(lambda: cell.cartesian([cell.tool]).error_code.val == -23)
    cell.set("sim_arm", publish_states=True)
    cell.wait(lambda: cell.cartesian([cell.tool]).error_code.val == 1)


def test_move_to_takes_a_named_posture(cell):
    assert cell.move_to(joints=JointState(name=["bent"])).result.success
    assert cell.positions["left_elbow"] == pytest.approx(-0.2, abs=0.01)
    assert "did you mean 'bent'" in cell.move_to(joints=JointState(name=["bend"])).result.message
    assert cell.move_to(target=stamped(shifted(cell.tool, z=0.01))).result.success


def test_a_pose_is_followed_only_while_it_is_repeated(cell):
    cell.set("ik_node", velocity_scale=0.02)
    target = shifted(cell.tool, z=0.2)
    cell.hold(POSE, stamped(target))
    cell.rest()
    assert target[2, 3] - cell.tool[2, 3] > 0.05
    cell.set("ik_node", velocity_scale=0.3)
    target = shifted(cell.tool, z=0.03)
    cell.held = {POSE: stamped(target)}
    cell.wait(lambda: np.abs(cell.tool - target).max() < 1e-3)
    cell.rest()


def test_a_jog_is_unitless_and_its_faults_show_in_the_status(cell):
    cell.spin(0.5)  # until the last test's stream has given up its claim
    cell.hold(JOG, JointJog(joint_names=["left_elbow"], velocities=[0.2]), 0.02)
    speeds = [s.velocity[list(s.name).index("left_elbow")] for s in cell.states[-10:]]
    assert np.median(speeds) == pytest.approx(0.1, rel=0.2)
    assert cell.servo_status("following").code == ServoStatus.NO_WARNING
    for fields, cause in (
        ({"displacements": [0.1]}, "displacements are refused"),
        ({"velocities": [0.1, 0.1]}, "1 names and 2 velocities"),
    ):
        cell.held = {JOG: JointJog(joint_names=["left_elbow"], **fields)}
        assert cell.servo_status(cause).code == ServoStatus.INVALID
    cell.rest()


def test_a_burst_is_answered_whole_as_the_arm_starts_and_stops(cell):
    client = cell.node.create_client(GetPositionFK, "compute_fk", qos_profile=QoSProfile(depth=500))
    cell.wait(client.service_is_ready)
    states = [dict.fromkeys([*TORSO, "head_pan"], i / 900) for i in range(300)]
    calls = []
    for first, held in ((0, {}), (100, {TWIST: twist((0, 0, 0.01))}), (200, {})):
        cell.held = held
        cell.wait_for(MotionState.FOLLOWING if held else MotionState.IDLE)
        for state in states[first : first + 100]:
            request = GetPositionFK.Request(fk_link_names=["neck"], robot_state=robot_state(state))
            calls.append(client.call_async(request))
        cell.wait(lambda: all(call.done() for call in calls))
    for state, call in zip(states, calls, strict=True):
        assert_at("neck", state, matrix(call.result().pose_stamped[0].pose))


def test_a_pause_brakes_and_is_no_halt(cell):
    way = cell.hold(TWIST, twist((0, 0, -0.1)))
    assert way[2] < 0 and np.abs(way[:2]).max() < 1e-3
    assert cell.pause(True).success and cell.servo_status("paused").code == ServoStatus.INVALID
    assert cell.wait_for(MotionState.IDLE)
    assert cell.move_to(joints=JointState(name=["bent"])).result.success
    assert cell.pause(False).success
    cell.hold(TWIST, twist((0, 0, 0.1)))
    cell.rest()


def test_no_service_of_servos_releases_a_halt(cell):
    cell.hold(TWIST, twist((0, 0, -0.1)))
    cell.trigger("stop")
    cell.wait_for(MotionState.HALTED)
    halted = cell.tool
    assert cell.call(Trigger, "servo_node/stop_servo", Trigger.Request()).success
    assert "halted" in cell.call(Trigger, "servo_node/start_servo", Trigger.Request()).message
    assert cell.pause(True).success and cell.pause(False).success and cell.switch(1)
    cell.spin(0.3)
    assert cell.statuses[-1].state == MotionState.HALTED
    np.testing.assert_allclose(cell.tool, halted, atol=1e-6)
    cell.trigger("resume")
    cell.hold(TWIST, twist((0, 0, 0.1)))
    cell.rest()


def test_a_switch_hands_the_arm_from_one_topic_to_another(cell):
    assert cell.switch(ServoCommandType.Request.TWIST) and not cell.switch(3)
    jog = JointJog(joint_names=["left_palm_roll"], velocities=[0.5])
    cell.hold(TWIST, twist((0, 0, 0.05)))
    cell.held[JOG] = jog
    start = cell.positions["left_palm_roll"]
    cell.servo_status("switch_command_type has chosen another")
    assert cell.switch(ServoCommandType.Request.JOINT_JOG)
    height = cell.tool[2, 3]
    cell.wait(lambda: cell.positions["left_palm_roll"] > start + 0.2)
    assert cell.tool[2, 3] == pytest.approx(height, abs=1e-3)
    cell.rest()
