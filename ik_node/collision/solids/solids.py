"""Shapes in the form that coal takes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import coal
import numpy as np

from ik_node.collision.solids.hull import convex_hull
from ik_node.collision.solids.mesh_files import read_mesh_file
from ik_node.errors import DescriptionError
from ik_node.model.poses import Array
from ik_node.model.shapes import Box, Capsule, Cylinder, Geometry, Mesh, Sphere, Triangles

MAX_LENGTH = 1e4  # m; coal's distances are good to a micrometre up to here

_CONVEX = 1e-3  # a mesh this close to its hull in volume is taken for its hull
_QUITE_CONVEX = 1e-6  # the same for an obstacle, whose smallest pocket may matter


@dataclass(frozen=True, eq=False)
class Solid:
    hull: Any  # convex, and encloses the shape
    mesh: Any  # the surface, or None where the hull is the shape itself
    point: Array  # some point of the shape
    box: Array  # the centre and half lengths of a box around it, along its own axes


def solid_of(geometry: Geometry, urdf: Path | None = None) -> Solid:
    match geometry:
        case Box(size):
            return _primitive(coal.Box(*size), *(length / 2 for length in size))
        case Sphere(r):
            return _primitive(coal.Sphere(r), r, r, r)
        case Cylinder(r, length):
            return _primitive(coal.Cylinder(r, length), r, r, length / 2)
        case Capsule(r, length):
            return _primitive(coal.Capsule(r, length), r, r, length / 2 + r)
        case Mesh(_, scale):
            return _mesh(geometry.file(urdf), np.array(scale))
        case Triangles():
            return _surface(geometry)


def _primitive(shape: Any, *half_lengths: float) -> Solid:
    return Solid(shape, None, np.zeros(3), np.array([0, 0, 0, *half_lengths], dtype=np.float64))


def load_mesh(path: Path, scale: Array) -> tuple[Any, Array]:
    """A file as coal reads it, and its vertices."""
    mesh = read_mesh_file(path, scale)
    vertices = np.array(mesh.vertices()).reshape(-1, 3) if mesh.num_tris else np.zeros((1, 3))
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    if not ((high - low).max() > 1e-9 and np.abs(vertices).max() < MAX_LENGTH):
        raise DescriptionError(
            f"the mesh {str(path)!r} measures {high - low} m; check the file and its scale"
        )
    return mesh, vertices


def _mesh(path: Path, scale: Array) -> Solid:
    return _with_hull(*load_mesh(path, scale), _CONVEX)


def _surface(triangles: Triangles) -> Solid:
    vertices, faces, mesh = triangles.vertices, triangles.faces, coal.BVHModelOBBRSS()
    mesh.beginModel(len(faces), len(vertices))
    mesh.addVertices(vertices)
    mesh.addTriangles(faces)
    mesh.endModel()
    # An open bin can have the volume of its hull. In a closed mesh, each edge is passed both ways.
    starts, ends, count = faces.ravel(), np.roll(faces, 1, axis=1).ravel(), len(vertices)
    closed = np.array_equal(np.sort(starts * count + ends), np.sort(ends * count + starts))
    return _with_hull(mesh, vertices, _QUITE_CONVEX if closed else 0.0)


def _with_hull(mesh: Any, vertices: Array, tolerance: float) -> Solid:
    hull, low, high = convex_hull(vertices), vertices.min(axis=0), vertices.max(axis=0)
    volume = hull.computeVolume()
    convex = abs(abs(mesh.computeVolume()) - volume) < tolerance * volume
    box = np.concatenate([(high + low) / 2, (high - low) / 2])
    return Solid(hull, None if convex else mesh, vertices[0].copy(), box)
