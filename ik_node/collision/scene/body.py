"""A body: one collision shape of a link, or an obstacle."""

from dataclasses import dataclass

from ik_node.collision.check.broad import BodyRow
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.solids.solids import Solid
from ik_node.model.frames import ROOT
from ik_node.model.poses import Array
from ik_node.model.tree import Tree
from ik_node.simd.memory import flatten


@dataclass(frozen=True, eq=False)
class Body:
    name: str  # of the link or the obstacle
    shape: Shape
    solid: Solid
    clearance: float  # m
    frame: int  # that it moves with, in the robot's table of frames
    row: Array  # its `BodyRow`, flattened for the kernels

    @property
    def is_fixed(self) -> bool:
        """Whether no joint of the robot moves it."""
        return self.frame == ROOT


def make_body(tree: Tree, name: str, shape: Shape, solid: Solid, clearance: float = 0.0) -> Body:
    """Fix a shape to the frame of its link."""
    frame, T_frame_link = tree.frames.placements[shape.link]
    T_frame_body = T_frame_link @ shape.pose
    row = BodyRow(
        rotation=T_frame_body[:3, :3],
        position=T_frame_body[:3, 3],
        frame=frame,
        centre=solid.centre,
        half=solid.half,
    )
    return Body(
        name=name, shape=shape, solid=solid, clearance=clearance, frame=frame, row=flatten(row)
    )
