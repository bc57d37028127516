"""The robot and the chain that a command works on."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ik_node.cli.quantities import ANGLE, LENGTH, parse_quantity
from ik_node.errors import RequestError, listing
from ik_node.model.chain import Chain
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.model.robot import Description, Robot, description_of


@dataclass(frozen=True)
class ArmModel:
    robot: Robot
    chain: Chain

    @classmethod
    def load(cls, urdf: Path, base: str | None, tip: str | None, tool: Array | None) -> "ArmModel":
        robot = Robot.from_urdf(urdf)
        return cls(robot, robot.chain(base or None, tip or None, tool))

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
