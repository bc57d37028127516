"""Robots with meshes and with their makers' SRDFs: example-robot-data's, and IK_NODE_MAKERS'."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ik_node import Robot, Solver
from ik_node.collision import Scene
from ik_node.model.macros import parse_arguments
from support.robots import EXAMPLES, random_q

MAKERS = Path(os.environ.get("IK_NODE_MAKERS", "IK_NODE_MAKERS"))


@dataclass(frozen=True)
class Published:
    urdf: Path
    srdf: Path
    tip: str
    base: str | None = None
    arguments: str = ""

    @property
    def mappings(self):
        return parse_arguments(self.arguments.split())

    def robot(self):
        return Robot.from_urdf(self.urdf, mappings=self.mappings)


def example(folder, urdf, srdf, tip, base=None):
    return Published(EXAMPLES / folder / urdf, EXAMPLES / folder / "srdf" / srdf, tip, base)


def makers(urdf, srdf, tip, arguments=""):
    return Published(MAKERS / urdf, MAKERS / srdf, tip, None, arguments)


def ur(kind):
    return makers(
        "Universal_Robots_ROS2_Description/urdf/ur.urdf.xacro",
        "Universal_Robots_ROS2_Driver/ur_moveit_config/srdf/ur.srdf.xacro",
        "tool0",
        f"name:=ur ur_type:={kind} safety_limits:=true",
    )


def franka(kind):
    stem = f"franka_description/robots/{kind}/{kind}"
    return makers(f"{stem}.urdf.xacro", f"{stem}.srdf.xacro", f"{kind}_hand_tcp")


def xarm(arguments):
    return makers(
        "xarm_ros2/xarm_description/urdf/xarm_device.urdf.xacro",
        "xarm_ros2/xarm_moveit_config/srdf/xarm.srdf.xacro",
        "link_eef",
        arguments,
    )


def kinova(config, srdf, arguments):
    return makers(
        "ros2_kortex/kortex_description/robots/kinova.urdf.xacro",
        f"ros2_kortex/kortex_moveit_config/kinova_{config}_moveit_config/config/{srdf}",
        "end_effector_link",
        f"name:=kinova {arguments}",
    )


WITH_SRDF = {
    "UR3": example("ur_description", "urdf/ur3_gripper.urdf", "ur3_gripper.srdf", "tool0"),
    "UR5": example("ur_description", "urdf/ur5_robot.urdf", "ur5.srdf", "tool0"),
    "Panda": example("panda_description", "urdf/panda.urdf", "panda.srdf", "panda_hand_tcp"),
    "Panda, capsules": example(
        "panda_description", "urdf/panda_collision.urdf", "panda.srdf", "panda_hand_tcp"
    ),
    "xArm 7, older": example("xarm_description", "urdf/xarm7.urdf", "xarm7.srdf", "link7"),
    "Baxter": example(
        "baxter_description", "urdf/baxter.urdf", "baxter_manipulation.srdf", "left_gripper"
    ),
    "PR2": example("pr2_description", "urdf/pr2.urdf", "pr2.srdf", "r_gripper_tool_frame"),
    "Talos": example("talos_data", "robots/talos_reduced.urdf", "talos.srdf", "arm_left_7_link"),
    "Romeo": example("romeo_description", "urdf/romeo.urdf", "romeo_moveit.srdf", "l_wrist"),
    "ANYmal with a Jaco": example(
        "anymal_b_simple_description",
        "robots/anymal-kinova.urdf",
        "anymal-kinova.srdf",
        "j2s6s200_end_effector",
    ),
    "B1 with a Z1": example("b1_description", "urdf/b1-z1.urdf", "b1-z1.srdf", "gripperStator"),
    "Go1": example("go1_description", "urdf/go1.urdf", "go1.srdf", "FL_foot"),
    "ANYmal C": example(
        "anymal_c_simple_description", "urdf/anymal.urdf", "anymal.srdf", "LF_FOOT"
    ),
    "HyQ": example("hyq_description", "robots/hyq_no_sensors.urdf", "hyq.srdf", "lf_foot"),
    "Solo": example("solo_description", "robots/solo12.urdf", "solo.srdf", "FL_FOOT"),
    "UR3e": ur("ur3e"),
    "UR5e": ur("ur5e"),
    "UR10e": ur("ur10e"),
    "UR20": ur("ur20"),
    "FR3": franka("fr3"),
    "xArm 5": xarm("robot_type:=xarm dof:=5 add_gripper:=true"),
    "xArm 6": xarm("robot_type:=xarm dof:=6 add_gripper:=true"),
    "xArm 7": xarm("robot_type:=xarm dof:=7 add_gripper:=true"),
    "Lite 6": xarm("robot_type:=lite dof:=6"),
    "Gen3": kinova(
        "gen3_7dof_robotiq_2f_85", "gen3.srdf", "arm:=gen3 dof:=7 gripper:=robotiq_2f_85"
    ),
    "Gen3, six joints": kinova(
        "gen3_6dof_robotiq_2f_85", "gen3.srdf", "arm:=gen3 dof:=6 gripper:=robotiq_2f_85"
    ),
    "Fanuc M-10iA": makers(
        "moveit_resources/fanuc_description/urdf/fanuc.urdf",
        "moveit_resources/fanuc_moveit_config/config/fanuc.srdf",
        "tool0",
    ),
    "Panda, MoveIt's": makers(
        "moveit_resources/panda_description/urdf/panda.urdf",
        "moveit_resources/panda_moveit_config/config/panda.srdf",
        "panda_link8",
    ),
    "SO-100": makers(
        "ros2_so_arm100/so_arm100_description/urdf/so_arm100.urdf.xacro",
        "ros2_so_arm100/so_arm100_moveit_config/config/so_arm100.srdf",
        "gripper_link",
    ),
}


def solved_without_srdf(published, count):
    """How many random poses are solved without the maker's SRDF, and how many that calls free."""
    robot = published.robot()
    chain = robot.chain(published.base, published.tip)
    makers_scene = Scene(robot, published.srdf)
    configurations = random_q(chain, np.random.default_rng(1), count)
    targets = [chain.fk(q) for q in configurations if not makers_scene.contact(chain, q)]
    batch = Solver(chain, mode="closest", scene=Scene(robot)).solve_batch(targets)
    return int(batch.success.sum()), len(targets)
