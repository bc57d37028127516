"""A box."""

from dataclasses import dataclass
from pathlib import Path

from ik_node.collision.shapes.drawing import Drawing, Figure
from ik_node.collision.shapes.geometry import Geometry
from ik_node.collision.solids.solids import RoundedBox, Solid, primitive_solid


@dataclass(frozen=True)
class Box(Geometry):
    size: tuple[float, ...]  # the full lengths along x, y and z

    kind = "box"
    figure = Figure.CUBE

    def solid(self, urdf: Path | None) -> Solid:
        x, y, z = self.size
        return primitive_solid(RoundedBox(half=(x / 2, y / 2, z / 2)))

    def drawing(self) -> Drawing:
        return Drawing(Figure.CUBE, scale=self.size)

    @classmethod
    def from_drawing(cls, drawing: Drawing) -> "Box":
        return cls(size=drawing.scale)
