"""The fixed facts about the arm that a node drives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ik_node.errors import DescriptionError, listing, unknown
from ik_node.model.chain import Chain
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.model.robot import Robot, description_of
from ik_node.model.tree import Tree
from ik_node.motion.limit_warnings import limit_warnings
from ik_node.motion.settings import SLOWEST_SCALE, MotionSettings
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.limits_file import (
    ACCELERATION_FACTOR,
    VELOCITY_FACTOR,
    LimitsFile,
    read_limits_file,
)

if TYPE_CHECKING:
    from ik_node.collision import Scene

SAG = 0.03  # rad or m that a joint may sit off its command through gravity or friction alone


@dataclass(frozen=True, eq=False)
class Arm:
    tree: Tree
    chain: Chain
    joints: tuple[Joint, ...]  # the controller's: the chain's first, then the auxiliary ones
    limits: Limits  # of those joints, at full speed
    scene: "Scene | None" = None
    file: LimitsFile = field(default_factory=LimitsFile)
    velocity_factor: float | None = None  # the limits file's default for `velocity_scale`, if used
    warnings: tuple[str, ...] = ()  # of limits that are not kept as they were written

    @classmethod
    def of(
        cls,
        robot: Robot,
        chain: Chain,
        settings: MotionSettings,
        file: LimitsFile | None = None,
        controller_joints: Sequence[str] = (),
        scene: "Scene | None" = None,
    ) -> "Arm":
        description, file = description_of(robot), file or LimitsFile()
        file.check_absent(chain.joint_names)
        tree = description.tree
        variables = {joint.name: joint for joint in tree.variables}
        for name in controller_joints:
            if name not in variables:
                raise DescriptionError(f"controller_joints: {unknown('joint', name, variables)}")
        if len(set(controller_joints)) < len(controller_joints):
            raise DescriptionError("controller_joints names a joint twice")
        if controller_joints and (left := set(chain.joint_names).difference(controller_joints)):
            raise DescriptionError(f"controller_joints lacks the chain's {listing(sorted(left))}")
        joints = tuple(
            map(variables.__getitem__, dict.fromkeys([*chain.joint_names, *controller_joints]))
        )
        limits = Limits.of(joints, settings.max_acceleration, settings.max_jerk, file.joints)
        factors = file.factors if settings.use_scaling_factors else {}
        if factors.get(VELOCITY_FACTOR, 1) < SLOWEST_SCALE:
            raise DescriptionError(f"joint_limits_file: {VELOCITY_FACTOR} is under {SLOWEST_SCALE}")
        limits = replace(
            limits, acceleration=limits.acceleration * factors.get(ACCELERATION_FACTOR, 1)
        )
        warnings = tuple(limit_warnings(description, joints, settings, file))
        return cls(tree, chain, joints, limits, scene, file, factors.get(VELOCITY_FACTOR), warnings)

    @cached_property
    def joint_names(self) -> tuple[str, ...]:
        return tuple(joint.name for joint in self.joints)

    @cached_property
    def off_chain(self) -> tuple[str, ...]:
        """The names of the robot's other joints, whether the controller owns them or not."""
        return tuple(j.name for j in self.tree.variables if j.name not in self.chain.joint_names)

    @property
    def n(self) -> int:
        """The number of joints on the chain."""
        return len(self.chain.joint_names)

    def plan_limits(self, velocity_scale: float) -> Limits:
        """What a plan for the chain may use."""
        return self.limits.scaled(velocity_scale).with_headroom()[: self.n]

    def difference(self, a: Array, b: Array) -> Array:
        """a − b, for the first joints or all. Whole turns of a continuous joint do not count,
        since some drivers wrap it."""
        difference = a - b
        if self._continuous.any():
            turns = np.round(difference / math.tau) * self._continuous[: difference.shape[-1]]
            difference -= math.tau * turns
        return difference

    @cached_property
    def _continuous(self) -> Array:
        return np.array([joint.kind == "continuous" for joint in self.joints], dtype=float)


def with_limits_file(robot: Robot, path: str) -> tuple[Robot, LimitsFile]:
    """The robot narrowed to the file's position limits, for the solver; and the file's limits."""
    if not path:
        return robot, LimitsFile()
    description = description_of(robot)
    joints = description.tree.joints
    file = read_limits_file(Path(path), list(joints))
    narrowed = {name: file.narrowed(j) if j.movable else j for name, j in joints.items()}
    return Robot(description.with_joints(narrowed)), file
