"""What lies behind MoveIt's interfaces, and needs none of its messages."""

import importlib.util
import math
from dataclasses import replace

import numpy as np
import pytest

from ik_node import RequestError, Robot, Status
from ik_node.config.assembly import assemble
from ik_node.config.node_settings import NodeSettings
from ik_node.model.semantics import Semantics
from ik_node.ros.moveit.cartesian import CartesianPath
from ik_node.ros.moveit.codes import MoveItRefusal, servo_code
from ik_node.ros.moveit.contacts import contacts
from ik_node.ros.moveit.ik import GroupIK
from ik_node.ros.moveit.model import RobotModel
from ik_node.ros.moveit.servo import scaled_twist
from support.following import shifted
from support.robots import PANDA, TWO_ARMS
from support.ros import NODE, Client
from support.semantic import LEFT, RIGHT, SRDF, TORSO, assert_at, pose, random_state

SETTINGS = NodeSettings(
    tip_link="left_tool", robot_description_semantic=SRDF, avoid_collisions=True
)
TOOL = "left_tool"


def model_of(robot, settings):
    arm = assemble(robot, settings)
    semantics = Semantics.of(arm.robot, settings.robot_description_semantic)
    return RobotModel(arm, semantics)


@pytest.fixture(scope="module")
def model():
    return model_of(TWO_ARMS.robot(), SETTINGS)


def code_of(function, *arguments):
    with pytest.raises(MoveItRefusal) as refusal:
        function(*arguments)
    return refusal.value.code


@pytest.mark.skipif(bool(importlib.util.find_spec("moveit_msgs")), reason="moveit_msgs is here")
def test_without_moveit_msgs_the_node_says_what_to_install():
    with Client() as client:
        node = client.start(NODE, {"moveit_interfaces": True})
        assert node.wait() == 1
        (line,) = node.log.splitlines()
        assert "needs moveit_msgs" in line and "apt install" in line


@pytest.mark.parametrize(
    ("group", "moving", "links"),
    [
        ("left_arm", LEFT, [TOOL]),
        ("right_arm", RIGHT, ["right_palm"]),  # which the node does not command
        ("left_and_yaw", [*LEFT, "torso_yaw"], [TOOL]),  # with another joint in between
        ("arms", LEFT + RIGHT, [TOOL, "right_tool"]),
        ("upper_body", LEFT + RIGHT + TORSO, [TOOL, "right_tool"]),
    ],
)
def test_only_the_groups_joints_move(model, group, moving, links):
    rng = np.random.default_rng(0)
    state = random_state(rng)
    targets = {
        link: pose(link, state | random_state(rng, set(moving) - set(TORSO))) for link in links
    }
    solved = GroupIK(model, SETTINGS, model.group(group), targets, state).solve(1.0)
    assert {name for name in state if solved[name] != state[name]} == set(moving)
    for link, target in targets.items():
        assert_at(link, solved, target)


def test_each_fault_has_moveits_code(model):
    arm = model.group("left_arm")
    state = model.state({}, {})
    far = GroupIK(model, SETTINGS, arm, {TOOL: shifted(np.eye(4), x=3)}, state)
    assert code_of(far.solve, 0.005) == -31
    assert code_of(model.group, "leg") == code_of(model.group, "") == -15
    assert code_of(model.tip, arm, "foot") == code_of(model.chain, arm, "head", state) == -18
    assert code_of(model.state, {}, {"knee": 0.0}) == -17
    assert code_of(model.state, {}, {"left_elbow": 1e300}) == -17


def test_without_an_srdf_any_group_is_the_nodes_chain():
    model = model_of(
        Robot.from_urdf(PANDA.path), NodeSettings(tip_link=PANDA.tip, avoid_collisions=False)
    )
    group = model.group("anything")
    assert (group.joint_names, group.tips) == (PANDA.chain().joint_names, (PANDA.tip,))
    state = model.state({"panda_joint1": 0.1, "panda_joint2": 0.2}, {"panda_joint2": 0.3})
    positions = dict(zip(model.joint_names, model.positions(state), strict=True))
    assert [positions[f"panda_joint{i}"] for i in (1, 2, 3)] == [0.1, 0.3, 0.0]
    assert positions["panda_joint4"] == pytest.approx((-3.0718 - 0.0698) / 2)
    with pytest.raises(MoveItRefusal, match="avoid_collisions is false") as refusal:
        model.scene(state)
    assert refusal.value.code == -22


def test_a_collision_check_sees_the_requests_state_and_leaves_the_nodes_alone(model):
    turned = model.state({}, {"torso_yaw": 1.0})
    scene = model.scene(turned)
    arm = model.group("left_arm")
    assert not list(contacts(scene, model.whole, turned))
    centre = shifted(pose("left_palm", turned), x=0.003, z=0.005)
    scene.add_sphere("ball", 0.02, centre)
    found = {contact.bodies: contact for contact in contacts(scene, arm, turned)}
    contact = found["left_palm", "ball"]
    assert contact.kinds == (0, 1) and contact.depth > 0.01
    on_ball = contact.position - contact.depth * np.array(contact.normal)
    assert math.dist(on_ball, centre[:3, 3]) == pytest.approx(0.02, abs=1e-3)
    assert not list(contacts(scene, model.group("right_arm"), turned))
    blocked = GroupIK(model, SETTINGS, arm, {TOOL: pose(TOOL, turned)}, turned, scene)
    assert code_of(blocked.solve, 0.01) == -31
    assert not model.scene(turned).obstacles


