"""Reads a mesh file as parts that each have one colour."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from numpy.typing import NDArray

from ik_node.collision.shapes.drawing import Drawing
from ik_node.errors import DescriptionError
from ik_node.model.poses import Array
from ik_node.model.resources import resolve

Color = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Part:
    vertices: Array
    faces: NDArray[np.int64]
    color: Color | None


def read_parts(mesh: Drawing, urdf: Path | None) -> list[Part]:
    """Read a mesh, scaled and in metres. Raises DescriptionError if it cannot be read."""
    path = resolve(mesh.filename, urdf)
    try:
        scene = trimesh.load_scene(path)
        parts = []
        for node in scene.graph.nodes_geometry:
            T, name = scene.graph[node]
            part = scene.geometry[name]
            if isinstance(part, trimesh.Trimesh):
                vertices = trimesh.transform_points(part.vertices, T) * _metres(part) * mesh.scale
                parts.append(Part(vertices, np.asarray(part.faces), _color(part.visual)))
    except Exception as error:  # each format's reader fails in its own way
        raise DescriptionError(f"cannot read {str(path)!r}: {error}") from None
    if not parts:
        raise DescriptionError(f"{str(path)!r} holds no triangles")
    return parts


def _metres(part: trimesh.Trimesh) -> float:
    """The length of the file's unit, which only COLLADA states."""
    return float(trimesh.units.unit_conversion(part.units, "meters")) if part.units else 1.0


def _color(visual: Any) -> Color | None:
    """The material's colour, or the mean colour of its texture."""
    material = getattr(visual, "material", None)
    if material is None:
        return None
    image = getattr(material, "baseColorTexture", None)
    if image is None:
        rgba = material.main_color
    else:
        rgba = image.convert("RGB").resize((1, 1)).getpixel((0, 0))
    return int(rgba[0]), int(rgba[1]), int(rgba[2])
