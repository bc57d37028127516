"""From a stamped pose in any frame to a pose in the base link."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Header

from ik_node.errors import check_name, unknown
from ik_node.model.poses import Array, inverse
from ik_node.motion.supervisor import Supervisor
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import checked_matrix, nanoseconds_of
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.scene.obstacle_frames import ObstacleFrames
from ik_node.status import Status

if TYPE_CHECKING:
    from ik_node.ros.transforms import Transforms

_TRANSFORM_WAIT = 0.3  # s


@dataclass
class LastTarget:
    """A sender's last pose, and what it was resolved to.

    A pose such as "5 cm ahead of the tool" is resolved only once. Otherwise each repeat of it would
    move the arm further.
    """

    asked: object = None  # the frame and the values
    resolved: Array | None = None
    moves_with_arm: bool | None = None  # found out at the first repeat


class Frames:
    """Locates the robot's links by the joint states, and other frames by TF."""

    def __init__(
        self, node: Node, supervisor: Supervisor, next_tick: Callable[[], Awaitable[None]]
    ) -> None:
        self._node = node
        self._supervisor = supervisor
        self._next_tick = next_tick
        self._tree = supervisor.arm.tree
        self._base = supervisor.arm.chain.base
        poses = self._tree.link_poses({})
        # T_base_link for the base link, and then for each link that is fixed to it.
        self._fixed = {
            link: inverse(poses[self._base]) @ poses[link]
            for link in (self._base, *self._tree.rigid_with(self._base))
        }
        self._tf = _transforms_if_installed(node)
        self.for_obstacles = ObstacleFrames(node, supervisor, self._tf)

    async def resolve(
        self,
        target: Stamped,
        max_age: float,
        last: LastTarget | None = None,
        waited: float = 0.0,
        patience: float = _TRANSFORM_WAIT,
    ) -> Array:
        """Express a target in the base link.

        Args:
            target: One pose, or several in one frame.
            max_age: How far a stamp or a transform may be from now, in seconds.
            last: The sender's last target, which this call updates.
            waited: Seconds in our own queues, which do not count towards the stamp's age.
            patience: How long to wait for a transform, in seconds.

        Returns:
            T_base_target: 4×4 for one pose, and k×4×4 for an array.

        Raises:
            Refusal: If the frame is unknown or the stamp is stale.
        """
        frame = target.frame
        check_name(frame, "frame_id")
        values = target.poses
        if target.is_array:
            matrices = [checked_matrix(pose, f"pose {index}") for index, pose in enumerate(values)]
            T_frame_target = np.array(matrices)
        else:
            T_frame_target = checked_matrix(values[0], "target")
        stamp = self._checked_time(target.stamp, max_age + waited)
        link = self._tree.find(frame) if frame else self._base
        last = last or LastTarget()
        if link in self._fixed:
            last.asked = None
            return T_frame_target if link == self._base else self._fixed[link] @ T_frame_target

        is_repeat = last.asked == (frame, values)
        if is_repeat and last.resolved is not None:
            if last.moves_with_arm is None:
                last.moves_with_arm = self._link_under(frame) not in (None, *self._fixed)
            if last.moves_with_arm:
                return last.resolved
        T_base_frame = await self._wait_for_frame(frame, link, stamp, max_age, patience)
        if not is_repeat:
            last.asked = (frame, values)
            last.moves_with_arm = None
        last.resolved = T_base_frame @ T_frame_target
        return last.resolved

    def carried_link(self, header: Header, max_age: float) -> str | None:
        """The link that the header names, if only joints beyond the base link move it."""
        link = self._tree.find(header.frame_id)
        if link is None or link in self._fixed:
            return None
        joints_above_base, _ = self._tree.between(self._base, link)
        if any(joint.kind != "fixed" for joint in joints_above_base):
            return None
        self.checked_stamp(header, max_age)
        return link

    def checked_stamp(self, header: Header, max_age: float) -> int:
        """The header's stamp, or 0 if it has none. Raises a Refusal if it is too far from now.

        It is in nanoseconds: a float would lose some, and then miss a transform of the same stamp.
        """
        return self._checked_time(nanoseconds_of(header.stamp), max_age)

    def _checked_time(self, stamp: int, max_age: float) -> int:
        if not stamp:
            return 0
        ahead = 1e-9 * (stamp - self._node.get_clock().now().nanoseconds)
        if abs(ahead) > max_age or stamp < 0:
            raise Refusal(
                Status.STALE_TARGET,
                f"the target's stamp is {abs(ahead):.2f} s {'ahead' if ahead > 0 else 'old'}, past "
                "max_target_age; do the sender and the node agree on use_sim_time?",
            )
        return stamp

    async def _wait_for_frame(
        self, frame: str, link: str | None, stamp: int, max_age: float, patience: float
    ) -> Array:
        deadline = time.monotonic() + patience
        while True:
            try:
                return self._moving_frame(frame, link, stamp, max_age)
            except Refusal:
                if self._tf is None or time.monotonic() >= deadline:
                    raise
            await self._next_tick()

    def _moving_frame(self, frame: str, link: str | None, stamp: int, max_age: float) -> Array:
        """T_base_frame. The joint states give a link's present pose, and TF gives its past ones."""
        name = frame.lstrip("/")
        tf = self._tf
        if link is not None and not (tf and stamp and tf.connects(self._base, name)):
            joints = [joint for side in self._tree.between(self._base, link) for joint in side]
            if all(joint.movable or joint.kind == "fixed" for joint in joints):
                states = self._supervisor.joint_states
                needed = [j.mimic.leader if j.mimic else j.name for j in joints if j.movable]
                states.check(self._supervisor.now, needed)
                poses = self._tree.link_poses(states.positions)
                return inverse(poses[self._base]) @ poses[link]
        if tf is None:
            message = unknown("frame", frame, self._tree.links)
            raise Refusal(Status.UNKNOWN_FRAME, f"{message} (other frames need tf2_ros)")
        via = next((fixed for fixed in self._fixed if tf.connects(fixed, name)), self._base)
        return self._fixed[via] @ tf.lookup(via, name, stamp, max_age)

    def _link_under(self, frame: str) -> str | None:
        """The link of the robot that is this frame, or that carries it in TF."""
        name = frame.lstrip("/")
        ancestors = self._tf.ancestors(name) if self._tf else [name]
        return next(filter(None, map(self._tree.find, ancestors)), None)


def _transforms_if_installed(node: Node) -> "Transforms | None":
    try:
        from ik_node.ros.transforms import Transforms
    except ImportError:
        return None
    return Transforms(node)
