"""Joints that share the controller but are off the chain, such as a gripper."""

from collections.abc import Mapping, Sequence

import numpy as np

from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.planning.direct import check_positions
from ik_node.planning.spline import INSET
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory


class AuxiliaryJoints:
    """They hold their last command, and not their measured state: a gripper must keep its grip."""

    def __init__(self, joints: Sequence[Joint]) -> None:
        self._joints = joints
        self.targets: dict[str, float] = {}  # that no command has yet

    def set_targets(self, targets: Mapping[str, float]) -> None:
        check_positions(targets, self._joints, "auxiliary joint")
        for joint in self._joints:
            if joint.name in targets:  # a gripper's are often its very limits
                inset = min(INSET, (joint.upper - joint.lower) / 2)
                target = max(targets[joint.name], joint.lower + inset)
                self.targets[joint.name] = min(target, joint.upper - inset)

    def retargeted(self, running: Trajectory) -> bool:
        """Whether the targets differ from where the running command takes these joints."""
        return bool((self._goal(running) != running.goal[-len(self._joints) :]).any())

    def beside(self, plan: Trajectory, running: Trajectory, limits: Limits) -> Trajectory:
        """The chain's plan with these joints added. The other arguments cover all joints."""
        if not self._joints:
            return plan
        own = slice(-len(self._joints), None)
        start = running.states[0, :, own]
        return plan.beside(timing.move(start, self._goal(running), limits.with_headroom()[own]))

    def _goal(self, running: Trajectory) -> Array:
        held = zip(self._joints, running.goal[-len(self._joints) :], strict=True)
        return np.array([self.targets.get(joint.name, q) for joint, q in held])
