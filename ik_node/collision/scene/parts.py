"""Turning a robot's own collision shapes into bodies."""

from collections.abc import Iterator
from contextlib import contextmanager

from ik_node.cause import Cause
from ik_node.collision.scene.body import Body, make_body
from ik_node.collision.scene.proportions import check_proportions
from ik_node.collision.shapes.geometry import Geometry, Shape
from ik_node.collision.shapes.urdf_shapes import collision_shapes
from ik_node.collision.solids.solids import Solid
from ik_node.errors import DescriptionError, NoShapes, UnusableShapes
from ik_node.model.description import Description

MAX_SHAPES = 2000  # the number of pairs grows with its square
MAX_TOTAL_MESH_BYTES = 256 * 2**20


def read_parts(description: Description) -> list[Body]:
    """Make a body for each <collision>. Raises UnusableShapes or NoShapes."""
    try:
        parts = _read(description)
        check_proportions(description.tree, parts)
    except DescriptionError as error:
        raise UnusableShapes(str(error), error.cause) from None
    if all(part.is_fixed for part in parts):
        raise NoShapes("no moving link has a <collision> shape, so there is nothing to check")
    return parts


def _read(description: Description) -> list[Body]:
    shapes = collision_shapes(description)
    _check_size(shapes, description)
    solids: dict[Geometry, Solid] = {}  # equal shapes share one
    for shape in shapes:
        if shape.geometry not in solids:
            with _naming_link(shape):
                solids[shape.geometry] = shape.geometry.solid(description.path)
    return [make_body(description.tree, each.link, each, solids[each.geometry]) for each in shapes]


def _check_size(shapes: list[Shape], description: Description) -> None:
    """Check the limits before any mesh is read. A file that is used at two scales counts twice."""
    if len(shapes) > MAX_SHAPES:
        raise DescriptionError(
            f"{len(shapes):,} <collision> shapes are past the limit of {MAX_SHAPES:,}"
        )
    sizes = {}
    for shape in shapes:
        if shape.geometry not in sizes:
            with _naming_link(shape):
                sizes[shape.geometry] = shape.geometry.file_size(description.path)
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
        cause = Cause(bodies=(shape.link,))
        raise DescriptionError(f"link {shape.link!r}: {error}", cause) from None
