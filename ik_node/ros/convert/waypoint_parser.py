"""From Waypoint messages to the library's waypoints, first in their own frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from std_msgs.msg import Header

from ik_node.errors import RequestError, check_name
from ik_node.model.poses import Array
from ik_node.planning.waypoint import (
    ARC,
    FREE,
    JOINT,
    KINDS,
    Waypoint,
    check_count,
    naming_waypoint,
)
from ik_node.ros.convert.messages import matrix_of, positions_of
from ik_node.ros.convert.stamped import Stamped

MAX_FRAMES = 100


@dataclass(frozen=True, eq=False)
class FramedWaypoints:
    """Waypoints that are each still in their own frame."""

    waypoints: list[Waypoint]
    frames: list[str | None]  # of each; None for joint values
    headers: dict[str, tuple[int, Header]]  # the first waypoint in each frame, and its header

    @classmethod
    def of(cls, messages: Sequence[Any]) -> "FramedWaypoints":
        check_count(len(messages))
        framed = cls([], [], {})
        for index, message in enumerate(messages):
            with naming_waypoint(index):
                framed._add(index, message)
        return framed

    def in_base(self, T_base_frames: Mapping[str, Array]) -> list[Waypoint]:
        """The waypoints in the base link, given the pose of each frame."""
        return [
            waypoint if frame is None else _moved(waypoint, T_base_frames[frame])
            for waypoint, frame in zip(self.waypoints, self.frames, strict=True)
        ]

    def _add(self, index: int, message: Any) -> None:
        if message.kind >= len(KINDS):
            raise RequestError(f"no kind {message.kind}; choose LINE, JOINT, ARC or FREE")
        kind = KINDS[message.kind]
        frame = None
        header = message.target.header
        target: Array | dict[str, float] = positions_of(message.joints, "joints")
        if len(target) and kind not in (JOINT, FREE):
            raise RequestError("joint values go with the kinds JOINT and FREE")
        if not len(target):
            Stamped.of(message.target).check_filled_in()
            frame = header.frame_id
            check_name(frame, "frame_id")
            target = matrix_of(message.target.pose, "target")
            self.headers.setdefault(frame, (index, header))
        if len(self.headers) > MAX_FRAMES:
            raise RequestError(f"the path has more frames than the limit of {MAX_FRAMES}")
        via = (message.via.x, message.via.y, message.via.z)
        if kind == ARC and not (frame or any(via)):
            raise RequestError("no via is filled in; if the base link's origin is meant, name it")
        if kind != ARC and any(via):
            raise RequestError("it has a via, and its kind is not ARC")
        tolerance = tuple(message.tolerance.tolist())
        waypoint = Waypoint(
            target,
            kind,
            via=via if kind == ARC else None,
            speed=message.speed,
            angular_speed=message.angular_speed,
            blend_radius=message.blend_radius,
            dwell=message.dwell,
            tolerance=tolerance if any(tolerance) else None,
        )
        self.waypoints.append(waypoint)
        self.frames.append(frame)


def _moved(waypoint: Waypoint, T: Array) -> Waypoint:
    via = None if waypoint.via is None else T[:3, :3] @ np.asarray(waypoint.via) + T[:3, 3]
    return replace(waypoint, target=T @ np.asarray(waypoint.target), via=via)
