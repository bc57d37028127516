"""The shapes that a description gives its links, as plain data. Lengths are in metres."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ik_node.errors import DescriptionError, unknown
from ik_node.model.poses import Array, pose_from_quaternion, pose_from_rpy
from ik_node.model.resources import resolve
from ik_node.model.robot import Description
from ik_node.model.urdf import numbers

# Of one mesh file, and of all that a robot's collision shapes read. As STL, 1.3 million triangles.
MAX_MESH_BYTES, MAX_TOTAL_MESH_BYTES = 64 * 2**20, 256 * 2**20


@dataclass(frozen=True)
class Box:
    size: tuple[float, ...]  # the full lengths along x, y and z


@dataclass(frozen=True)
class Sphere:
    radius: float


@dataclass(frozen=True)
class Cylinder:
    radius: float
    length: float  # along z


@dataclass(frozen=True)
class Capsule:
    radius: float
    length: float  # along z, without the caps


@dataclass(frozen=True)
class Mesh:
    filename: str  # as written
    scale: tuple[float, ...]  # along x, y and z; a negative one mirrors

    def file(self, urdf: Path | None) -> Path:
        """Raises if it is missing, or too large to read."""
        path = resolve(self.filename, urdf)
        if path.stat().st_size > MAX_MESH_BYTES:
            raise DescriptionError(
                f"the mesh {str(path)!r} is larger than the limit of {MAX_MESH_BYTES >> 20} MiB"
            )
        return path


@dataclass(frozen=True, eq=False)
class Triangles:
    """A mesh in memory, as an obstacle has it."""

    vertices: Array  # N×3, scaled
    faces: NDArray[np.int64]  # M×3, of rows of `vertices`
    file: Mesh | None = None  # that it was read from


Geometry = Box | Sphere | Cylinder | Capsule | Mesh | Triangles


@dataclass(frozen=True, eq=False)
class Shape:
    link: str
    pose: Array  # T_link_shape; all but meshes are centred on it
    geometry: Geometry
    color: tuple[float, ...] | None = None  # RGBA from 0 to 1


def collision_shapes(description: Description) -> list[Shape]:
    """Every <collision>. Raises if one cannot be read, since its link would go unchecked."""
    return [
        _shape(link, element)
        for link in description.element.findall("link")
        for element in link.findall("collision")
    ]


def visual_shapes(description: Description) -> list[Shape]:
    """Every <visual> that can be read."""
    palette: dict[str, Element] = {}
    for path in ("material", "link/visual/material"):
        for material in description.element.findall(path):
            if (name := material.get("name")) and (color := material.find("color")) is not None:
                palette.setdefault(name, color)
    shapes = []
    for link in description.element.findall("link"):
        for element in link.findall("visual"):
            with suppress(DescriptionError):
                shapes.append(_shape(link, element, _color(element.find("material"), palette)))
    return shapes


def _shape(link: Element, element: Element, color: tuple[float, ...] | None = None) -> Shape:
    name = link.attrib["name"]
    owner = f"link {name!r}"
    geometry = element.find("geometry/*")
    if geometry is None:
        raise DescriptionError(f"{owner}: a <{element.tag}> has no shape in a <geometry>")
    return Shape(name, _pose(element.find("origin"), owner), _geometry(geometry, owner), color)


def _pose(origin: Element | None, owner: str) -> Array:
    xyz = numbers(origin, "xyz", "0 0 0", owner)
    if origin is None or "quat_xyzw" not in origin.attrib:
        return pose_from_rpy(xyz, numbers(origin, "rpy", "0 0 0", owner))
    quaternion = numbers(origin, "quat_xyzw", "0 0 0 1", owner)
    if "rpy" in origin.attrib or not any(quaternion):
        raise DescriptionError(f"{owner}: <origin> needs either rpy or a non-zero quat_xyzw")
    return pose_from_quaternion(xyz, quaternion)


def _geometry(element: Element, owner: str) -> Geometry:
    def given(attribute: str) -> str:
        if not (text := element.get(attribute, "").strip()):
            raise DescriptionError(f"{owner}: <{element.tag}> has no {attribute}")
        return text

    def lengths(attribute: str, count: int = 1) -> list[float]:
        text, values = given(attribute), numbers(element, attribute, "0 " * count, owner)
        if min(values) < 0:
            raise DescriptionError(f'{owner}: <{element.tag} {attribute}="{text:.80}"> is negative')
        return values

    match element.tag.rpartition(":")[2]:  # Drake writes <drake:capsule>
        case "box":
            return Box(tuple(lengths("size", 3)))
        case "sphere":
            return Sphere(*lengths("radius"))
        case "cylinder":
            return Cylinder(*lengths("radius"), *lengths("length"))
        case "capsule":
            return Capsule(*lengths("radius"), *lengths("length"))
        case "mesh":
            return Mesh(given("filename"), tuple(numbers(element, "scale", "1 1 1", owner)))
    kinds = ("box", "sphere", "cylinder", "capsule", "mesh")
    raise DescriptionError(f"{owner}: {unknown('geometry', element.tag, kinds)}")


def _color(material: Element | None, palette: dict[str, Element]) -> tuple[float, ...] | None:
    if material is None:
        return None
    color = material.find("color")
    if color is None:
        color = palette.get(material.get("name", ""))
    if color is not None:
        with suppress(DescriptionError):
            return tuple(min(max(v, 0.0), 1.0) for v in numbers(color, "rgba", "1 1 1 1", ""))
    return None
