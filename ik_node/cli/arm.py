"""The robot and the chain that a command works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ik_node.cli.output import warn
from ik_node.cli.quantities import ANGLE, LENGTH, parse_quantity
from ik_node.errors import RequestError, listing
from ik_node.model.chain import Chain
from ik_node.model.joint import Joint
from ik_node.model.macros import parse_arguments
from ik_node.model.poses import Array
from ik_node.model.robot import Description, Robot, description_of
from ik_node.ros.assembly import unused_arguments
from ik_node.ros.setting_checks import checked_settings
from ik_node.ros.settings import NodeSettings

_PARAMETERS = ("urdf_file", "xacro_arguments", "srdf_file", "base_link", "tip_link", "tool_offset")


@dataclass(frozen=True)
class ArmModel:
    robot: Robot
    chain: Chain

    @classmethod
    def load(cls, parameters: Mapping[str, Any], tool: Array | None = None) -> "ArmModel":
        """The arm of these node parameters, which name a `urdf_file`. `tool` outranks theirs."""
        settings = checked_settings(NodeSettings(), {k: parameters.get(k) for k in _PARAMETERS})
        mappings = parse_arguments(settings.xacro_arguments)
        robot = Robot.from_urdf(Path(settings.urdf_file), mappings=mappings)
        for warning in unused_arguments(robot, settings):
            warn(warning)
        base, tip = settings.base_link or None, settings.tip_link or None
        return cls(robot, robot.chain(base, tip, settings.tool() if tool is None else tool))

    @property
    def description(self) -> Description:
        return description_of(self.robot)

    @property
    def joints(self) -> list[Joint]:
        return [self.description.tree.joints[name] for name in self.chain.joint_names]

    @property
    def title(self) -> str:
        return f"{self.robot.name or 'robot'}: {self.chain.base} → {self.chain.tip}"

    def parse_joints(self, texts: Sequence[str], what: str) -> Array:
        names = self.chain.joint_names
        if len(texts) != len(names):
            raise RequestError(
                f"{what} needs {len(names)} values, not {len(texts)}: {listing(names)}"
            )
        kinds = [LENGTH if joint.kind == "prismatic" else ANGLE for joint in self.joints]
        return np.array([parse_quantity(*each) for each in zip(texts, kinds, names, strict=True)])


def unit_of(joint: Joint) -> str:
    return "m" if joint.kind == "prismatic" else "rad"
