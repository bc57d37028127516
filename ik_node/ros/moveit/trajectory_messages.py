"""A moveit_msgs/RobotTrajectory as arrays, and back."""

from typing import Any

import numpy as np
from moveit_msgs.msg import RobotTrajectory

from ik_node.cause import Cause
from ik_node.errors import RequestError, check_name
from ik_node.model.chain import MAX_MOVING_JOINTS
from ik_node.model.poses import Array
from ik_node.motion.goals.given_trajectory import GivenTrajectory
from ik_node.planning.waypoint import MAX_WAYPOINTS
from ik_node.ros.convert.messages import seconds_of
from ik_node.ros.convert.path_messages import path_message
from ik_node.ros.runtime.garbage import free_in_pieces
from ik_node.trajectory.trajectory import Trajectory


def take_trajectory(message: Any) -> GivenTrajectory:
    """Read a RobotTrajectory, and empty it. Raises a RequestError."""
    points = message.joint_trajectory.points
    names = list(message.joint_trajectory.joint_names)
    try:
        if message.multi_dof_joint_trajectory.points:
            raise RequestError(
                "a multi_dof_joint_trajectory is refused, as the node drives no base"
            )
        if len(points) > MAX_WAYPOINTS or len(names) > MAX_MOVING_JOINTS:
            raise RequestError(
                f"{len(points):,} points of {len(names):,} joints are past the limit of "
                f"{MAX_WAYPOINTS:,} points of {MAX_MOVING_JOINTS}"
            )
        check_name(max(names, key=len, default=""), "the joint")
        if any(any(point.effort) for point in points):
            raise RequestError("efforts are refused; a gripper's is the node's gripper_max_effort")
        return GivenTrajectory(
            joint_names=names,
            times=np.array([seconds_of(point.time_from_start) for point in points]),
            positions=_rows(points, "positions", len(names)),
            velocities=_optional_rows(points, "velocities", len(names)),
            accelerations=_optional_rows(points, "accelerations", len(names)),
        )
    finally:
        free_in_pieces(points, message.multi_dof_joint_trajectory.points)


def robot_trajectory(given: GivenTrajectory, frame: str) -> RobotTrajectory:
    """The message for a plan of ours, which has velocities and accelerations."""
    assert given.velocities is not None and given.accelerations is not None
    states = np.stack([given.positions, given.velocities, given.accelerations], axis=1)
    joints = path_message(Trajectory(given.times, states), given.joint_names)
    joints.header.frame_id = frame
    return RobotTrajectory(joint_trajectory=joints)


def _optional_rows(points: list[Any], field: str, joints: int) -> Array | None:
    is_given = any(getattr(point, field) for point in points)
    return _rows(points, field, joints) if is_given else None


def _rows(points: list[Any], field: str, joints: int) -> Array:
    rows = np.empty((len(points), joints))
    for number, point in enumerate(points):
        values = getattr(point, field)
        if len(values) != joints:
            message = f"point {number} has {len(values):,} {field} for {joints} joints"
            raise RequestError(message, Cause(waypoint=number))
        rows[number] = values
    return rows
