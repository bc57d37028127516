"""Joints that a controller owns but no tip needs, such as a gripper."""

from collections.abc import Container, Mapping, Sequence

from ik_node.control.command import Plan
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.planning.joint_limits import checked_positions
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
        self.targets.update(checked_positions(targets, self._joints, "auxiliary joint"))

    def stop(self, running: Trajectory, limits: Limits, but: Container[str]) -> None:
        """Aim at where they come to rest soonest."""
        for name, i in self._moving(running).items():
            if name not in but:
                self.targets[name] = timing.rest_position(running.states[0], limits, i)

    def unreached(self, running: Trajectory) -> dict[str, float]:
        """The targets, and where the running command takes those that it still moves."""
        goals = {name: float(running.goal[i]) for name, i in self._moving(running).items()}
        return goals | self.targets

    def retargeted(self, running: Trajectory) -> bool:
        """Whether the targets differ from where the running command takes these joints."""
        return bool((self._goal(running, {}) != running.goal[-len(self._joints) :]).any())

    def beside(self, plan: Plan, running: Trajectory, limits: Limits) -> Trajectory:
        """The plan's trajectory with these joints added. The other arguments cover all joints."""
        if not self._joints:
            return plan.trajectory
        own = slice(-len(self._joints), None)
        start, goal = running.states[0, :, own], self._goal(running, plan.auxiliary)
        motion = timing.move(start, goal, limits.with_headroom()[own], beside=plan.trajectory)
        return plan.trajectory.beside(motion)

    def _moving(self, running: Trajectory) -> dict[str, int]:
        """Those that the running command moves, and their columns in it."""
        joints = enumerate(self._joints, len(running.goal) - len(self._joints))
        return {joint.name: i for i, joint in joints if running.states[:, 1, i].any()}

    def _goal(self, running: Trajectory, more: Mapping[str, float]) -> Array:
        goal, targets = running.goal[-len(self._joints) :].copy(), {**self.targets, **more}
        for i, joint in enumerate(self._joints):
            if joint.name in targets:  # a gripper's are often its very limits
                inset = min(INSET, (joint.upper - joint.lower) / 2)
                goal[i] = min(max(targets[joint.name], joint.lower + inset), joint.upper - inset)
        return goal
