"""The table of all kinds of shape. URDFs, parameters and markers find a kind here."""

from ik_node.collision.shapes import box, capsule, cylinder, mesh, sphere
from ik_node.collision.shapes.drawing import Drawing
from ik_node.collision.shapes.geometry import Geometry

KINDS: list[type[Geometry]] = [
    box.Box,
    sphere.Sphere,
    cylinder.Cylinder,
    capsule.Capsule,
    mesh.Mesh,
    mesh.TriangleList,
]


def kinds_by_name() -> dict[str, type[Geometry]]:
    """The class that reads each name in a URDF or in parameters: the first in `KINDS`."""
    kinds: dict[str, type[Geometry]] = {}
    for each in KINDS:
        kinds.setdefault(each.kind, each)
    return kinds


def geometry_of(drawing: Drawing) -> Geometry:
    """The geometry that encloses a drawing. It is not checked, and no file is read."""
    return next(each for each in KINDS if each.figure is drawing.figure).from_drawing(drawing)
