"""Checks waypoints and tasks, and turns them into messages."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from numpy.typing import ArrayLike

from ik_node import msg
from ik_node.client.options import (
    checked_list,
    checked_text,
    checked_tolerance,
    joints_of,
    pose_of,
    target_of,
)
from ik_node.errors import RequestError
from ik_node.model.poses import checked_array, checked_pose
from ik_node.planning.waypoint import (
    KINDS,
    Waypoint,
    check_count,
    checked_waypoint,
    naming_waypoint,
)

_LAST_PRIORITY = 255  # the message's field is a uint8


def waypoint_messages(
    waypoints: object, frame: str, speed: float, blend_radius: float
) -> list[msg.Waypoint]:
    """Make a message for each waypoint. A bare pose is a line, with `speed` and `blend_radius`."""
    given = checked_list(waypoints, "waypoints")
    check_count(len(given))
    if (speed or blend_radius) and all(isinstance(each, Waypoint) for each in given):
        raise RequestError("speed and blend_radius are for bare poses; a Waypoint has its own")
    messages = []
    for index, each in enumerate(given):
        with naming_waypoint(index):
            if not isinstance(each, Waypoint):
                each = Waypoint(checked_pose(each, "it"), speed=speed, blend_radius=blend_radius)
            messages.append(_checked_waypoint_message(each, frame))
    return messages


def waypoint_message(waypoint: Waypoint, **target: Any) -> msg.Waypoint:
    """Make a message without any checks. `target` sets its field `target` or `joints`."""
    message = msg.Waypoint(kind=KINDS.index(waypoint.kind), **target)
    for name in ("speed", "angular_speed", "blend_radius", "dwell"):
        setattr(message, name, float(getattr(waypoint, name)))
    if waypoint.via is not None:
        message.via = xyz_message(Point, waypoint.via)
    if waypoint.tolerance is not None:
        message.tolerance = np.asarray(waypoint.tolerance, float)
    return message


def _checked_waypoint_message(waypoint: Waypoint, frame: str) -> msg.Waypoint:
    if waypoint.tolerance is not None:
        waypoint = replace(waypoint, tolerance=checked_tolerance(waypoint.tolerance))
    if isinstance(waypoint.target, Mapping):
        joints = joints_of(waypoint.target, "its target")
        return waypoint_message(checked_waypoint(waypoint, joints.name), joints=joints)
    target = target_of(waypoint.target, frame, "its target (a pose, or joint values by name)")
    return waypoint_message(checked_waypoint(waypoint, ()), target=target)


def tip_tasks(poses: Mapping[str, ArrayLike], frame: str, **fields: Any) -> list[msg.Task]:
    """Make a pose task for each link. `fields` are further fields of each task."""
    if not poses:
        raise RequestError("the poses name no link; give a mapping from link names to poses")
    return [
        msg.Task(
            link=checked_text(link, "a link"),
            target=target_of(pose, frame, f"the pose of {link!r}"),
            **fields,
        )
        for link, pose in poses.items()
    ]


def task_messages(tasks: object, targets: object) -> list[msg.Task]:
    """Make a message for each of the library's tasks and its target."""
    tasks = checked_list(tasks, "tasks")
    targets = checked_list(targets, "targets")
    if not tasks or len(tasks) != len(targets):
        raise RequestError(f"{len(tasks)} tasks have {len(targets)} targets; give one for each")
    pairs = enumerate(zip(tasks, targets, strict=True))
    return [_task_message(task, target, f"task {number}") for number, (task, target) in pairs]


def _task_message(task: object, target: Any, what: str) -> msg.Task:
    # Imported here, since these need numba.
    from ik_node.tasks.task import LookAtTask, PoseTask, PostureTask

    if not isinstance(task, PoseTask | LookAtTask | PostureTask):
        raise RequestError(
            f"{what} must be a PoseTask, LookAtTask or PostureTask, not {task!r:.80}"
        )
    if not 1 <= task.priority <= _LAST_PRIORITY:
        raise RequestError(f"{what}: priority must be 1 to {_LAST_PRIORITY}, not {task.priority}")
    if not isinstance(task.weight, float):
        raise RequestError(f"{what}: the node takes one weight for a task, not one for each axis")
    message = msg.Task(priority=int(task.priority), weight=task.weight)
    what = f"the target of {what}"
    match task:
        case PostureTask():
            message.kind = msg.Task.POSTURE
            message.joints = joints_of(target, what)
            return message
        case LookAtTask():
            message.kind = msg.Task.LOOK_AT
            message.axis = xyz_message(Vector3, task.axis)
            message.target.pose.position = xyz_message(Point, checked_array(target, (3,), what))
        case PoseTask():
            message.target.pose = pose_of(target, what)
            message.position_only = bool(task.position_only)
            if task.tool is not None:
                message.tool_offset = pose_of(task.tool, "tool")
            if task.tolerance is not None:
                message.tolerance = checked_tolerance(task.tolerance)
    message.link = checked_text(task.link, "link")
    message.target.header.frame_id = checked_text(task.frame or "", "frame")
    return message


def xyz_message(kind: type, values: ArrayLike) -> Any:
    """Make a Point or a Vector3."""
    x, y, z = np.asarray(values, dtype=np.float64).tolist()
    return kind(x=x, y=y, z=z)
