"""What `compute_cartesian_path` asks of the path planner."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from ik_node.collision.scene.scene import Scene
from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.errors import RequestError
from ik_node.model.chain import Chain
from ik_node.model.poses import Array, inverse, pose_distance
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.path_goal import PathGoal, plan_only
from ik_node.planning.waypoint import Leg
from ik_node.ros.moveit.constraints import Conditions
from ik_node.ros.moveit.model import RobotModel, RobotState
from ik_node.trajectory.trajectory import Trajectory

MAX_POINTS = 10_000  # of an answer


@dataclass(frozen=True, eq=False)
class CartesianPath:
    """Straight lines for a chain's tip, from `state`.

    As in MoveIt, a factor outside (0, 1] is not set, and neither is a `speed` that is not above 0.
    """

    model: RobotModel
    settings: NodeSettings
    chain: Chain
    state: RobotState
    scene: Scene | None
    max_step: float
    velocity_factor: float = 0.0
    acceleration_factor: float = 0.0
    speed: float = 0.0
    conditions: Conditions = field(default_factory=Conditions)  # that hold all the way

    def plan(
        self, poses: Array, T_root_frame: Array | None, wanted: Callable[[], None]
    ) -> tuple[Trajectory, float, str]:
        """The trajectory as far as it goes, MoveIt's `fraction`, and why that is under 1.

        Without a frame, each of the N×4×4 poses is relative to the one before it.
        """
        chain = self.chain
        settings = self.settings
        q = np.array([self.state[name] for name in chain.joint_names])
        if T_root_frame is None:
            route = list(accumulate(poses, np.matmul, initial=chain.fk(q)))
        else:
            T_base_frame = inverse(self.model.pose(chain.base, self.state)) @ T_root_frame
            route = [chain.fk(q), *T_base_frame @ poses]
        tolerance = settings.pose_tolerance(settings.pose_options(PoseOptions()))
        speed = self.speed if self.speed > 0 else math.inf
        legs = [Leg(i, target, tolerance, speed=speed) for i, target in enumerate(route[1:])]
        arm = self._arm()
        scale = _share(self.velocity_factor, arm.velocity_factor or 1.0)
        request = MotionRequest(PathGoal(chain, legs), velocity_scale=scale)
        result = plan_only(request, arm, q, settings, wanted, partial=True)
        if result.trajectory is None:
            raise result.outcome.as_refusal()
        trajectory = with_max_step(result.trajectory, chain, self.max_step)
        if (failed := result.outcome.cause.waypoint) is None:
            return trajectory, 1.0, ""
        # MoveIt gives each waypoint the same share of the fraction, however far away it is.
        covered = self._distance(route[failed], chain.fk(trajectory.goal))
        length = self._distance(route[failed], route[failed + 1])
        share = min(covered / length, 1 - 1e-6) if length else 0.0
        return trajectory, (failed + share) / len(legs), result.outcome.message

    def _distance(self, a: Array, b: Array) -> float:
        metres, radians = pose_distance(a, b)
        return metres if self.settings.position_only else metres + radians

    def _arm(self) -> Arm:
        """An arm for the group, whose joints need not be those that the node commands."""
        arm = self.model.arm.with_only(self.chain, self.settings)
        scene, joints = self.conditions.imposed(arm.tree, self.scene, arm.joints, self.state)
        arm = replace(arm, scene=scene, joints=tuple(joints))
        scale = _share(self.acceleration_factor, float(arm.limits.acceleration_scale[0]))
        scales = np.full_like(arm.limits.acceleration, scale)
        return replace(arm, limits=replace(arm.limits, acceleration_scale=scales))


def with_max_step(trajectory: Trajectory, chain: Chain, max_step: float) -> Trajectory:
    """The same motion, with points added until the tip's steps are at most `max_step` metres."""
    times = trajectory.times
    while True:
        times = np.unique(times.round(9))  # as a message holds them
        states = trajectory.sample(times)
        steps = np.linalg.norm(np.diff(chain.fk(states[:, 0])[:, :3, 3], axis=0), axis=1)
        parts = np.append(0.0, np.maximum(1.0, np.ceil(steps / max_step))).cumsum()
        if parts[-1] >= MAX_POINTS:
            raise RequestError(
                f"the answer would have more points than the limit of {MAX_POINTS:,}; ask for a "
                "larger max_step, or a shorter path"
            )
        if parts[-1] == len(steps):
            states[-1] = trajectory.states[-1]
            return Trajectory(times, states)
        times = np.interp(np.arange(parts[-1] + 1), parts, times)


def _share(factor: float, default: float) -> float:
    """The request's scaling factor, if it has one."""
    return factor if 0 < factor <= 1 else default
