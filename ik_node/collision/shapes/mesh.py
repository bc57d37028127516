"""A mesh. It is given as a file or as a list of triangles, and an obstacle holds it loaded."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from ik_node.collision.shapes.dimensions import checked_scale, urdf_attribute
from ik_node.collision.shapes.drawing import Drawing, Figure
from ik_node.collision.shapes.geometry import Geometry, ParameterKeys
from ik_node.collision.solids import meshes
from ik_node.collision.solids.meshes import FileVersion
from ik_node.collision.solids.solids import Solid, Surface, file_solid
from ik_node.errors import DescriptionError, IKError, RequestError
from ik_node.model.poses import Array, checked_array
from ik_node.model.resources import resolve
from ik_node.model.urdf import numbers

MAX_MESH_BYTES = 64 * 2**20  # of one of the robot's files; as STL, 1.3 million triangles

Source = str | os.PathLike[str] | tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True)
class Mesh(Geometry):
    """A mesh file that has not been read."""

    filename: str  # as written
    scale: tuple[float, ...]  # along x, y and z; in a URDF, a negative factor mirrors

    kind = "mesh"
    figure = Figure.MESH_RESOURCE
    is_file = True

    def solid(self, urdf: Path | None) -> Solid:
        return file_solid(resolve(self.filename, urdf), np.array(self.scale))

    def drawing(self) -> Drawing:
        return Drawing(Figure.MESH_RESOURCE, scale=self.scale, filename=self.filename)

    @classmethod
    def from_drawing(cls, drawing: Drawing) -> "Mesh":
        return cls(drawing.filename, drawing.scale)

    @classmethod
    def from_urdf(cls, element: Element, owner: str) -> "Mesh":
        filename = urdf_attribute(element, "filename", owner)
        return cls(filename, tuple(numbers(element, "scale", "1 1 1", owner)))

    @classmethod
    def parameter_keys(cls, given: Collection[str]) -> ParameterKeys:
        if "file" not in given and ("vertices" in given or "faces" in given):
            return ParameterKeys(required=("vertices", "faces"), optional=("scale",))
        return ParameterKeys(required=("file",), optional=("scale",))

    @classmethod
    def from_parameters(cls, name: str, values: Mapping[str, Any]) -> Geometry:
        scale = values.get("scale", 1.0)
        if "file" in values:
            return mesh_geometry(name, values["file"], scale)
        vertices = _rows_of_three(values["vertices"], "vertices")
        faces = _rows_of_three(values["faces"], "faces")
        return mesh_geometry(name, (vertices, faces), scale)

    def as_obstacle(self, name: str, urdf: Path | None) -> "LoadedMesh":
        scale = checked_scale(self.scale, name)
        with _naming_obstacle(name):
            file = meshes.find_file(self.filename, scale, urdf)
            return LoadedMesh(meshes.from_file(file), file)

    def file_size(self, urdf: Path | None) -> int:
        """Raises DescriptionError if the file is missing, or too large."""
        path = resolve(self.filename, urdf)
        size = path.stat().st_size
        if size > MAX_MESH_BYTES:
            raise DescriptionError(
                f"the mesh {str(path)!r} is larger than the limit of {MAX_MESH_BYTES >> 20} MiB"
            )
        return size

    def label(self) -> str:
        return f"the mesh {self.filename[:300]!r}"


@dataclass(frozen=True, eq=False)
class TriangleList(Geometry):
    """Vertices and faces that have not been checked."""

    vertices: Any  # N×3
    faces: Any  # M×3 row numbers in `vertices`
    scale: tuple[float, ...]

    kind = "mesh"
    figure = Figure.TRIANGLE_LIST

    def solid(self, urdf: Path | None) -> Solid:
        vertices, faces = meshes.checked_surface(self.vertices, self.faces)
        return meshes.from_surface(Surface(vertices * self.scale, faces))

    def drawing(self) -> Drawing:
        return Drawing(Figure.TRIANGLE_LIST, self.scale, vertices=self.vertices, faces=self.faces)

    @classmethod
    def from_drawing(cls, drawing: Drawing) -> "TriangleList":
        return cls(drawing.vertices, drawing.faces, drawing.scale)

    def as_obstacle(self, name: str, urdf: Path | None) -> "LoadedMesh":
        checked_scale(self.scale, name)
        with _naming_obstacle(name):
            return LoadedMesh(self.solid(urdf), file=None)


@dataclass(frozen=True)
class LoadedMesh(Geometry):
    """An obstacle's mesh in memory. It no longer depends on its file."""

    built: Solid
    file: FileVersion | None  # that it was read from

    kind = "mesh"

    @property
    def surface(self) -> Surface:
        assert self.built.surface is not None
        return self.built.surface

    def solid(self, urdf: Path | None) -> Solid:
        return self.built

    def drawing(self) -> Drawing:
        if self.file:
            return Drawing(Figure.MESH_RESOURCE, self.file.scale, self.file.uri)
        vertices, faces = self.surface
        return Drawing(Figure.TRIANGLE_LIST, vertices=vertices, faces=faces)

    def parameters(self) -> dict[str, Any]:
        if self.file and self.file.is_current():
            return {"file": self.file.uri, "scale": list(self.file.scale)}
        # As text, because the time that ROS takes to read a list grows with its length squared.
        return {
            "vertices": " ".join(map(str, self.surface.vertices.ravel().tolist())),
            "faces": " ".join(map(str, self.surface.faces.ravel().tolist())),
        }

    def as_obstacle(self, name: str, urdf: Path | None) -> "LoadedMesh":
        return self


def mesh_geometry(name: str, source: Source, scale: ArrayLike) -> Mesh | TriangleList:
    """The geometry for the arguments of `Scene.add_mesh`. Raises RequestError."""
    factors = checked_scale(scale, name)
    if isinstance(source, str | os.PathLike):
        return Mesh(os.fsdecode(source), factors)
    if not isinstance(source, tuple | list) or len(source) != 2:
        raise RequestError(
            f"obstacle {name!r}: a mesh is a file or (vertices, faces), not {source!r:.80}"
        )
    vertices, faces = source
    return TriangleList(vertices, faces, factors)


def replaces_deleted_file(loaded: Geometry, wanted: Geometry) -> bool:
    """Whether `loaded` was read from the file that `wanted` names, which no longer exists."""
    if not (isinstance(loaded, LoadedMesh) and loaded.file and isinstance(wanted, Mesh)):
        return False
    file = loaded.file
    same_mesh = file.scale == wanted.scale and file.is_named(wanted.filename)
    return same_mesh and not os.path.isfile(file.path)


def listed_triangles(geometry: Geometry) -> int:
    """The number of triangles in an obstacle's mesh, if it came from a list. Otherwise 0."""
    if isinstance(geometry, LoadedMesh) and geometry.file is None:
        return len(geometry.surface.faces)
    return 0


@contextmanager
def _naming_obstacle(name: str) -> Iterator[None]:
    try:
        yield
    except IKError as error:
        raise RequestError(f"obstacle {name!r}: {error}") from None


def _rows_of_three(text: object, key: str) -> Array:
    if not isinstance(text, str) or len(text.split()) % 3:
        raise RequestError(f"its {key} must be a text with three numbers for each")
    words = text.split()
    return checked_array(words, (len(words),), f"its {key}").reshape(-1, 3)
