"""Where a sensor was, and where a marker is by RViz's rules for `frame_locked` and the stamp."""

import math
import time
from typing import TYPE_CHECKING

import numpy as np
from rclpy.node import Node

from ik_node.errors import RequestError, check_name, listing, unknown
from ik_node.model.compound import link_under, local_root
from ik_node.model.poses import Array, inverse
from ik_node.motion.supervisor import Supervisor
from ik_node.refusal import Refusal
from ik_node.ros.convert.state_bytes import JointPositions
from ik_node.ros.scene.joint_history import SECONDS_KEPT, JointHistory
from ik_node.status import Status

if TYPE_CHECKING:
    from ik_node.ros.transforms import Transforms

_PAUSE = 0.005  # s between attempts
_MOST_ABSENT = 1000  # frames


class NoTransform(RequestError):
    """A frame cannot be located now, but perhaps later."""


class ObstacleFrames:
    """Links are located by the joint states, and other frames by TF.

    A link across a planar or floating joint, such as `odom`, is such an other frame.
    """

    def __init__(self, node: Node, supervisor: Supervisor, tf: "Transforms | None") -> None:
        self._node = node
        self._supervisor = supervisor
        self._tf = tf
        self._tree = supervisor.arm.tree
        self._base = supervisor.arm.chain.base
        self._root = local_root(self._tree, self._base)
        self._still_links = {*self._tree.rigid_with(self._root)}
        self._history = JointHistory(self._tree)
        self._absent: set[str] = set()  # frames that were waited for in vain

    def record(self, message: JointPositions) -> None:
        """Remember a message that the supervisor has just been given."""
        accepted = self._supervisor.joint_states.positions  # without glitches and unknown joints
        positions = {
            name: position
            for name, position in zip(message.names, message.positions, strict=True)
            if accepted.get(name) == position
        }
        stamp = message.stamp or self._node.get_clock().now().nanoseconds
        self._history.record(1e-9 * stamp, positions)

    def locate(self, frame: str, stamp: int, locked: bool, deadline: float) -> tuple[str, Array]:
        """Find the link to fix an obstacle to, and T_link_frame. It blocks, so call it on a thread.

        Args:
            frame: A link or a TF frame; empty for the base link.
            stamp: In nanoseconds, or 0 for now. A locked marker's stamp does not count.
            locked: Whether the obstacle moves on with the frame.
            deadline: The monotonic time until which to wait for a transform.

        Raises:
            NoTransform: If the transform or the joint states are missing.
        """
        frame = frame or self._base
        check_name(frame, "frame_id")
        while True:
            try:
                found = self._on_link(frame, 0) if locked else self._placed_once(frame, stamp)
                self._absent.discard(frame)
                return found
            except Refusal as refusal:
                if frame in self._absent or time.monotonic() >= deadline:
                    if len(self._absent) >= _MOST_ABSENT:
                        self._absent.clear()
                    self._absent.add(frame)  # or each repeat would hold up all requests again
                    raise NoTransform(refusal.message) from None
            time.sleep(_PAUSE)

    def locate_sensor(
        self, frame: str, T_base_sensor: Array | None, stamp: int, deadline: float
    ) -> tuple[Array, dict[str, float]]:
        """Find T_root_sensor and the joint positions at a stamp. It blocks, as `locate` does.

        A pose that is given outranks the frame. Raises a Refusal or a RequestError.
        """
        check_name(frame, "frame_id")
        while True:
            try:
                link, T_link_sensor = self._base, T_base_sensor
                if T_link_sensor is None:
                    link, T_link_sensor = self._on_link(frame, stamp)
                positions = self._all_positions(link, stamp)
                return self._tree.frames.link_pose(link, positions) @ T_link_sensor, positions
            except Refusal:
                if time.monotonic() >= deadline:
                    raise
            time.sleep(_PAUSE)

    def _all_positions(self, link: str, stamp: int) -> dict[str, float]:
        """The joints at the stamp. One that moves neither the arm nor the link may be older."""
        names = [
            *self._supervisor.arm.controlled.joint_names,
            *self._joints_between(self._base, link),
        ]
        latest = dict(self._supervisor.joint_states.positions)
        then = {name: self._history.position(name, 1e-9 * stamp) for name in latest}
        known = {name: position for name, position in then.items() if position is not None}
        return latest | known | self._positions(names, stamp)

    def _joints_between(self, a: str, b: str) -> list[str]:
        joints = [joint for side in self._tree.between(a, b) for joint in side if joint.movable]
        return [joint.mimic.leader if joint.mimic else joint.name for joint in joints]

    def _placed_once(self, frame: str, stamp: int) -> tuple[str, Array]:
        link, T_link_frame = self._on_link(frame, stamp)
        if link in self._still_links:
            return link, T_link_frame
        T_base_frame = self._link_pose(self._base, link, stamp) @ T_link_frame
        try:
            return self._root, self._link_pose(self._root, self._base, stamp) @ T_base_frame
        except Refusal:  # the joints that carry the base need not be published
            return self._base, T_base_frame

    def _on_link(self, frame: str, stamp: int) -> tuple[str, Array]:
        """The link that the frame is, or hangs from, or else the base link; and T_link_frame."""
        if link := self._own_link(frame):
            return link, np.eye(4)
        if self._tf is None:
            if self._tree.find(frame):
                raise RequestError(f"{frame!r} is across a mobile joint, so it needs tf2_ros")
            problem = unknown("frame", frame, self._tree.links)
            raise RequestError(f"{problem} (other frames need tf2_ros)")
        frame = frame.lstrip("/")
        ancestors = self._tf.ancestors(frame)
        for ancestor in ancestors:
            if link := self._own_link(ancestor):
                return link, self._tf.lookup(link, frame, stamp, math.inf)
        # The frame is in the world around the robot, such as `map`. The stamp counts for where
        # the frame was in that world, but the robot counts where it is now.
        for link in (self._root, self._base):
            above_link = self._tf.ancestors(link.lstrip("/"))
            if world := next((name for name in ancestors if name in above_link), None):
                T_link_world = self._tf.lookup(link, world, 0, math.inf)
                if world == frame:
                    return link, T_link_world
                return link, T_link_world @ self._tf.lookup(world, frame, stamp, math.inf)
        raise Refusal(Status.UNKNOWN_FRAME, f"no transform from {self._base!r} to {frame!r}")

    def _own_link(self, frame: str) -> str | None:
        """The link of that name, if joint states can relate it to the base link."""
        return link_under(self._tree, self._root, frame)

    def _link_pose(self, a: str, b: str, stamp: int) -> Array:
        """T_a_b at the stamp, from the joint states."""
        poses = self._tree.link_poses(self._positions(self._joints_between(a, b), stamp))
        return inverse(poses[a]) @ poses[b]

    def _positions(self, names: list[str], stamp: int) -> dict[str, float]:
        if not stamp:
            states = self._supervisor.joint_states
            states.check(self._supervisor.now, names)
            return {name: states.positions[name] for name in names}
        seconds = 1e-9 * stamp
        found = {name: self._history.position(name, seconds) for name in names}
        known = {name: position for name, position in found.items() if position is not None}
        if missing := [name for name in found if name not in known]:
            raise Refusal(
                Status.STALE_TARGET,
                f"no joint states of {listing(missing)} at its stamp; the node keeps those of the "
                f"last {SECONDS_KEPT:g} s, and a stamp of 0 means now",
            )
        return known
