"""The form of a shape that the collision checks use. They know nothing else of a shape."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import coal
import numpy as np
from numpy.typing import NDArray

from ik_node.collision.solids.hull import convex_hull
from ik_node.collision.solids.mesh_files import read_mesh_file
from ik_node.errors import DescriptionError
from ik_node.model.poses import Array

MAX_LENGTH = 1e4  # m; up to here, coal's distances are accurate to a micrometre

# A mesh counts as convex if its volume differs from its hull's by less than this fraction.
_CONVEX_LINK = 1e-3
_CONVEX_OBSTACLE = 1e-6  # even a small pocket in an obstacle may matter


class RoundedBox(NamedTuple):
    """A box about the origin, swept by a disc in the xy plane and then by a ball.

    That is exactly a box, a sphere, a cylinder or a capsule.
    """

    half: tuple[float, float, float] = (0.0, 0.0, 0.0)  # the half lengths of the box
    disc: float = 0.0  # radius
    ball: float = 0.0  # radius


class Surface(NamedTuple):
    vertices: Array  # N×3
    faces: NDArray[np.int64]  # M×3 row numbers in `vertices`


@dataclass(frozen=True, eq=False)
class Solid:
    """A shape in its own frame.

    Attributes:
        hull: A convex coal shape that encloses it.
        mesh: Its surface as coal's mesh, or None if the hull is the shape itself.
        point: Any point of the shape.
        centre: The centre of its axis-aligned bounding box.
        half: The half lengths of that box.
        outline: For a primitive, what the compiled check tests in place of the hull.
        surface: The triangles, if it was built from them.
    """

    hull: Any
    mesh: Any
    point: Array
    centre: Array
    half: Array
    outline: RoundedBox | None = None
    surface: Surface | None = None


def primitive_solid(primitive: Any, outline: RoundedBox) -> Solid:
    """The solid for a convex coal shape that contains its origin. `outline` must enclose it."""
    half = np.add(outline.half, (outline.disc, outline.disc, 0.0)) + outline.ball
    origin = np.zeros(3)
    return Solid(hull=primitive, mesh=None, point=origin, centre=origin, half=half, outline=outline)


def file_solid(path: Path, scale: Array) -> Solid:
    """The solid for a link's mesh file. Raises DescriptionError."""
    mesh, vertices = load_mesh(path, scale)
    return _mesh_solid(mesh, vertices, _CONVEX_LINK)


def surface_solid(surface: Surface) -> Solid:
    """The solid for triangles that share their vertices. A closed surface is filled."""
    vertices, faces = surface
    mesh = coal.BVHModelOBBRSS()
    mesh.beginModel(len(faces), len(vertices))
    mesh.addVertices(vertices)
    mesh.addTriangles(faces)
    mesh.endModel()
    # An open bin can have the volume of its hull, so only a closed mesh may count as convex.
    tolerance = _CONVEX_OBSTACLE if _is_closed(surface) else 0.0
    return _mesh_solid(mesh, vertices, tolerance, surface)


def load_mesh(path: Path, scale: Array) -> tuple[Any, Array]:
    """Read a file, and return coal's mesh and its N×3 vertices. Raises DescriptionError."""
    mesh = read_mesh_file(path, scale)
    vertices = np.array(mesh.vertices()).reshape(-1, 3) if mesh.num_tris else np.zeros((1, 3))
    size = np.ptp(vertices, axis=0)
    if not (size.max() > 1e-9 and np.abs(vertices).max() < MAX_LENGTH):
        raise DescriptionError(
            f"the mesh {str(path)!r} measures {size} m; check the file and its scale"
        )
    return mesh, vertices


def triangles_of(mesh: Any) -> NDArray[np.int64]:
    """The M×3 vertex numbers of a coal mesh."""
    faces = map(mesh.tri_indices, range(mesh.num_tris))
    return np.fromiter((face[i] for face in faces for i in range(3)), np.int64).reshape(-1, 3)


def _is_closed(surface: Surface) -> bool:
    """Whether each edge occurs equally often in both directions."""
    starts = surface.faces.ravel()
    ends = np.roll(surface.faces, 1, axis=1).ravel()
    count = len(surface.vertices)
    return np.array_equal(np.sort(starts * count + ends), np.sort(ends * count + starts))


def _mesh_solid(
    mesh: Any, vertices: Array, tolerance: float, surface: Surface | None = None
) -> Solid:
    hull = convex_hull(vertices)
    volume = hull.computeVolume()
    is_convex = abs(abs(mesh.computeVolume()) - volume) < tolerance * volume
    low = vertices.min(axis=0)
    high = vertices.max(axis=0)
    return Solid(
        hull=hull,
        mesh=None if is_convex else mesh,
        point=vertices[0].copy(),
        centre=(high + low) / 2,
        half=(high - low) / 2,
        surface=surface,
    )
