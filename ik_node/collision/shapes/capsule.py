"""A capsule along z: a cylinder with half a sphere at each end."""

from dataclasses import dataclass
from pathlib import Path

from ik_node.collision.shapes.drawing import Drawing, Figure
from ik_node.collision.shapes.geometry import Geometry
from ik_node.collision.solids.solids import RoundedBox, Solid, primitive_solid


@dataclass(frozen=True)
class Capsule(Geometry):
    radius: float
    length: float  # without the two ends

    kind = "capsule"
    can_be_obstacle = False  # no marker has this form, so `~/scene` could not give it back exactly

    def solid(self, urdf: Path | None) -> Solid:
        outline = RoundedBox(half=(0.0, 0.0, self.length / 2), ball=self.radius)
        return primitive_solid(outline)

    def drawing(self) -> Drawing:
        import trimesh  # only the browser view draws a robot's shapes, and it brings trimesh

        mesh = trimesh.creation.capsule(self.length, self.radius)
        return Drawing(Figure.TRIANGLE_LIST, vertices=mesh.vertices, faces=mesh.faces)
