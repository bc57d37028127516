"""Arms with collision meshes and an SRDF, in a form that Pinocchio reads too."""

import os

from support.collision_judge import SRDF
from support.makers import MAKERS, WITH_SRDF
from support.robots import PANDA, UR5
from support.tabletop import plain

_UR5_WITH_GRIPPER = MAKERS / "vamp/resources/ur5"
_STAND = "0.9144"  # m; the height at which that file puts the arm
# The engine was not tuned on these.
FURTHER = ("xArm 7, older", "Fanuc M-10iA")


def meshed_arms(folder):
    """By name, each arm and its SRDF. Without IK_NODE_MAKERS, only some of them."""
    os.environ["ROS_PACKAGE_PATH"] = str(MAKERS)
    arms = {"Panda": (PANDA, SRDF[PANDA]), "UR5": (UR5, SRDF[UR5])}
    if _UR5_WITH_GRIPPER.is_dir():
        arm = plain(_UR5_WITH_GRIPPER / "ur5.urdf", folder, "robotiq_85_base_link")
        arm.path.write_text(arm.path.read_text().replace(_STAND, "0"))
        arms["UR5 with a gripper"] = (arm, _UR5_WITH_GRIPPER / "ur5.srdf")
    for name in FURTHER:
        published = WITH_SRDF[name]
        if published.urdf.exists():
            arms[name] = (plain(published.urdf, folder, published.tip), published.srdf)
    return arms
