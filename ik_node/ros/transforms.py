"""TF, where tf2_ros is installed."""

import re

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time
from tf2_ros import Buffer, ExtrapolationException, TransformException, TransformListener

from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import checked_matrix, seconds_of, transform_values
from ik_node.status import Status

_PARENT = re.compile(r"^(\S+): *\n\s+parent: '(.*)'", re.MULTILINE)


class Transforms:
    """Listens to /tf and /tf_static. Any thread may look a transform up."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._buffer = Buffer()
        self._listener = TransformListener(self._buffer, node)
        # After simulated time is reset, the buffer would refuse each new transform as too old.
        backwards = JumpThreshold(min_forward=None, min_backward=Duration(nanoseconds=-1))
        self._on_jump = node.get_clock().create_jump_callback(
            backwards, post_callback=lambda _: self._buffer.clear()
        )

    def ancestors(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the top of its tree."""
        parents = dict(_PARENT.findall(self._buffer.all_frames_as_yaml()))
        frames = [frame]
        while frames[-1] in parents:
            frames.append(parents.pop(frames[-1]))  # popping ends a loop
        return frames

    def connects(self, link: str, frame: str) -> bool:
        """Whether TF has any transform between the two."""
        return bool(self._buffer.can_transform(link.lstrip("/"), frame, Time()))

    def lookup(self, link: str, frame: str, stamp: int, max_age: float) -> Array:
        """T_link_frame at the stamp in nanoseconds, or the latest for 0. It does not wait."""
        try:
            found = self._buffer.lookup_transform(link.lstrip("/"), frame, Time(nanoseconds=stamp))
        except TransformException as error:
            stale = isinstance(error, ExtrapolationException)
            status = Status.STALE_TARGET if stale else Status.UNKNOWN_FRAME
            raise Refusal(status, f"no transform from {link!r} to {frame!r}: {error}") from None
        published = seconds_of(found.header.stamp)  # 0 if it is static
        age = 1e-9 * self._node.get_clock().now().nanoseconds - published
        # A sender whose clock is ahead would seem alive long after it has died.
        if published and abs(age) > max_age:
            when = "old" if age > 0 else "ahead; do the sender's clock and the node's agree?"
            message = f"the transform from {link!r} to {frame!r} is {abs(age):.1f} s {when}"
            raise Refusal(Status.STALE_TARGET, message)
        return checked_matrix(transform_values(found.transform), f"the transform to {frame!r}")
