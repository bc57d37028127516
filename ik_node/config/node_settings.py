"""The node's parameters. Those for how the arm moves are in `motion_settings`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ik_node.config.controller_kinds import CONTROLLER_KINDS
from ik_node.config.gripper_settings import GripperSettings
from ik_node.config.motion_settings import MotionSettings, setting
from ik_node.errors import RequestError
from ik_node.model.poses import (
    Array,
    check_quaternion,
    checked_array,
    pose_from_quaternion,
    pose_from_rpy,
)
from ik_node.solver import MAX_TIMEOUT, METHODS, MODES
from ik_node.solver.tolerance import PoseTolerance, parse_tolerance


@dataclass(frozen=True)
class ArmSettings:
    """The description, the chains and the controllers. The simulated arm takes these too."""

    robot_description: str = setting("", "The URDF as text. If empty: `urdf_file`, else the topic.")
    urdf_file: str = setting("", "The path of a URDF, xacro or MJCF file.")
    xacro_arguments: tuple[str, ...] = setting(
        (), "A list of `name:=value`, for a `urdf_file` or an `srdf_file` that is xacro."
    )
    base_link: str = setting("", "The frame of all poses; the root if empty.")
    tip_link: str = setting(
        "", "The tip of single poses; if empty, the only one, or the first of `tip_links`."
    )
    tip_links: tuple[str, ...] = setting(
        (),
        "The tips of `target_poses`, all of whose joints are commanded.",
    )
    trajectory_topic: str = setting(
        "joint_trajectory_controller/joint_trajectory", "Where the controller listens."
    )
    controller_state_topic: str = setting(
        "", "Where it publishes its state; if empty, `controller_state` beside `trajectory_topic`."
    )
    controller_joints: tuple[str, ...] = setting(
        (), "All the controller's joints, in its order, if they are not just the chain's."
    )
    controller_names: tuple[str, ...] = setting(
        (),
        "Several controllers, in place of the three parameters above. The joints of each come "
        "from its state, or from `controllers.<name>.joints`.",
    )

    def command_topics(self, controller_type: str) -> list[str]:
        """Return the topic on which each controller listens."""
        leaf = CONTROLLER_KINDS[controller_type].topic
        return [f"{name}/{leaf}" for name in self.controller_names] or [self.trajectory_topic]

    def state_topic(self, trajectory_topic: str) -> str:
        """Return the state's topic, given the command topic's full name after any remapping."""
        beside = f"{trajectory_topic.rpartition('/')[0]}/controller_state"
        return self.controller_state_topic or beside


@dataclass(frozen=True)
class SolverSettings:
    tool_offset: tuple[float, ...] = setting(
        (), "The tool point in the tip link: x, y, z, and then roll, pitch, yaw or x, y, z, w."
    )
    method: str = setting("lm", "`newton` only descends from its seed.", METHODS, live=True)
    mode: str = setting(
        "closest",
        "Which solution is returned. With `closest`, a goal keeps its branch if it can.",
        MODES,
        live=True,
    )
    position_tolerance: float = setting(
        1e-5, "The largest error of a solution, in m.", (1e-12, 10.0), live=True
    )
    orientation_tolerance: float = setting(
        1e-5, "The same for its orientation, in rad.", (1e-12, 4.0), live=True
    )
    timeout: float = setting(
        0.0,
        "The longest solve, in s; 0 is 5 ms, or 50 ms when avoiding collisions.",
        (0.0, MAX_TIMEOUT),
        live=True,
    )

    def tool(self) -> Array:
        """Return T_tip_tool, from `tool_offset`."""
        count = len(self.tool_offset)
        if count not in (0, 3, 6, 7):
            raise RequestError(f"parameter 'tool_offset' needs 3, 6 or 7 numbers, not {count}")
        values = np.zeros(max(count, 6))
        values[:count] = checked_array(self.tool_offset, (count,), "parameter 'tool_offset'")
        if count < 7:
            return pose_from_rpy(values[:3], values[3:].tolist())
        check_quaternion(values[3:].tolist(), "parameter 'tool_offset'")
        return pose_from_quaternion(values[:3], values[3:].tolist())


class PoseOptions(NamedTuple):
    """What counts as reaching a pose, as `Solver.solve` takes it."""

    position_only: bool = False
    position_priority: bool = False
    tolerance: tuple[float, ...] | None = None


@dataclass(frozen=True)
class TargetSettings:
    target_mode: str = setting(
        "follow",
        "`follow` keeps the arm's branch; `goal` treats each `target_pose` like a request.",
        ("follow", "goal"),
        live=True,
    )
    position_only: bool = setting(False, "Leave the orientation of every pose free.", live=True)
    position_priority: bool | None = setting(
        None,
        "Meet every pose's position, and its orientation as nearly as possible. If unset, only "
        "target topics do so, on an arm of under six joints.",
        live=True,
    )
    tolerance: tuple[float, ...] = setting(
        (), "The tolerance of every pose that has none of its own, as in a request.", live=True
    )
    max_target_age: float = setting(
        1.0,
        "A stamp or transform further than this from now is refused, in s.",
        (0.01, 1e6),
        live=True,
    )

    def pose_options(self, own: PoseOptions) -> PoseOptions:
        """Complete a request's own options with these settings."""
        tolerance = own.tolerance if own.tolerance and any(own.tolerance) else self.tolerance
        return PoseOptions(
            position_only=own.position_only or self.position_only,
            position_priority=own.position_priority or bool(self.position_priority),
            tolerance=tolerance or None,
        )


