"""One collision shape of a link, or an obstacle."""

from dataclasses import dataclass

from ik_node.collision.solids.solids import Solid
from ik_node.model.poses import Array
from ik_node.model.shapes import Shape


@dataclass(frozen=True, eq=False)
class Body:
    name: str  # of the link or the obstacle
    shape: Shape
    solid: Solid
    clearance: float
    row: Array  # for the broad phase
