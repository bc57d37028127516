"""A cylinder along z."""

from dataclasses import dataclass
from pathlib import Path

from ik_node.collision.shapes.drawing import Drawing, Figure
from ik_node.collision.shapes.geometry import Geometry
from ik_node.collision.solids.solids import RoundedBox, Solid, primitive_solid


@dataclass(frozen=True)
class Cylinder(Geometry):
    radius: float
    length: float

    kind = "cylinder"
    figure = Figure.CYLINDER

    def solid(self, urdf: Path | None) -> Solid:
        outline = RoundedBox(half=(0.0, 0.0, self.length / 2), disc=self.radius)
        return primitive_solid(outline)

    def drawing(self) -> Drawing:
        diameter = 2 * self.radius
        return Drawing(Figure.CYLINDER, scale=(diameter, diameter, self.length))

    @classmethod
    def from_drawing(cls, drawing: Drawing) -> "Cylinder":
        x, y, z = drawing.scale
        return cls(radius=max(x, y) / 2, length=z)
