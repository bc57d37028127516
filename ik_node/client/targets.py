"""Waypoints, tasks and several tips as messages."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from numpy.typing import ArrayLike

from ik_node import msg
from ik_node.client.options import joints_of, pose_of, target_of, text, tolerance_of
from ik_node.errors import RequestError
from ik_node.model.poses import checked_array, checked_pose
from ik_node.planning.waypoint import (
    Waypoint,
    check_count,
    checked_waypoint,
    naming_waypoint,
)
from ik_node.ros.convert.path_messages import waypoint_message

_LAST_PRIORITY = 255  # that the message can hold


def listed(values: object, what: str) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise RequestError(f"{what} must be a list, not {values!r:.80}")
    return list(values)


def waypoint_messages(
    waypoints: object, frame: str, speed: float, blend_radius: float
) -> list[msg.Waypoint]:
    """A bare pose is reached along a line, with `speed` and `blend_radius`."""
    given, messages = listed(waypoints, "waypoints"), []
    check_count(len(given))
    if (speed or blend_radius) and all(isinstance(each, Waypoint) for each in given):
        raise RequestError("speed and blend_radius are for bare poses; a Waypoint has its own")
    for index, each in enumerate(given):
        with naming_waypoint(index):
            if not isinstance(each, Waypoint):
                each = Waypoint(checked_pose(each, "it"), speed=speed, blend_radius=blend_radius)
            messages.append(_waypoint_message(each, frame))
    return messages


def _waypoint_message(waypoint: Waypoint, frame: str) -> msg.Waypoint:
    if waypoint.tolerance is not None:
        waypoint = replace(waypoint, tolerance=tolerance_of(waypoint.tolerance))
    if isinstance(waypoint.target, Mapping):
        joints = joints_of(waypoint.target, "its target")
        return waypoint_message(checked_waypoint(waypoint, joints.name), joints=joints)
    target = target_of(waypoint.target, frame, "its target (a pose, or joint values by name)")
    return waypoint_message(checked_waypoint(waypoint, ()), target=target)


def tip_tasks(poses: Mapping[str, ArrayLike], frame: str, **fields: Any) -> list[msg.Task]:
    """A pose task for each link."""
    if not poses:
        raise RequestError("the poses name no link")
    return [
        msg.Task(
            link=text(link, "a link"),
            target=target_of(pose, frame, f"the pose of {link!r}"),
            **fields,
        )
        for link, pose in poses.items()
    ]


def task_messages(tasks: object, targets: object) -> list[msg.Task]:
    tasks, targets = listed(tasks, "tasks"), listed(targets, "targets")
    if not tasks or len(tasks) != len(targets):
        raise RequestError(f"{len(tasks)} tasks have {len(targets)} targets; give one for each")
    pairs = enumerate(zip(tasks, targets, strict=True))
    return [_task_message(task, target, f"task {number}") for number, (task, target) in pairs]


def _task_message(task: object, target: Any, what: str) -> msg.Task:
    from ik_node.tasks.task import LookAtTask, PoseTask, PostureTask, Task  # which need numba

    if not isinstance(task, Task):
        raise RequestError(f"{what} is no PoseTask, LookAtTask or PostureTask: {task!r:.80}")
    if not 1 <= task.priority <= _LAST_PRIORITY:
        raise RequestError(f"{what}: priority must be 1 to {_LAST_PRIORITY}, not {task.priority}")
    message = msg.Task(priority=int(task.priority), weight=float(task.weight))
    what = f"the target of {what}"
    match task:
        case PostureTask():
            message.kind, message.joints = msg.Task.POSTURE, joints_of(target, what)
            return message
        case LookAtTask():
            message.kind, message.axis = msg.Task.LOOK_AT, xyz(Vector3, task.axis)
            message.target.pose.position = xyz(Point, checked_array(target, (3,), what))
        case PoseTask():
            message.target.pose = pose_of(target, what)
            message.position_only = bool(task.position_only)
            if task.tool is not None:
                message.tool_offset = pose_of(task.tool, "tool")
            if task.tolerance is not None:
                message.tolerance = tolerance_of(task.tolerance)
    message.link = text(task.link, "link")
    message.target.header.frame_id = text(task.frame or "", "frame")
    return message


def xyz(kind: type, values: ArrayLike) -> Any:
    """A Point or a Vector3."""
    x, y, z = np.asarray(values, dtype=np.float64).tolist()
    return kind(x=x, y=y, z=z)
