"""A robot's own collision shapes, as bodies."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from ik_node.collision.check.broad import PARENT
from ik_node.collision.scene.body import Body
from ik_node.collision.scene.proportions import check_proportions
from ik_node.collision.scene.skeleton import Skeleton
from ik_node.collision.solids.solids import solid_of
from ik_node.errors import DescriptionError, NoShapes, UnusableShapes
from ik_node.model.robot import Description
from ik_node.model.shapes import MAX_TOTAL_MESH_BYTES, Mesh, Shape, collision_shapes

MAX_SHAPES = 2000  # the pairs among them grow with its square


def read_parts(description: Description, skeleton: Skeleton) -> list[Body]:
    """Raises UnusableShapes or NoShapes."""
    try:
        parts = _read(description, skeleton)
        check_proportions(description.tree, parts)
    except DescriptionError as error:
        raise UnusableShapes(str(error)) from None
    if not any(part.row[PARENT] for part in parts):
        raise NoShapes("no moving link has a <collision> shape, so there is nothing to check")
    return parts


def _read(description: Description, skeleton: Skeleton) -> list[Body]:
    shapes = collision_shapes(description)
    _check_size(shapes, description)
    load = cache(solid_of)
    parts = []
    for shape in shapes:
        with _naming_link(shape):
            parts.append(skeleton.body(shape.link, shape, load(shape.geometry, description.path)))
    return parts


def _check_size(shapes: list[Shape], description: Description) -> None:
    """Before any mesh is read. One that is used at two scales is read twice."""
    if len(shapes) > MAX_SHAPES:
        raise DescriptionError(
            f"{len(shapes):,} <collision> shapes are past the limit of {MAX_SHAPES:,}"
        )
    sizes = {}
    for shape in shapes:
        if isinstance(mesh := shape.geometry, Mesh) and mesh not in sizes:
            with _naming_link(shape):
                sizes[mesh] = mesh.file(description.path).stat().st_size
    if sum(sizes.values()) > MAX_TOTAL_MESH_BYTES:
        raise DescriptionError(
            f"the collision meshes are larger than the limit of {MAX_TOTAL_MESH_BYTES >> 20} MiB "
            "in all; use coarser ones"
        )


@contextmanager
def _naming_link(shape: Shape) -> Iterator[None]:
    try:
        yield
    except DescriptionError as error:
        raise DescriptionError(f"link {shape.link!r}: {error}") from None
