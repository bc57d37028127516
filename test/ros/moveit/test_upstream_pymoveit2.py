"""pymoveit2, unchanged, with the Panda's packages of moveit_resources as they are published."""

import time
from pathlib import Path

import numpy as np
import pytest
import rclpy

pytest.importorskip("moveit_msgs.msg", reason="needs moveit_msgs, which is not on PyPI")
pytest.importorskip("pymoveit2", reason="needs pymoveit2, built from its source")

from ament_index_python import get_package_share_directory, get_packages_with_prefixes
from pymoveit2 import MoveIt2, MoveIt2Servo
from pymoveit2.robots import panda
from sensor_msgs.msg import JointState

from ik_node import Robot
from ik_node.model.robot import description_of
from ik_node.msg import MotionState
from support.following import shifted
from support.judge import Judge
from support.robots import Arm, random_q
from support.ros import Cell, matrix, stamped

PACKAGE = "moveit_resources_panda_moveit_config"
BASE = "panda_link0"
TIP = "panda_link8"
NAMES = panda.joint_names()
READY = [0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785]
if PACKAGE not in get_packages_with_prefixes():
    pytest.skip(f"needs {PACKAGE}", allow_module_level=True)
CONFIG = Path(get_package_share_directory(PACKAGE), "config")
ARM = Arm("panda", CONFIG / "panda.urdf.xacro", BASE, TIP)
JUDGE = Judge(description_of(Robot.from_urdf(ARM.path)).text, BASE, TIP, NAMES)


@pytest.fixture(scope="module")
def cell():
    node = {"moveit_interfaces": True, "avoid_collisions": True, "velocity_timeout": 0.25}
    node["srdf_file"] = str(CONFIG / "panda.srdf")
    node["joint_limits_file"] = str(CONFIG / "joint_limits.yaml")
    with Cell(ARM, node, {"initial_positions": READY}) as cell:
        yield cell
        assert "Traceback" not in cell.ik.log and "which the robot lacks" not in cell.ik.log


@pytest.fixture(scope="module")
def node(cell):
    """pymoveit2 publishes twists beside Servo's node, and not under it."""
    remap = ["--ros-args", "-r", "delta_twist_cmds:=servo_node/delta_twist_cmds"]
    node = rclpy.create_node("user", namespace=cell.namespace, cli_args=remap)
    yield node
    node.destroy_node()


@pytest.fixture(scope="module")
def moveit(node):
    moveit = MoveIt2(node, NAMES, BASE, TIP, group_name="panda_arm")
    while moveit.joint_state is None or moveit.compute_fk() is None:
        rclpy.spin_once(node, timeout_sec=0.1)
    return moveit


def arguments(T):
    pose = stamped(T).pose
    return pose.position, pose.orientation


def test_fk(moveit):
    for q in random_q(ARM.chain(), np.random.default_rng(0), 5):
        answer = moveit.compute_fk(q.tolist())
        np.testing.assert_allclose(matrix(answer.pose), JUDGE.fk(q), atol=1e-9)


def test_ik(moveit):
    for q in READY + np.random.default_rng(1).uniform(-0.5, 0.5, (5, 7)):
        joints = moveit.compute_ik(*arguments(JUDGE.fk(q)))
        solution = dict(zip(joints.name, joints.position, strict=True))
        assert solution.keys() == {*NAMES, *panda.gripper_joint_names()}
        assert max(JUDGE.errors([solution[name] for name in NAMES], JUDGE.fk(q))) < 2e-5
    assert moveit.compute_ik((2.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0)) is None


def test_a_cartesian_plan(moveit):
    target = shifted(JUDGE.fk(READY), x=0.1, z=-0.1)
    position, orientation = arguments(target)
    way = moveit.plan(
        position=position, quat_xyzw=orientation, start_joint_state=READY, cartesian=True
    )
    assert way.joint_names == NAMES
    assert max(JUDGE.errors(way.points[-1].positions, target)) < 1e-4


def test_servo(cell, node):
    servo = MoveIt2Servo(node, BASE, namespace=cell.namespace)
    start = JUDGE.fk(cell.q)[:3, 3]

    def servo_until_moved():
        servo(linear=(0.0, 0.2, 0.0))
        rclpy.spin_once(node, timeout_sec=0)
        time.sleep(0.01)
        return JUDGE.fk(cell.q)[1, 3] > start[1] + 0.05

    cell.wait(servo_until_moved)
    assert np.abs(JUDGE.fk(cell.q)[:3, 3] - start)[[0, 2]].max() < 2e-3
    assert servo.disable()
    cell.wait(lambda: rclpy.spin_once(node, timeout_sec=0) or not servo.is_enabled)
    cell.wait_for(MotionState.IDLE)


def test_the_packages_named_postures(cell):
    assert cell.move_to(joints=JointState(name=["ready"])).result.success
    np.testing.assert_allclose(cell.q, READY, atol=0.01)