@pytest.fixture(scope="module")
def line(model):
    state = model.state({}, {"torso_yaw": 0.5})
    chain = model.chain(model.group("left_arm"), TOOL, state)
    return CartesianPath(model, SETTINGS, chain, state, None, max_step=0.002)


def plan(line, poses, frame=np.eye(4)):  # noqa: B008
    """The trajectory, its tool poses by Pinocchio, and the fraction."""
    trajectory, fraction, _ = line.plan(np.array(poses), frame, lambda: None)
    rows = (dict(zip(LEFT, q, strict=True)) for q in trajectory.states[:, 0])
    return trajectory, np.array([pose(TOOL, line.state | row) for row in rows]), fraction


def test_a_cartesian_path_is_straight_and_keeps_to_max_step_and_the_factors(line):
    start = pose(TOOL, line.state)
    slow = replace(line, velocity_factor=0.05, acceleration_factor=0.1)
    trajectory, way, fraction = plan(slow, [shifted(start, z=0.08)])
    assert fraction == 1 and np.abs(way[-1] - shifted(start, z=0.08)).max() < 1e-4
    assert np.abs(way[:, :2] - start[:2]).max() < 1e-3
    assert np.linalg.norm(np.diff(way[:, :3, 3], axis=0), axis=1).max() <= 0.002 + 1e-9
    assert not trajectory.states[-1, 1:].any()
    _, speed, acceleration = np.abs(trajectory.states).max(axis=(0, 2))
    assert speed <= 0.05 * 4 and acceleration <= 0.1 * 3
    assert plan(line, [shifted(start, z=0.08)])[0].duration < trajectory.duration / 2
    with pytest.raises(RequestError, match="limit of 10,000"):
        plan(replace(line, max_step=5e-6), [shifted(start, z=0.08)])


def test_a_cartesian_path_takes_the_limits_files_factors_unless_it_has_its_own(line, tmp_path):
    (tmp_path / "limits.yaml").write_text(
        "default_velocity_scaling_factor: 0.05\ndefault_acceleration_scaling_factor: 0.1\n"
        "joint_limits: {left_elbow: {max_acceleration: 3}}"
    )
    settings = replace(SETTINGS, joint_limits_file=str(tmp_path / "limits.yaml"))
    scaled = replace(line, model=model_of(TWO_ARMS.robot(), settings))
    up = [shifted(pose(TOOL, line.state), z=0.08)]
    _, speed, acceleration = np.abs(plan(scaled, up)[0].states).max(axis=(0, 2))
    assert speed <= 0.05 * 4 and acceleration <= 0.1 * 3
    own = replace(scaled, velocity_factor=1.0, acceleration_factor=1.0)
    assert plan(own, up)[0].duration == pytest.approx(plan(line, up)[0].duration)


def test_waypoints_in_the_links_own_frame_add_up(line):
    step = shifted(np.eye(4), z=-0.02)
    _, way, _ = plan(line, [step, step], None)
    np.testing.assert_allclose(way[-1], pose(TOOL, line.state) @ step @ step, atol=1e-4)


def test_a_path_that_fails_goes_as_far_as_it_can_and_counts_waypoints(line):
    start = pose(TOOL, line.state)
    _, way, fraction = plan(line, [shifted(start, z=0.02), shifted(start, z=2.02)])
    beyond = way[-1, 2, 3] - start[2, 3] - 0.02
    assert beyond > 0.05 and fraction == pytest.approx((1 + beyond / 2) / 2, abs=1e-3)


def test_servos_twists_are_scaled_or_capped():
    twist = np.array([0.6, 0.0, -0.8, 0.0, 0.5, 0.0])
    assert scaled_twist(twist, SETTINGS) == pytest.approx([0.24, 0, -0.32, 0, 0.4, 0])
    units = replace(SETTINGS, servo_command_in_type="speed_units", servo_linear_scale=0.2)
    assert scaled_twist(twist, units) == pytest.approx([0.12, 0, -0.16, 0, 0.5, 0])
    assert scaled_twist(twist, replace(units, servo_linear_scale=0.0)) == pytest.approx(twist)


def test_servos_status_tells_slowing_from_standing():
    causes = Status.OK, Status.SINGULAR, Status.PATH_BLOCKED, Status.JOINT_LIMITS, Status.STOPPED
    assert [servo_code(status, True) for status in causes] == [0, 1, 4, 6, -1]
    assert [servo_code(status, False) for status in causes] == [0, 2, 5, 6, -1]
