"""Joints that share the controller but are off the chain, such as a gripper."""

from collections.abc import Mapping, Sequence

import numpy as np

from ik_node.errors import unknown
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.motion import timing
from ik_node.motion.limits import Limits
from ik_node.motion.trajectory import Trajectory
from ik_node.refusal import Refusal
from ik_node.status import Status


def check_positions(positions: Mapping[str, float], joints: Sequence[Joint], kind: str) -> None:
    """Joint values that a user asks for must name some of these joints, within their limits."""
    named = {joint.name: joint for joint in joints}
    for name, value in positions.items():
        if (joint := named.get(name)) is None:
            raise Refusal(Status.INVALID_REQUEST, unknown(kind, name, named))
        if not joint.lower <= value <= joint.upper:
            message = f"joint {name!r} goes from {joint.lower:g} to {joint.upper:g}, not {value:g}"
            raise Refusal(Status.JOINT_LIMITS, message)


class Spares:
    """They hold their last command, and not their measured state: a gripper must keep its grip."""

    def __init__(self, joints: Sequence[Joint]) -> None:
        self._joints = joints
        self.wanted: dict[str, float] = {}  # targets that no command has yet

    def want(self, targets: Mapping[str, float]) -> None:
        check_positions(targets, self._joints, "spare joint")
        self.wanted.update(targets)

    def goal(self, held: Array) -> Array:
        return np.array(
            [self.wanted.get(j.name, q) for j, q in zip(self._joints, held, strict=True)]
        )

    def beside(self, plan: Trajectory, start: Array, held: Array, limits: Limits) -> Trajectory:
        """The chain's plan with these joints added. The arguments cover all joints."""
        if not self._joints:
            return plan
        own = slice(-len(self._joints), None)
        return plan.beside(
            timing.move(start[:, own], self.goal(held[own]), limits.with_headroom()[own])
        )