@dataclass(frozen=True)
class CollisionSettings:
    avoid_collisions: bool = setting(True, "Check solutions and motions for collisions.")
    robot_description_semantic: str = setting(
        "", "An SRDF as text: pairs not to check, groups. If empty: `srdf_file`, else the topic."
    )
    srdf_file: str = setting("", "The path of an SRDF.")
    clearance: float = setting(0.0, "The distance to keep from obstacles, in m.", (0.0, 1.0))


@dataclass(frozen=True)
class CameraSettings:
    point_cloud_topics: tuple[str, ...] = setting(
        (), "Topics of `sensor_msgs/PointCloud2`, each from one sensor, to take as obstacles."
    )
    point_cloud_poses: tuple[float, ...] = setting(
        (), "For fixed sensors without TF: x, y, z, roll, pitch, yaw of each, in the base link."
    )
    point_cloud_resolution: float = setting(0.02, "The side of a voxel, in m.", (0.002, 0.5))
    point_cloud_padding: float = setting(
        0.02,
        "A point this near to the robot or a named obstacle belongs to that, in m.",
        (0.0, 0.5),
        live=True,
    )
    point_cloud_clearance: float = setting(
        0.015,
        "The least distance to keep from what is seen, for its hidden side and the calibration.",
        (0.0, 1.0),
        live=True,
    )
    point_cloud_timeout: float = setting(
        1.0, "A sensor that is silent this long halts the arm, in s.", (0.05, 3600.0), live=True
    )

    def sensor_poses(self) -> list[Array | None]:
        """Return T_base_sensor for each topic, or None for each if their frames count."""
        count = len(self.point_cloud_topics)
        if not self.point_cloud_poses:
            return [None] * count
        what = "parameter 'point_cloud_poses', with six numbers for each topic,"
        rows = checked_array(self.point_cloud_poses, (6 * count,), what).reshape(-1, 6)
        return [pose_from_rpy(row[:3], row[3:].tolist()) for row in rows]


@dataclass(frozen=True)
class MoveItSettings:
    moveit_interfaces: bool = setting(False, "Stand in for MoveIt's move_group and Servo.")
    servo_command_in_type: str = setting(
        "unitless", "The units of Servo's velocities.", ("unitless", "speed_units"), live=True
    )
    servo_linear_scale: float = setting(
        0.4, "What a unitless 1 means, or else the cap, in m/s.", (0.0, 100.0), live=True
    )
    servo_rotational_scale: float = setting(
        0.8, "The same for turning, in rad/s.", (0.0, 100.0), live=True
    )
    servo_joint_scale: float = setting(
        0.5, "What a unitless 1 means for a joint, in rad/s or m/s.", (0.0, 100.0), live=True
    )


@dataclass(frozen=True)
class NodeSettings(
    MoveItSettings,
    GripperSettings,
    CameraSettings,
    CollisionSettings,
    MotionSettings,
    TargetSettings,
    SolverSettings,
    ArmSettings,
):
    """All the parameters of `ik_node`."""

    def cloud_options(self) -> dict[str, Any]:
        """Return the keywords of `Scene.update_point_cloud` that the parameters give."""
        return {
            "resolution": self.point_cloud_resolution,
            "clearance": max(self.clearance, self.point_cloud_clearance),
            "padding": self.point_cloud_padding,
        }

    def pose_tolerance(self, options: PoseOptions) -> PoseTolerance:
        return parse_tolerance(self.position_tolerance, self.orientation_tolerance, *options)
