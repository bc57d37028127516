"""The fixed facts about the arm that a node drives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ik_node.config.limit_warnings import limit_warnings
from ik_node.config.limits_file import (
    ACCELERATION_FACTOR,
    VELOCITY_FACTOR,
    LimitsFile,
    read_limits_file,
)
from ik_node.config.motion_settings import MotionSettings
from ik_node.errors import DescriptionError, listing, unknown
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.model.robot import Robot, description_of
from ik_node.model.tree import Tree
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.limits import Limits

if TYPE_CHECKING:
    from ik_node.collision import Scene

SAG = 0.03  # rad or m that a joint may sit off its command through gravity or friction alone


@dataclass(frozen=True, eq=False)
class JointSet:
    """Joints that controllers own. The first `n` are controlled, and the others are auxiliary."""

    joints: tuple[Joint, ...]
    limits: Limits  # at full speed
    n: int

    @cached_property
    def joint_names(self) -> tuple[str, ...]:
        return tuple(joint.name for joint in self.joints)

    def part(self, columns: list[int]) -> "JointSet":
        """`columns` must rise."""
        joints = tuple(self.joints[column] for column in columns)
        return JointSet(joints, self.limits[columns], sum(column < self.n for column in columns))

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


@dataclass(frozen=True, eq=False)
class Arm(JointSet):
    """All that the node commands, be it one arm or two with a torso."""

    tree: Tree
    chain: Chain  # of single poses
    tips: tuple[Chain, ...]  # of several at once
    controlled: JointGroup  # the joints of all those chains
    controllers: Mapping[str, list[int]]  # the columns that each owns
    scene: "Scene | None" = None
    file: LimitsFile = field(default_factory=LimitsFile)
    velocity_factor: float | None = None  # the limits file's default for `velocity_scale`
    warnings: tuple[str, ...] = ()  # of limits that are not kept as they were written
    unusable_shapes: str = ""  # why there is no scene, if the description is at fault

    @classmethod
    def of(
        cls,
        robot: Robot,
        chain: Chain,
        settings: MotionSettings,
        file: LimitsFile | None = None,
        controllers: Mapping[str, Sequence[str]] | None = None,
        scene: "Scene | None" = None,
        tips: Sequence[Chain] = (),
    ) -> "Arm":
        """`controllers` gives the joints of each. By default one has just the controlled joints."""
        file = file or LimitsFile()
        tree = description_of(robot).tree
        controlled = JointGroup.of([chain, *tips])
        file.check_absent(controlled.joint_names)
        controllers = controllers or {"the controller": controlled.joint_names}
        owners = owners_of(controllers, tree, controlled.joint_names)
        names = list(dict.fromkeys([*controlled.joint_names, *owners]))
        joints = tuple(tree.joints[name] for name in names)
        for joint in joints:
            joint.check_soft_limits()
        columns = {owner: sorted(map(names.index, own)) for owner, own in controllers.items()}
        factors = file.factors
        limits = Limits.of(
            joints,
            settings.max_acceleration,
            settings.max_jerk,
            file.joints,
            acceleration_scale=factors.get(ACCELERATION_FACTOR, 1.0),
        )
        warnings = tuple(limit_warnings(joints, file))
        body = tree, chain, tuple(tips) or (chain,), controlled, columns, scene
        n, velocity_factor = len(controlled.joint_names), factors.get(VELOCITY_FACTOR)
        return cls(joints, limits, n, *body, file, velocity_factor, warnings)

    @cached_property
    def chains(self) -> tuple[Chain, ...]:
        return tuple(dict.fromkeys([self.chain, *self.tips]))

    @cached_property
    def off_chain(self) -> tuple[str, ...]:
        """The names of the robot's other joints, whether or not a controller owns them."""
        return tuple(
            j.name for j in self.tree.variables if j.name not in self.controlled.joint_names
        )

    def columns_of(self, chain: Chain) -> list[int]:
        """Where its joints are among the controlled ones. Refuses a chain that has others."""
        if others := [
            name for name in chain.joint_names if name not in self.controlled.joint_names
        ]:
            message = f"moving {chain.tip!r} needs {listing(others)}, which the node does not drive"
            raise Refusal(Status.INVALID_REQUEST, message)
        return self.controlled.columns(chain)

    def plan_limits(self, velocity_scale: float) -> Limits:
        """What a plan for the controlled joints may use."""
        return self.limits.scaled(velocity_scale).with_headroom()[: self.n]


def owners_of(
    controllers: Mapping[str, Sequence[str]], tree: Tree, controlled: Sequence[str]
) -> dict[str, str]:
    """The controller of each joint that has one. All controlled joints must."""
    variables, owners = [joint.name for joint in tree.variables], dict[str, str]()
    for owner, names in controllers.items():
        for name in names:
            if name not in variables:
                raise DescriptionError(f"{owner}: {unknown('joint', name, variables)}")
            if owners.get(name) == owner:
                raise DescriptionError(f"{owner} names a joint twice: {name!r}")
            if owners.setdefault(name, owner) != owner:
                raise DescriptionError(f"joint {name!r} belongs to both {owners[name]} and {owner}")
    if left := sorted(set(controlled).difference(owners)):
        if len(controllers) == 1:
            raise DescriptionError(f"{next(iter(controllers))} lacks the chain's {listing(left)}")
        raise DescriptionError(f"none of {', '.join(controllers)} owns {listing(left)}")
    return owners


def with_limits_file(robot: Robot, path: str) -> tuple[Robot, LimitsFile]:
    """The robot narrowed to the file's position limits, for the solver; and the file's limits."""
    if not path:
        return robot, LimitsFile()
    description = description_of(robot)
    joints = description.tree.joints
    file = read_limits_file(Path(path), list(joints))
    return Robot(description.with_joints(file.narrowed(joints))), file
