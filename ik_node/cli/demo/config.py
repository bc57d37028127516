"""The parameters of the node and of the simulated arm in a demo."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ik_node.cli.arm import load_robot
from ik_node.cli.output import warn
from ik_node.config.arm import Arm
from ik_node.config.assembly import assemble_without_scene, why_unchecked, with_scene
from ik_node.config.node_settings import NodeSettings
from ik_node.config.parameter_file import (
    find_parameter_file,
    overridden,
    package_file,
    read_parameters,
    with_prefix,
)
from ik_node.config.setting_checks import checked_settings
from ik_node.errors import RequestError
from ik_node.model.poses import Array, inverse
from ik_node.model.rpy import rpy_of
from ik_node.model.text import read_text
from ik_node.sim.optics import looking_at

# No real controller has these names, so a demo cannot command one.
CONTROLLER = "sim_arm"
GRIPPER_ACTION = "sim_gripper/gripper_cmd"

THINGS_TOPIC = "sim_camera/things"

# The node's parameters that the simulated arm gets too.
_SHARED_PARAMETERS = (
    "urdf_file",
    "xacro_arguments",
    "base_link",
    "tip_link",
    "tip_links",
    "controller_joints",
    "trajectory_topic",
    "gripper_action",
    "gripper_joint",
    "gripper_open",
    "gripper_closed",
)
# The parameters of a user's file that apply only to the real arm.
_IGNORED_PARAMETERS = (
    "robot_description",
    "controller_type",
    "controller_state_topic",
    "controller_names",
    "controllers",
    "use_sim_time",
    "point_cloud_topics",
    "point_cloud_poses",
)
# The parameters of a cell with a gripper that a user's file cannot change.
_FIXED_IN_CELL = (
    "base_link",
    "tip_link",
    "controller_joints",
    "gripper_action",
    "gripper_joint",
    "gripper_open",
    "gripper_closed",
)

# In units of the robot's size.
_CAMERA_EYE = np.array([1.3, -0.4, 1.5])
_CAMERA_TARGET = np.array([0.4, 0.0, 0.25])
_OBSTACLE_WAIT = 20.0  # s


@dataclass(frozen=True)
class DemoConfig:
    """The arm of a demo, and the parameters for its node."""

    arm: Arm  # it has a scene like the node's after `checked_if_possible`
    parameter_file: Path | None
    node_parameters: dict[str, Any]
    has_part: bool = False  # whether it is the cell for pick and place
    has_bin: bool = False  # whether it is the cell for bin picking
    has_physics: bool = False
    camera_pose: list[float] | None = None  # x, y, z, roll, pitch and yaw in the root link

    @classmethod
    def load(cls, arguments: dict[str, Any], file: str | None = None) -> "DemoConfig":
        """Load a parameter file, overridden by those node parameters in `arguments` that are set.

        Without a URDF, the robot is the demo arm, or with `tip_links` the two-armed robot. Without
        a file either, it stands on its table.
        """
        path = find_parameter_file(file) if file else _default_parameter_file(arguments)
        given = overridden(read_parameters(path, read=read_text) if path else {}, arguments)
        robot = "demo_two_arms.urdf" if given.get("tip_links") else "demo_arm.urdf"
        given["urdf_file"] = str(given.get("urdf_file") or package_file(f"resource/{robot}"))
        return cls._of(given, path)

    @classmethod
    def _of(cls, given: dict[str, Any], path: Path | None) -> "DemoConfig":
        parameters = {
            name: value
            for name, value in given.items()
            if name.partition(".")[0] not in _IGNORED_PARAMETERS
        }
        settings = checked_settings(NodeSettings(), parameters)
        arm = assemble_without_scene(load_robot(settings), settings)
        parameters |= {
            "urdf_file": str(arm.description.path),
            "base_link": arm.chain.base,
            "tip_link": arm.chain.tip,
            "trajectory_topic": f"{CONTROLLER}/joint_trajectory",
        }
        if settings.gripper_action:
            parameters["gripper_action"] = GRIPPER_ACTION
        return cls(arm, path, parameters)

    @classmethod
    def pick_and_place(cls, arguments: dict[str, Any], file: str | None = None) -> "DemoConfig":
        """Load the demo arm with a gripper, in its cell. The file overrides the cell's values."""
        return replace(cls._cell("pick_and_place", arguments, file), has_part=True)

    @classmethod
    def bin_picking(cls, arguments: dict[str, Any], file: str | None = None) -> "DemoConfig":
        """Load the same arm with a gripper action, beside a bin."""
        return replace(cls._cell("bin_picking", arguments, file), has_bin=True)

    @classmethod
    def _cell(cls, name: str, arguments: dict[str, Any], file: str | None) -> "DemoConfig":
        if any(arguments.values()):
            flag = name.replace("_", "-")
            raise RequestError(f"--{flag} has its own robot, and takes no URDF or links")
        given = read_parameters(find_parameter_file(file), read=read_text) if file else {}
        own = {key: value for key, value in given.items() if key not in _FIXED_IN_CELL}
        cell = read_parameters(package_file(f"config/{name}.yaml"))
        urdf = str(package_file("resource/demo_gripper_arm.urdf.xacro"))
        return cls._of(cell | own | {"avoid_collisions": True, "urdf_file": urdf}, None)

    def with_camera(self) -> "DemoConfig":
        """Add a camera that looks down at the robot from ahead. Goals wait for what it sees."""
        if self.arm.scene is None:
            raise RequestError("--camera needs collision checks")
        T_root_camera = looking_at(self.size * _CAMERA_EYE, self.size * _CAMERA_TARGET)
        T_root_base = self.arm.tree.link_poses({})[self.arm.chain.base]
        seeing = {
            "point_cloud_topics": ["sim_camera/points"],
            "point_cloud_poses": _xyz_rpy(inverse(T_root_base) @ T_root_camera),
        }
        parameters = {"obstacle_wait": _OBSTACLE_WAIT} | self.node_parameters | seeing
        return replace(self, node_parameters=parameters, camera_pose=_xyz_rpy(T_root_camera))

    @property
    def size(self) -> float:
        """Roughly the robot's reach, in metres."""
        poses = self.arm.tree.link_poses({})
        return max(0.2, *(float(np.linalg.norm(T[:3, 3])) for T in poses.values()))

    def without_collisions(self) -> "DemoConfig":
        if self.has_part or self.has_bin:
            raise RequestError("picking needs its collision checks")
        unchecked = {"avoid_collisions": False, "plan_around_obstacles": False}
        return replace(self, node_parameters=self.node_parameters | unchecked)

    def checked_if_possible(self) -> "DemoConfig":
        """Add the scene, or turn collision checks off if the robot's shapes cannot be used.

        The node would then refuse to move, but in a demo no real arm is at risk.
        """
        settings = checked_settings(NodeSettings(), self.node_parameters)
        arm = with_scene(self.arm, settings, with_prefix(self.node_parameters, "obstacles."))
        if arm.unusable_shapes:
            warn(
                "collisions are not checked, and the node would not move a real arm: "
                f"{arm.unusable_shapes}"
            )
            return self.without_collisions()
        if unchecked := why_unchecked(arm, settings):
            warn(unchecked)
        return replace(self, arm=arm)

    @property
    def arm_parameters(self) -> dict[str, Any]:
        """The parameters for the simulated arm."""
        given = self.node_parameters
        shared = {name: value for name, value in given.items() if name in _SHARED_PARAMETERS}
        if self.has_bin:
            shared["things_topic"] = THINGS_TOPIC
        return shared | {"physics": self.has_physics}

    @property
    def camera_parameters(self) -> dict[str, Any]:
        """The parameters for the simulated camera."""
        given = self.node_parameters
        robot = {name: given[name] for name in ("urdf_file", "xacro_arguments") if name in given}
        return robot | {"pose": self.camera_pose, "field_of_view": 1.3, "width": 200, "height": 150}


def _xyz_rpy(T: Array) -> list[float]:
    return [*T[:3, 3].tolist(), *rpy_of(T)]


def _default_parameter_file(arguments: dict[str, Any]) -> Path | None:
    if arguments.get("urdf_file"):
        return None
    return package_file(
        "config/two_arms.yaml" if arguments.get("tip_links") else "config/demo.yaml"
    )
