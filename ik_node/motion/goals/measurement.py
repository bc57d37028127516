"""What a goal is given to measure its progress, and what it returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ik_node.config.arm import Arm
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.model.chain import Chain
from ik_node.model.poses import Array, pose_distance, worst_distance
from ik_node.motion.goals.plan_result import PlanResult

Errors = tuple[float, float]  # of a pose, in m and rad

UNKNOWN: Errors = (math.nan, math.nan)


@dataclass(frozen=True)
class Measurement:
    """How near the arm is to a goal.

    Attributes:
        errors: From the tool to what was asked for. The feedback and the result report them.
        to_end: From the tool to the end of the plan. They decide whether the arm has arrived.
        joint_names: The joints that the goal places, and whose sag may be corrected.
        share_done: The share of the motion that is done, from 0 to 1.
        oriented: Whether the orientation counts for the arrival.
        waypoint: The index of the waypoint that the tool is heading for, or dwells at.
    """

    errors: Errors
    to_end: Errors
    joint_names: Sequence[str]
    share_done: float
    oriented: bool = True
    waypoint: int = 0


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The arm and a goal's plan at one moment. A refused goal's plan has no trajectory.

    Its methods raise KeyError for a joint whose state has never been received.

    Attributes:
        arm: The joints and their chains.
        joint_states: The measured positions.
        result: The goal's present plan.
        path_time: The time on a trajectory that is `on_path`; None until the motion has begun.
        waypoint: The highest waypoint index that has been measured so far.
    """

    arm: Arm
    joint_states: JointStateMonitor
    result: PlanResult
    path_time: float | None
    waypoint: int

    def errors_to_pose(self, chain: Chain, target: Array) -> Errors:
        """The errors from the chain's measured tool to a pose in the base link."""
        return pose_distance(self._tool(chain), target)

    def errors_to_joints(self, chains: Sequence[Chain], q: Array | None) -> Errors:
        """The largest errors from the measured tools to their poses at controlled joints `q`."""
        if q is None:
            return UNKNOWN
        targets = [chain.fk(q[self.arm.controlled.columns(chain)]) for chain in chains]
        return worst_distance([self._tool(chain) for chain in chains], targets)

    def errors_to_end(self, chains: Sequence[Chain]) -> Errors:
        """The largest errors from the measured tools to their poses at the end of the plan."""
        trajectory = self.result.trajectory
        return self.errors_to_joints(chains, trajectory.goal if trajectory else None)

    def share_of_distance(self) -> float:
        """The share of the distance in joint space that the arm has covered."""
        trajectory = self.result.trajectory
        if trajectory is None:
            return 0.0
        whole = np.linalg.norm(self.arm.difference(trajectory.goal, trajectory.states[0, 0]))
        left = np.linalg.norm(self.arm.difference(trajectory.goal, self.measured()))
        return float(1 - left / max(float(whole), 1e-9))

    def measured(self) -> Array:
        """The controlled joints' positions."""
        return self.joint_states.of(self.arm.controlled.joint_names)

    def planned_joints(self, time: float) -> dict[str, float]:
        """The controlled joints' positions at that time of the trajectory, by name."""
        assert self.result.trajectory is not None
        q = self.result.trajectory.at(time)[0]
        return dict(zip(self.arm.controlled.joint_names, q.tolist(), strict=True))

    def _tool(self, chain: Chain) -> Array:
        return chain.fk(self.joint_states.of(chain.joint_names))
