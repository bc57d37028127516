"""From a stamped pose in any frame to a pose in the base link."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import PoseArray, PoseStamped
from rclpy.node import Node
from std_msgs.msg import Header

from ik_node.errors import check_name, unknown
from ik_node.model.poses import Array, inverse
from ik_node.motion.supervisor import Supervisor
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import checked_matrix, nanoseconds_of, pose_values, poses_of
from ik_node.ros.scene.obstacle_frames import ObstacleFrames
from ik_node.status import Status

if TYPE_CHECKING:
    from ik_node.ros.transforms import Transforms

_TRANSFORM_WAIT = 0.3  # s


@dataclass
class LastTarget:
    """A sender's last pose: "5 cm ahead of the tool", repeated, must not walk the arm away."""

    asked: object = None
    resolved: Array | None = None
    moves_with_arm: bool | None = None


class Frames:
    def __init__(
        self, node: Node, supervisor: Supervisor, next_tick: Callable[[], Awaitable[None]]
    ) -> None:
        self._node = node
        self._supervisor = supervisor
        self._next_tick = next_tick
        self._tree, self._base = supervisor.arm.tree, supervisor.arm.chain.base
        poses = self._tree.link_poses({})
        self._fixed = {  # T_base_link, the base first
            link: inverse(poses[self._base]) @ poses[link]
            for link in (self._base, *self._tree.rigid_with(self._base))
        }
        self._tf = _transforms_if_installed(node)
        self.for_obstacles = ObstacleFrames(node, supervisor, self._tf)

    async def resolve(
        self,
        target: PoseStamped | PoseArray,
        max_age: float,
        last: LastTarget | None = None,
        waited: float = 0.0,
        patience: float = _TRANSFORM_WAIT,
    ) -> Array:
        """T_base_target; for an array, k×4×4. It waits `patience` seconds for a transform."""
        frame, values = target.header.frame_id, list(map(pose_values, poses_of(target)))
        check_name(frame, "frame_id")
        if isinstance(target, PoseStamped):
            T_frame_target = checked_matrix(values[0], "target")
        else:
            T_frame_target = np.array(
                [checked_matrix(v, f"pose {i}") for i, v in enumerate(values)]
            )
        stamp = self.checked_stamp(target.header, max_age + waited)
        link = self._tree.find(frame) if frame else self._base
        last = last or LastTarget()
        if link in self._fixed:
            last.asked = None
            return T_frame_target if link == self._base else self._fixed[link] @ T_frame_target
        if last.asked == (frame, values) and last.resolved is not None:
            if last.moves_with_arm is None:
                last.moves_with_arm = self._link_under(frame) not in (None, *self._fixed)
            if last.moves_with_arm:
                return last.resolved

        deadline = time.monotonic() + patience
        while True:
            try:
                T_base_frame = self._moving_frame(frame, link, stamp, max_age)
                break
            except Refusal:
                if self._tf is None or time.monotonic() >= deadline:
                    raise
            await self._next_tick()
        if last.asked != (frame, values):
            last.asked, last.moves_with_arm = (frame, values), None
        last.resolved = T_base_frame @ T_frame_target
        return last.resolved

    def carried_link(self, header: Header, max_age: float) -> str | None:
        """The frame as a link, if joints beyond the base move it."""
        link = self._tree.find(header.frame_id)
        if link is None or link in self._fixed:
            return None
        if any(joint.kind != "fixed" for joint in self._tree.between(self._base, link)[0]):
            return None
        self.checked_stamp(header, max_age)
        return link

    def checked_stamp(self, header: Header, max_age: float) -> int:
        """In nanoseconds. A float would lose some, and then miss a transform of the same stamp."""
        if not (stamp := nanoseconds_of(header.stamp)):
            return 0
        skew = 1e-9 * (stamp - self._node.get_clock().now().nanoseconds)
        if abs(skew) > max_age or stamp < 0:
            raise Refusal(
                Status.STALE_TARGET,
                f"the target's stamp is {abs(skew):.2f} s {'ahead' if skew > 0 else 'old'}, past "
                "max_target_age; do the sender and the node agree on use_sim_time?",
            )
        return stamp

    def _moving_frame(self, frame: str, link: str | None, stamp: int, max_age: float) -> Array:
        """T_base_frame. The joint states give a link's present pose, and TF its past."""
        name, tf = frame.lstrip("/"), self._tf
        if link is not None and not (tf and stamp and tf.connects(self._base, name)):
            joints = [j for side in self._tree.between(self._base, link) for j in side]
            if not any(joint.fault for joint in joints):
                drivers = [j.mimic.leader if j.mimic else j.name for j in joints if j.movable]
                self._supervisor.joint_states.check(self._supervisor.now, drivers)
                poses = self._tree.link_poses(self._supervisor.joint_states.positions)
                return inverse(poses[self._base]) @ poses[link]
        tf = self._transforms(frame)
        via = next((fixed for fixed in self._fixed if tf.connects(fixed, name)), self._base)
        return self._fixed[via] @ tf.lookup(via, name, stamp, max_age)

    def _transforms(self, frame: str) -> "Transforms":
        if self._tf is None:
            message = unknown("frame", frame, self._tree.links)
            raise Refusal(Status.UNKNOWN_FRAME, f"{message} (other frames need tf2_ros)")
        return self._tf

    def _link_under(self, frame: str) -> str | None:
        """The robot's link that a frame hangs from in TF, or is."""
        name = frame.lstrip("/")
        ancestors = self._tf.ancestors(name) if self._tf else [name]
        return next(filter(None, map(self._tree.find, ancestors)), None)


def _transforms_if_installed(node: Node) -> "Transforms | None":
    try:
        from ik_node.ros.transforms import Transforms
    except ImportError:
        return None
    return Transforms(node)
