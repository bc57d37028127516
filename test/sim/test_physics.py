"""The arm under physics, held to Pinocchio's dynamics."""

import numpy as np
import pinocchio
import pytest

from ik_node import Robot
from ik_node.collision.shapes.box import Box
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.mesh import TriangleList
from ik_node.model.robot import description_of
from ik_node.sim.physics import Physics
from ik_node.sim.servos import ServoSettings
from support.collision_judge import pose_at
from support.robots import PROJECT, UR5
from support.weighted import BALL, WithBall

NAMES = UR5.chain().joint_names
Q = np.array([0.3, -1.0, 1.2, -0.8, 0.7, 0.2])


def ur5(**servos):
    description = description_of(WithBall(**vars(UR5)).robot())
    physics = Physics(description, dict(zip(NAMES, Q, strict=True)), ServoSettings(**servos))
    return physics, physics.joints(NAMES)


def after(joints, seconds):
    for _ in range(round(seconds / 0.01)):
        q, _ = joints.state_after(0.01)
    return q


def test_it_starts_at_rest():
    _, joints = ur5(servo_stiffness=500.0)
    assert after(joints, 0.5) == pytest.approx(Q, abs=1e-6)


def test_a_servo_sags_by_the_torque_of_gravity_over_its_stiffness():
    _, joints = ur5(servo_stiffness=500.0)
    joints.command(Q)
    q = after(joints, 3.0)
    model = pinocchio.buildModelFromUrdf(str(UR5.path))
    gravity = pinocchio.computeGeneralizedGravity(model, model.createData(), q)
    assert np.abs(gravity).max() > 20
    assert 500.0 * (Q - q) == pytest.approx(gravity, abs=0.05)


def test_a_servo_that_is_too_weak_lets_the_arm_fall():
    _, joints = ur5(servo_torque=5.0)
    assert np.abs(after(joints, 0.5) - Q).max() > 0.3


def test_a_concave_obstacle_stops_the_tool_only_where_it_has_triangles():
    physics, joints = ur5(servo_stiffness=100.0)
    T = UR5.robot().chain(tip=UR5.tip).fk(Q)
    depth = 0.03
    rim = [[0.5, 0.5, 0.1], [-0.5, 0.5, 0.1], [-0.5, -0.5, 0.1], [0.5, -0.5, 0.1]]
    vertices = T[:3, 3] + np.array([*rim, [0, 0, -depth]])
    funnel = TriangleList(vertices, np.array([[i, (i + 1) % 4, 4] for i in range(4)]), (1, 1, 1))
    physics.set_obstacles({"funnel": Shape(UR5.robot().link_names[0], np.eye(4), funnel)})
    assert physics.contact_force == 0  # though the tool is inside its hull
    joints.command(Q)
    fallen = T[2, 3] - UR5.robot().chain(tip=UR5.tip).fk(after(joints, 2.0))[2, 3]
    assert physics.contact_force > 10
    assert "funnel" in physics.take_new_contacts()[0]
    assert 0 < fallen < depth - BALL / 2


def test_a_mimic_joint_follows_its_leader():
    robot = Robot.from_urdf(PROJECT / "resource/demo_gripper_arm.urdf.xacro")
    tree = description_of(robot).tree
    follower = next(joint for joint in tree.joints.values() if joint.mimic)
    rest = {joint.name: joint.rest for joint in tree.variables}
    physics = Physics(description_of(robot), rest, ServoSettings())
    finger = physics.joints([follower.mimic.leader])
    finger.command(np.array([0.03]))
    assert after(finger, 1.0) == pytest.approx([0.03], abs=1e-3)
    expected = tree.position(follower, {follower.mimic.leader: 0.03})
    assert physics._data.joint(follower.name).qpos == pytest.approx([expected], abs=1e-3)


@pytest.mark.parametrize(("depth", "is_held"), [(0.04, True), (2.0, False)])
def test_friction_holds_a_part_until_it_is_too_heavy_or_is_let_go(depth, is_held):
    """The fingers press with 10 N each, and the friction is 1. The parts weigh 0.8 and 39 N."""
    robot = Robot.from_urdf(PROJECT / "resource/demo_gripper_arm.urdf.xacro")
    physics = Physics(description_of(robot), {"finger": 0.02}, ServoSettings())
    finger = physics.joints(["finger"])
    part = {"part": Shape("grasp", pose_at(0, 0, 0.04), Box((0.04, depth, 0.1)))}
    physics.set_obstacles({}, part)
    finger.command(np.array([0.005]))
    after(finger, 0.3)
    physics.set_obstacles({}, part)  # which must not put it back
    after(finger, 1.0)
    assert ("left_finger", "part") in physics.take_new_contacts()
    assert (physics.parts()["part"].link == "right_finger") is is_held
    if is_held:
        pose = physics.parts()["part"].pose
        after(finger, 2.0)
        assert physics.parts()["part"].pose == pytest.approx(pose, abs=5e-4)
        finger.command(np.array([0.04]))
        after(finger, 1.0)
    assert physics.parts()["part"].pose[2, 3] < -1
