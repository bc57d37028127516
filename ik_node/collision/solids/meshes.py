"""An obstacle's mesh, from a file or from arrays."""

import hashlib
import os
from collections.abc import Callable, Hashable, Sized
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from urllib.parse import unquote
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from ik_node.collision.check.broad import Indices
from ik_node.collision.solids.solids import MAX_LENGTH, Solid, load_mesh, solid_of
from ik_node.collision.solids.worker import in_own_process
from ik_node.errors import IKError, RequestError
from ik_node.model.poses import Array, checked_array
from ik_node.model.resources import resolve
from ik_node.model.shapes import Geometry, Mesh, Triangles

MAX_TRIANGLES, MAX_FILE_BYTES = 100_000, 32 * 2**20

# Up to these sizes coal holds the GIL for 20 ms. Past them, a process of its own does the work.
_FEW_TRIANGLES, _FEW_BYTES = 5000, 256 * 2**10

Source = str | os.PathLike[str] | tuple[ArrayLike, ArrayLike]
Built = tuple[Triangles, Solid]

# The meshes that some scene still holds, so that adding one again, or moving it, builds nothing.
_triangles: WeakValueDictionary[Hashable, Triangles] = WeakValueDictionary()
_solids: WeakValueDictionary[Hashable, Solid] = WeakValueDictionary()
# The file that each was read from, and the `_version` that it had.
_files: WeakKeyDictionary[Triangles, tuple[Path, Hashable]] = WeakKeyDictionary()


def mesh_of(source: Source, scale: Array, urdf: Path | None) -> Built:
    """`package://` is also looked up around `urdf`. Raises IKError."""
    if isinstance(source, str | os.PathLike):
        return _from_file(os.fsdecode(source), scale, urdf)
    if not isinstance(source, tuple | list) or len(source) != 2:
        raise RequestError(f"a mesh is a file or (vertices, faces), not {source!r:.80}")
    vertices, faces = _checked_arrays(*source)
    return from_arrays(vertices * scale, faces)


def from_arrays(vertices: Array, faces: Indices) -> Built:
    key = tuple(hashlib.sha256(array.tobytes()).digest() for array in (vertices, faces))
    return _once(key, partial(_build, vertices, faces), len(faces) > _FEW_TRIANGLES)


def file_is_unchanged(mesh: Triangles) -> bool:
    """Whether the file that the mesh was read from would still give the same mesh."""
    if mesh not in _files:
        return False
    path, version = _files[mesh]
    try:
        return _version(path.stat()) == version
    except OSError:
        return False


def is_gone_file(geometry: Geometry, name: str, scale: Array) -> bool:
    """Whether this is the mesh that was read from that file, and the file no longer exists."""
    if not isinstance(geometry, Triangles) or geometry.file is None or geometry not in _files:
        return False
    path, _ = _files[geometry]
    if os.path.isfile(path) or geometry.file.scale != tuple(scale.tolist()):
        return False
    bare = name.removeprefix("file://")
    spellings = (os.path.abspath(bare), os.path.abspath(unquote(bare)))
    return name == geometry.file.filename or os.path.abspath(path) in spellings


def _version(stat: os.stat_result) -> Hashable:
    return stat.st_ino, stat.st_size, stat.st_ctime_ns


def _from_file(name: str, scale: Array, urdf: Path | None) -> Built:
    if not name:
        raise RequestError("it names no mesh file")
    path = resolve(name if "://" in name else os.path.abspath(name), urdf).absolute()
    try:
        stat = path.stat()
    except OSError as error:  # it has gone just now
        raise RequestError(f"cannot read the mesh {str(path)!r}: {error.strerror}") from None
    if stat.st_size > MAX_FILE_BYTES:
        raise RequestError(
            f"the mesh {str(path)!r} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"
        )
    file = Mesh(name if name.startswith("package://") else path.as_uri(), tuple(scale.tolist()))
    key = file, path, _version(stat)
    triangles, solid = _once(key, partial(_read, path, file), stat.st_size > _FEW_BYTES)
    _files[triangles] = path, _version(stat)
    return triangles, solid


def _once(key: Hashable, build: Callable[[], Built], large: bool) -> Built:
    triangles, solid = _triangles.get(key), _solids.get(key)
    if triangles is None or solid is None:
        outcome = _outcome(_Build(key, large, build))
        if isinstance(outcome, str):
            raise RequestError(outcome)
        _triangles[key], _solids[key] = triangles, solid = outcome
    return triangles, solid


@dataclass(frozen=True)
class _Build:
    key: Hashable
    large: bool
    run: Callable[[], Built] = field(compare=False)

    def attempt(self) -> Built | str:
        try:
            return self.run()
        except IKError as error:
            return str(error)


@lru_cache(maxsize=4)
def _outcome(build: _Build) -> Built | str:
    """A marker that is refused may come many times a second, and must not be read each time."""
    return in_own_process(build.attempt) if build.large else build.attempt()


def _checked_arrays(vertices: ArrayLike, faces: ArrayLike) -> tuple[Array, Indices]:
    for what, rows, most in (("faces", faces, 1), ("vertices", vertices, 3)):
        if not isinstance(rows, Sized) or getattr(rows, "ndim", 2) == 0:
            raise RequestError(f"its {what} must be rows of three numbers, not {rows!r:.80}")
        _check_count(len(rows), most * MAX_TRIANGLES, what)
    points = checked_array(vertices, (3,), "its vertices", or_rows=True).reshape(-1, 3)
    corners = checked_array(faces, (3,), "its faces", or_rows=True).reshape(-1, 3)
    if (bad := (corners % 1 != 0) | (corners < 0) | (corners >= len(points))).any():
        raise RequestError(
            f"its faces must number its vertices from 0 to {len(points) - 1}, "
            f"but hold {corners[bad][0]:g}"
        )
    return points, corners.astype(np.int64)


def _check_count(count: int, most: int, what: str) -> None:
    if not count:
        raise RequestError(f"its mesh is empty: it has no {what}")
    if count > most:
        raise RequestError(f"its {count:,} {what} are past the limit of {most:,}")


def _read(path: Path, file: Mesh) -> Built:
    mesh, vertices = load_mesh(path, np.array(file.scale))
    _check_count(mesh.num_tris, MAX_TRIANGLES, "triangles")
    faces = [(f[0], f[1], f[2]) for f in map(mesh.tri_indices, range(mesh.num_tris))]
    return _build(vertices, np.array(faces), file)


def _build(vertices: Array, faces: Indices, file: Mesh | None = None) -> Built:
    """Without the faces that have no area, and with each vertex once."""
    corners = vertices[faces]
    if not np.abs(corners).max() < MAX_LENGTH:
        raise RequestError(f"its mesh reaches further than {MAX_LENGTH:g} m; check its scale")
    a, b, c = corners.swapaxes(0, 1)
    corners = corners[np.linalg.norm(np.cross(b - a, c - a), axis=1) > 1e-18]
    if not len(corners):
        raise RequestError("its mesh is empty: none of its triangles has an area")
    vertices, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    triangles = Triangles(vertices, numbers.reshape(-1, 3), file)
    return triangles, solid_of(triangles)
