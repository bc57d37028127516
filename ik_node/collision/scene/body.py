"""A body: one collision shape of a link, or an obstacle."""

import math
from dataclasses import dataclass, field
from typing import cast

from ik_node.collision.check.table import BodyRow
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.solids.solids import Solid
from ik_node.model.frames import ROOT, RigidPose
from ik_node.model.poses import Array
from ik_node.model.tree import Tree
from ik_node.simd.memory import address_of, flatten


@dataclass(frozen=True, eq=False)
class Body:
    name: str  # of the link or the obstacle
    shape: Shape
    solid: Solid
    clearance: float  # m
    frame: int  # that it moves with, in the robot's table of frames
    pose: Array  # T_frame_body
    row: Array = field(init=False)  # its `BodyRow`, flattened for the kernels

    def __post_init__(self) -> None:
        solid = self.solid
        row = BodyRow(
            pose=cast(RigidPose, self.pose[:3]),  # flattened, both have the same numbers
            centre=solid.centre,
            half=solid.half,
            frame=self.frame,
            reach=self.reach,
            tree=address_of(solid.tree),
        )
        vars(self)["row"] = flatten(row)

    def __setstate__(self, state: dict[str, object]) -> None:
        """A copy's solid has another address."""
        vars(self).update(state)
        self.__post_init__()

    @property
    def reach(self) -> float:
        """No point of it is further from its frame's origin."""
        centre = self.pose[:3, :3] @ self.solid.centre + self.pose[:3, 3]
        return math.hypot(*centre) + math.hypot(*self.solid.half)

    @property
    def is_fixed(self) -> bool:
        """Whether no joint of the robot moves it."""
        return self.frame == ROOT


def make_body(tree: Tree, name: str, shape: Shape, solid: Solid, clearance: float = 0.0) -> Body:
    """Fix a shape to the frame of its link."""
    frame, T_frame_link = tree.frames.placements[shape.link]
    pose = T_frame_link @ shape.pose
    return Body(name=name, shape=shape, solid=solid, clearance=clearance, frame=frame, pose=pose)
