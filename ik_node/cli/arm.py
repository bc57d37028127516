"""The robot and the chains that a command works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cli.output import warn
from ik_node.cli.tables.quantities import ANGLE, LENGTH, parse_quantity
from ik_node.config.arm import Arm
from ik_node.config.assembly import assemble, unused_arguments, why_unchecked
from ik_node.config.node_settings import NodeSettings
from ik_node.config.parameter_file import with_prefix
from ik_node.config.setting_checks import checked_settings
from ik_node.errors import DescriptionError, RequestError, listing
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.joint import Joint
from ik_node.model.macros import parse_arguments
from ik_node.model.poses import Array
from ik_node.model.robot import Description, Robot, description_of

_PARAMETERS = (
    "urdf_file",
    "xacro_arguments",
    "srdf_file",
    "base_link",
    "tip_link",
    "tip_links",
    "tool_offset",
    "soft_limits",
)


@dataclass(frozen=True)
class ArmModel:
    robot: Robot
    chain: Chain  # of `tip_link`
    listed: tuple[Chain, ...] = ()  # of `tip_links`; one may be `chain` itself

    @classmethod
    def load(cls, parameters: Mapping[str, Any], tool: Array | None = None) -> "ArmModel":
        """The arm of these node parameters, which name a `urdf_file`. `tool` outranks theirs."""
        settings = checked_settings(NodeSettings(), {k: parameters.get(k) for k in _PARAMETERS})
        mappings = parse_arguments(settings.xacro_arguments)
        robot = Robot.from_urdf(
            Path(settings.urdf_file), mappings=mappings, soft_limits=settings.soft_limits
        )
        for warning in unused_arguments(robot, settings):
            warn(warning)
        base, tip = (
            settings.base_link or None,
            settings.tip_link or next(iter(settings.tip_links), None),
        )
        chain = robot.chain(base, tip, settings.tool() if tool is None else tool)
        listed = [robot.chain(base, link) for link in settings.tip_links]
        return cls(robot, chain, tuple(chain if c.tip == chain.tip else c for c in listed))

    def on(self, robot: Robot) -> "ArmModel":
        """The same chains on a robot with other limits."""
        same = {c: robot.chain(c.base, c.tip, c.tool) for c in self.chains}
        return ArmModel(robot, same[self.chain], tuple(same[c] for c in self.listed))

    @property
    def chains(self) -> tuple[Chain, ...]:
        return tuple(dict.fromkeys([self.chain, *self.listed]))

    @property
    def tips(self) -> tuple[Chain, ...]:
        """The chains that a demo moves, and that get a handle."""
        return self.listed if len(self.listed) > 1 else (self.chain,)

    @cached_property
    def controlled(self) -> JointGroup:
        return JointGroup.of(self.chains)

    @property
    def description(self) -> Description:
        return description_of(self.robot)

    @property
    def joints(self) -> list[Joint]:
        return [self.description.tree.joints[name] for name in self.controlled.joint_names]

    @property
    def links(self) -> str:
        return f"{self.chain.base} → {', '.join(chain.tip for chain in self.chains)}"

    @property
    def title(self) -> str:
        return f"{self.robot.name or 'robot'}: {self.links}"

    def tool_poses(self, q: ArrayLike) -> list[Array]:
        """The pose of each of `tips`, at these values of the `controlled` joints."""
        return [chain.fk(np.asarray(q)[self.controlled.columns(chain)]) for chain in self.tips]

    def parse_joints(self, texts: Sequence[str], what: str) -> Array:
        names = self.controlled.joint_names
        if len(texts) != len(names):
            raise RequestError(
                f"{what} needs {len(names)} values, not {len(texts)}: {listing(names)}"
            )
        kinds = [LENGTH if joint.kind == "prismatic" else ANGLE for joint in self.joints]
        return np.array([parse_quantity(*each) for each in zip(texts, kinds, names, strict=True)])


@dataclass(frozen=True)
class Assembled:
    """What a node with the same parameters would have: its settings, its limits and its scene."""

    settings: NodeSettings
    model: ArmModel
    arm: Arm

    @classmethod
    def of(cls, given: Mapping[str, Any], must_check: bool = False) -> "Assembled":
        """Where collisions cannot be checked, it warns; or with `must_check`, it raises."""
        described = ArmModel.load(given)
        settings = checked_settings(NodeSettings(), given)
        obstacles = with_prefix(given, "obstacles.")
        controllers = with_prefix(given, "controllers.")
        robot, arm = assemble(described.robot, settings, obstacles, controllers)
        if unchecked := why_unchecked(arm, settings):
            if must_check:
                raise DescriptionError(unchecked)
            warn(unchecked)
        if obstacles and not arm.scene:
            warn("the obstacles in the parameters are ignored, since collisions are not checked")
        if arm.velocity_factor and "velocity_scale" not in given:
            settings = replace(settings, velocity_scale=arm.velocity_factor)
        return cls(settings, described.on(robot), arm)

    @property
    def single(self) -> ArmModel:
        """The chain of `tip_link` alone."""
        return ArmModel(self.model.robot, self.model.chain)


def unit_of(joint: Joint) -> str:
    return "m" if joint.kind == "prismatic" else "rad"
