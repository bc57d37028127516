"""A sphere."""

from dataclasses import dataclass
from pathlib import Path

from ik_node.collision.shapes.drawing import Drawing, Figure
from ik_node.collision.shapes.geometry import Geometry
from ik_node.collision.solids.solids import RoundedBox, Solid, primitive_solid


@dataclass(frozen=True)
class Sphere(Geometry):
    radius: float

    kind = "sphere"
    figure = Figure.SPHERE

    def solid(self, urdf: Path | None) -> Solid:
        return primitive_solid(RoundedBox(ball=self.radius))

    def drawing(self) -> Drawing:
        diameter = 2 * self.radius
        return Drawing(Figure.SPHERE, scale=(diameter, diameter, diameter))

    @classmethod
    def from_drawing(cls, drawing: Drawing) -> "Sphere":
        return cls(radius=max(drawing.scale) / 2)
