"""Joints that a controller owns but no tip needs, such as a gripper."""

from collections.abc import Container, Mapping, Sequence

import numpy as np

from ik_node.control.command import Plan
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.planning.joint_limits import checked_positions
from ik_node.planning.spline import INSET
from ik_node.trajectory import timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory


class AuxiliaryJoints:
    """Adds these joints to each plan. They are the last columns of the arm's arrays.

    Without a target they hold their last command, and not their measured position, since a gripper
    must keep its grip. In every method, `running` and `limits` are of all the arm's joints.

    Attributes:
        targets: Positions by joint name, which no command has yet been sent for.
    """

    def __init__(self, joints: Sequence[Joint]) -> None:
        self.targets: dict[str, float] = {}
        self._joints = joints
        self._columns = slice(-len(joints), None) if joints else slice(0)

    def set_targets(self, targets: Mapping[str, float]) -> None:
        """Add targets. Raises for an unknown joint, or a position past its limits."""
        self.targets.update(checked_positions(targets, self._joints, "auxiliary joint"))

    def stop(self, running: Trajectory, limits: Limits, but: Container[str]) -> None:
        """Give each moving joint that is not in `but` the target at which it rests soonest."""
        for name, column in self._moving(running).items():
            if name not in but:
                self.targets[name] = timing.rest_position(running.states[0], limits, column)

    def unreached(self, running: Trajectory) -> dict[str, float]:
        """Return the targets, and the goals of the joints that the running command still moves."""
        moving = self._moving(running)
        return {name: float(running.goal[column]) for name, column in moving.items()} | self.targets

    def retargeted(self, running: Trajectory) -> bool:
        """Whether the targets differ from where the running command takes these joints."""
        return bool((self._goal(running, {}) != running.goal[self._columns]).any())

    def beside(self, plan: Plan, running: Trajectory, limits: Limits) -> Trajectory:
        """Return the plan's trajectory with these joints added. `limits` are at full speed."""
        if not self._joints:
            return plan.trajectory
        start = running.states[0, :, self._columns]
        goal = self._goal(running, plan.auxiliary)
        own_limits = limits.scaled(plan.velocity_scale).with_headroom()[self._columns]
        return plan.trajectory.beside(timing.move(start, goal, own_limits, beside=plan.trajectory))

    def move_in(self, trajectory: Trajectory) -> bool:
        """Whether a trajectory of all the arm's joints moves any of these."""
        if not self._joints:
            return False
        return bool(np.ptp(trajectory.states[:, 0, self._columns], axis=0).any())

    def _moving(self, running: Trajectory) -> dict[str, int]:
        """The column of each joint that the running command moves."""
        numbered = enumerate(self._joints, start=len(running.goal) - len(self._joints))
        return {joint.name: i for i, joint in numbered if running.states[:, 1, i].any()}

    def _goal(self, running: Trajectory, more_targets: Mapping[str, float]) -> Array:
        goal = running.goal[self._columns].copy()
        targets = {**self.targets, **more_targets}
        for i, joint in enumerate(self._joints):
            if joint.name in targets:
                # A gripper's targets are often exactly its limits, which rounding would pass.
                inset = min(INSET, (joint.upper - joint.lower) / 2)
                goal[i] = min(max(targets[joint.name], joint.lower + inset), joint.upper - inset)
        return goal
