"""Makers' own files, from the checkouts in the folder IK_NODE_MAKERS, named as on GitHub."""

import math

import numpy as np
import pytest
import yaml

from ik_node import Robot
from ik_node.collision import Scene
from ik_node.config.assembly import assemble
from ik_node.config.node_settings import NodeSettings
from ik_node.config.parameter_file import read_parameters
from ik_node.config.setting_checks import checked_settings
from ik_node.model.macros import parse_arguments
from support.makers import MAKERS
from support.robots import PROJECT

UR = "Universal_Robots_ROS2_Description"
UR_MOVEIT = "Universal_Robots_ROS2_Driver/ur_moveit_config"
KINOVA = "ros2_kortex/kortex_description"
ARMS = {
    "ur": (f"{UR}/urdf/ur.urdf.xacro", "name:=ur ur_type:=ur5e"),
    "xarm": ("xarm_ros2/xarm_description/urdf/xarm_device.urdf.xacro", "robot_type:=xarm dof:=6"),
    "kinova_gen3": (f"{KINOVA}/robots/kinova.urdf.xacro", "name:=kinova arm:=gen3 dof:=7"),
    "franka": ("franka_description/robots/fr3/fr3.urdf.xacro", "hand:=false"),
}


def file(name):
    if not (MAKERS / name).exists():
        pytest.skip(f"needs {name} in IK_NODE_MAKERS")
    return MAKERS / name


def load(name):
    path, arguments = ARMS[name]
    return Robot.from_urdf(file(path), mappings=parse_arguments(arguments.split()))


def assembled(name, **parameters):
    shipped = PROJECT / f"config/{name}.yaml"
    given = (read_parameters(shipped) if shipped.exists() else {}) | parameters
    return assemble(load(name), checked_settings(NodeSettings(), given))


@pytest.mark.parametrize(
    ("name", "tip", "position"),
    [  # at zero, from the makers' Denavit-Hartenberg tables
        ("ur", "tool0", (0.425 + 0.3922, 0.1333 + 0.0996, 0.1625 - 0.0997)),
        ("xarm", "link_eef", (0.207, 0, 0.112)),
        ("kinova_gen3", "end_effector_link", (0, -0.0248, 1.1873)),
        ("franka", "fr3_link8", (0.088, 0, 0.926)),
    ],
)
def test_an_unbuilt_checkout_loads(name, tip, position):
    chain = load(name).chain(tip=tip)
    np.testing.assert_allclose(chain.fk(np.zeros(len(chain.lower)))[:3, 3], position, atol=2e-4)


@pytest.mark.parametrize(
    ("name", "srdf"),
    [
        ("ur", f"{UR_MOVEIT}/srdf/ur.srdf.xacro"),
        ("xarm", "xarm_ros2/xarm_moveit_config/srdf/xarm.srdf.xacro"),
    ],
)
def test_the_same_arguments_serve_its_srdf(name, srdf):
    robot = load(name)
    chain = robot.chain(tip={"ur": "tool0", "xarm": "link_eef"}[name])
    assert Scene(robot, file(srdf)).contact(chain, [0, -1, -0.5, 0, 0, 0]) is None


def test_urs_limits_in_degrees_are_those_of_its_description():
    arm = assembled("ur", joint_limits_file=str(file(f"{UR}/config/ur5e/joint_limits.yaml")))
    assert arm.warnings == () and len(arm.file.joints) == 6
    assert arm.file.joints["elbow_joint"] == pytest.approx(
        {"min_position": -math.pi, "max_position": math.pi, "max_velocity": math.pi}
    )


@pytest.mark.parametrize(
    ("name", "limits", "absent"),
    [
        ("ur", f"{UR_MOVEIT}/config/joint_limits.yaml", 0),
        ("franka", "franka_ros2/franka_fr3_moveit_config/config/fr3_joint_limits.yaml", 2),
        (
            "kinova_gen3",
            "ros2_kortex/kortex_moveit_config/kinova_gen3_7dof_robotiq_2f_85_moveit_config"
            "/config/joint_limits.yaml",
            1,
        ),
    ],
)
def test_moveits_file_is_read_and_the_shipped_file_is_within_it(name, limits, absent):
    table = yaml.safe_load(file(limits).read_text())["joint_limits"]
    arm = assembled(name, joint_limits_file=str(file(limits)))
    allowed = [table[joint]["max_acceleration"] for joint in arm.joint_names]
    assert list(arm.limits.acceleration) == allowed
    assert sum("no joint" in warning for warning in arm.warnings) == absent
    assert (assembled(name).limits.acceleration <= allowed).all()


def test_kinovas_shipped_file_is_within_its_descriptions_table():
    table = yaml.safe_load(file(f"{KINOVA}/arms/gen3/7dof/config/joint_limits.yaml").read_text())
    limits = assembled("kinova_gen3").limits.scaled(NodeSettings().velocity_scale)
    assert (limits.acceleration <= table["maximum_accelerations"]).all()
    assert (limits.velocity <= table["maximum_velocities"]).all()
