"""TF, where tf2_ros is installed."""

import re

from rclpy.node import Node
from rclpy.time import Time
from tf2_ros import Buffer, ExtrapolationException, TransformException, TransformListener

from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.ros.messages import checked_matrix, seconds_of
from ik_node.status import Status

_PARENT = re.compile(r"^(\S+): *\n\s+parent: '(.*)'", re.MULTILINE)


class Transforms:
    def __init__(self, node: Node) -> None:
        self._node, self._buffer = node, Buffer()
        self._listener = TransformListener(self._buffer, node)

    def parents(self) -> dict[str, str]:
        return dict(_PARENT.findall(self._buffer.all_frames_as_yaml()))

    def connects(self, link: str, frame: str) -> bool:
        return bool(self._buffer.can_transform(link.lstrip("/"), frame, Time()))

    def lookup(self, link: str, frame: str, stamp: float, max_age: float) -> Array:
        """T_link_frame at the stamp, or the latest for 0. It does not wait."""
        try:
            found = self._buffer.lookup_transform(link.lstrip("/"), frame, Time(seconds=stamp))
        except TransformException as error:
            stale = isinstance(error, ExtrapolationException)
            status = Status.STALE_TARGET if stale else Status.UNKNOWN_FRAME
            raise Refusal(status, f"no transform from {link!r} to {frame!r}: {error}") from None
        published = seconds_of(found.header.stamp)  # 0 if it is static
        age = 1e-9 * self._node.get_clock().now().nanoseconds - published
        if published and age > max_age:
            message = f"the transform from {link!r} to {frame!r} is {age:.1f} s old"
            raise Refusal(Status.STALE_TARGET, message)
        p, o = found.transform.translation, found.transform.rotation
        return checked_matrix((p.x, p.y, p.z, o.x, o.y, o.z, o.w), f"the transform to {frame!r}")
