"""The form of a shape that the collision checks use. They know nothing else of a shape."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ik_node.collision.check.pieces import Piece
from ik_node.collision.solids.mesh_files import read_mesh_file
from ik_node.collision.solids.tree import convex_tree, triangle_tree
from ik_node.errors import DescriptionError
from ik_node.model.poses import Array
from ik_node.simd.memory import flatten

MAX_LENGTH = 1e4  # m; up to here, distances are accurate to a micrometre

# A mesh counts as convex if its faces must move out by less than this fraction of its volume.
_CONVEX_LINK = 1e-3
_CONVEX_OBSTACLE = 1e-6  # even a small pocket in an obstacle may matter
_MOST_CONVEX_FACES = 5000  # a finer mesh is quicker to check as a tree of triangles
_FACES_AT_ONCE = 64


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
        tree: Its convex pieces, in the form of `check/pieces`.
        centre: The centre of its axis-aligned bounding box.
        half: The half lengths of that box.
        surface: The triangles, if it was built from them as an obstacle is.
    """

    tree: Array
    centre: Array
    half: Array
    surface: Surface | None = None


def primitive_solid(outline: RoundedBox) -> Solid:
    half, disc, ball = outline
    origin = np.zeros(3)
    tree = flatten(Piece(centre=origin, half=np.array(half), disc=disc, ball=ball))
    return Solid(tree=tree, centre=origin, half=np.add(half, (disc, disc, 0.0)) + ball)


def file_solid(path: Path, scale: Array) -> Solid:
    """The solid for a link's mesh file. Raises DescriptionError."""
    return _mesh_solid(load_mesh(path, scale), _CONVEX_LINK, keeps_surface=False)


def surface_solid(surface: Surface) -> Solid:
    """The solid for triangles that share their vertices. A closed surface is filled."""
    return _mesh_solid(surface, _CONVEX_OBSTACLE, keeps_surface=True)


def load_mesh(path: Path, scale: Array) -> Surface:
    """Read a file. Raises DescriptionError."""
    mesh = read_mesh_file(path, scale)
    vertices = np.array(mesh.vertices()).reshape(-1, 3) if mesh.num_tris else np.zeros((1, 3))
    size = np.ptp(vertices, axis=0)
    if not (size.max() > 1e-9 and np.abs(vertices).max() < MAX_LENGTH):
        raise DescriptionError(
            f"the mesh {str(path)!r} measures {size} m; check the file and its scale"
        )
    faces = map(mesh.tri_indices, range(mesh.num_tris))
    numbers = np.fromiter((face[i] for face in faces for i in range(3)), np.int64)
    return Surface(vertices, numbers.reshape(-1, 3))


def _mesh_solid(surface: Surface, tolerance: float, keeps_surface: bool) -> Solid:
    triangles = np.array(surface.vertices[surface.faces], dtype=np.float64)
    if _is_convex(surface, tolerance):
        tree = convex_tree(surface.vertices[np.unique(surface.faces)])
    else:
        tree = triangle_tree(triangles)
    low = triangles.min(axis=(0, 1))
    high = triangles.max(axis=(0, 1))
    return Solid(
        tree=tree,
        centre=(high + low) / 2,
        half=(high - low) / 2,
        surface=surface if keeps_surface else None,
    )


def _is_convex(surface: Surface, tolerance: float) -> bool:
    """Whether it is closed, and each face has all the vertices behind it."""
    if len(surface.faces) > _MOST_CONVEX_FACES or not _is_closed(surface):
        return False
    vertices = surface.vertices - surface.vertices.mean(axis=0)
    a, b, c = vertices[surface.faces.T]
    normals = np.cross(b - a, c - a)  # each as long as twice its face's area
    volumes = (normals * a).sum(axis=1)  # six times that between the face and the origin
    outward = np.sign(volumes.sum())
    allowed = tolerance * abs(volumes.sum())
    for first in range(0, len(normals), _FACES_AT_ONCE):
        faces = slice(first, first + _FACES_AT_ONCE)
        furthest = (outward * normals[faces] @ vertices.T).max(axis=1)
        allowed -= (furthest - outward * volumes[faces]).sum()
        if allowed <= 0:
            return False
    return True


def _is_closed(surface: Surface) -> bool:
    """Whether each edge occurs equally often in both directions."""
    starts = surface.faces.ravel()
    ends = np.roll(surface.faces, 1, axis=1).ravel()
    count = len(surface.vertices)
    return np.array_equal(np.sort(starts * count + ends), np.sort(ends * count + starts))
