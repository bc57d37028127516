"""Reading the <collision> and <visual> elements of a description."""

from contextlib import suppress
from xml.etree.ElementTree import Element

from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.kinds import kinds_by_name
from ik_node.collision.shapes.mesh import TriangleList
from ik_node.errors import DescriptionError, unknown
from ik_node.model.causes import about_body
from ik_node.model.description import Description
from ik_node.model.urdf import numbers, origin_pose

Color = tuple[float, ...]  # RGBA from 0 to 1


def collision_shapes(description: Description) -> list[Shape]:
    """Read every <collision>. Raises DescriptionError for a bad one, which would go unchecked."""
    return [
        _shape(description, link, element)
        for link in description.element.findall("link")
        for element in link.findall("collision")
    ]


def visual_shapes(description: Description) -> list[Shape]:
    """Read every <visual>, and skip the bad ones."""
    named_colors: dict[str, Element] = {}
    for path in ("material", "link/visual/material"):
        for material in description.element.findall(path):
            if (name := material.get("name")) and (rgba := material.find("color")) is not None:
                named_colors.setdefault(name, rgba)
    shapes = []
    for link in description.element.findall("link"):
        for element in link.findall("visual"):
            with suppress(DescriptionError):
                color = _color(element.find("material"), named_colors)
                shapes.append(_shape(description, link, element, color))
    return shapes


def _shape(
    description: Description, link: Element, element: Element, color: Color | None = None
) -> Shape:
    name = link.attrib["name"]
    owner = f"link {name!r}"
    with about_body(name):
        geometry = element.find("geometry/*")
        if geometry is None:
            raise DescriptionError(f"{owner}: a <{element.tag}> has no shape in a <geometry>")
        kinds = kinds_by_name()
        kind = kinds.get(geometry.tag.rpartition(":")[2])  # Drake writes <drake:capsule>
        if kind is None:
            raise DescriptionError(f"{owner}: {unknown('geometry', geometry.tag, kinds)}")
        pose = origin_pose(element.find("origin"), owner)
        if triangles := description.meshes.get(geometry.get("filename", "")):
            return Shape(name, pose, TriangleList(*triangles, scale=(1.0, 1.0, 1.0)), color)
        return Shape(link=name, pose=pose, geometry=kind.from_urdf(geometry, owner), color=color)


def _color(material: Element | None, named_colors: dict[str, Element]) -> Color | None:
    if material is None:
        return None
    color = material.find("color")
    if color is None:
        color = named_colors.get(material.get("name", ""))
    if color is not None:
        with suppress(DescriptionError):
            return tuple(min(max(v, 0.0), 1.0) for v in numbers(color, "rgba", "1 1 1 1", ""))
    return None
