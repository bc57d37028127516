"""The client of the node. `Arm` is for programs that have no ROS code. It loads no numba."""

from ik_node.dependencies import explained_imports
from ik_node.pip_install import check_sourced_release

check_sourced_release()
with explained_imports():
    from ik_node.client.arm import Arm
    from ik_node.client.errors import MotionError, NodeTimeout
    from ik_node.client.gripper import Gripper, GripperResult
    from ik_node.client.motion import Motion
    from ik_node.client.options import make_pose
    from ik_node.client.pick_results import GraspMissed, NoCandidate, PartDropped, PickResult
    from ik_node.client.picking import Picking
    from ik_node.client.results import JointSolution, MotionResult, PlannedPath
    from ik_node.client.scene import RemoteScene

__all__ = [
    "Arm",
    "GraspMissed",
    "Gripper",
    "GripperResult",
    "JointSolution",
    "Motion",
    "MotionError",
    "MotionResult",
    "NoCandidate",
    "NodeTimeout",
    "PartDropped",
    "PickResult",
    "Picking",
    "PlannedPath",
    "RemoteScene",
    "make_pose",
]
