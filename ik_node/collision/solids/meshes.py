"""Building the solid for an obstacle's mesh, only once, and in another process if it is large."""

import hashlib
import os
from collections.abc import Callable, Hashable, Sized
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from ik_node.collision.solids.solids import (
    MAX_LENGTH,
    Solid,
    Surface,
    load_mesh,
    surface_solid,
)
from ik_node.collision.solids.worker import in_own_process
from ik_node.errors import IKError, RequestError
from ik_node.model.poses import checked_array
from ik_node.model.resources import resolve

MAX_TRIANGLES = 100_000
MAX_FILE_BYTES = 32 * 2**20

# Up to these sizes, a mesh holds the GIL for 20 ms. A larger one is built in a separate process.
_FEW_TRIANGLES = 5000
_FEW_BYTES = 256 * 2**10

# The solids that some scene still holds, so that adding a mesh again builds nothing.
_in_use: WeakValueDictionary[Hashable, Solid] = WeakValueDictionary()


class _Stamp(NamedTuple):
    """It changes whenever a file is written or replaced."""

    inode: int
    size: int
    changed_ns: int

    @classmethod
    def of(cls, path: Path) -> "_Stamp":
        stat = path.stat()
        return cls(inode=stat.st_ino, size=stat.st_size, changed_ns=stat.st_ctime_ns)


@dataclass(frozen=True)
class FileVersion:
    """A mesh file as it was at one time, and the scale at which it is used."""

    uri: str  # `package://` or `file://`
    scale: tuple[float, ...]
    path: Path
    stamp: _Stamp

    def is_current(self) -> bool:
        """Whether reading the file now would give the same mesh."""
        try:
            return _Stamp.of(self.path) == self.stamp
        except OSError:
            return False

    def is_named(self, name: str) -> bool:
        """Whether this path or URI means the file, which need not exist any more."""
        bare = name.removeprefix("file://")
        spellings = (os.path.abspath(bare), os.path.abspath(unquote(bare)))
        return name == self.uri or os.path.abspath(self.path) in spellings


def find_file(name: str, scale: tuple[float, ...], urdf: Path | None) -> FileVersion:
    """Find a mesh file. `package://` is also looked up around `urdf`. Raises IKError."""
    if not name:
        raise RequestError("it names no mesh file")
    path = resolve(name if "://" in name else os.path.abspath(name), urdf).absolute()
    try:
        stamp = _Stamp.of(path)
    except OSError as error:  # it was deleted just now
        raise RequestError(f"cannot read the mesh {str(path)!r}: {error.strerror}") from None
    if stamp.size > MAX_FILE_BYTES:
        raise RequestError(
            f"the mesh {str(path)!r} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"
        )
    uri = name if name.startswith("package://") else path.as_uri()
    return FileVersion(uri=uri, scale=scale, path=path, stamp=stamp)


def from_file(file: FileVersion) -> Solid:
    """The solid for a mesh file. Raises RequestError."""
    is_large = file.stamp.size > _FEW_BYTES
    return _built_once(_Job(key=file, is_large=is_large, build=partial(_read, file)))


def from_surface(surface: Surface) -> Solid:
    """The solid for triangles whose vertex numbers are valid. Raises RequestError."""
    key = tuple(hashlib.sha256(array.tobytes()).digest() for array in surface)
    is_large = len(surface.faces) > _FEW_TRIANGLES
    return _built_once(_Job(key=key, is_large=is_large, build=partial(_build, surface)))


def checked_surface(vertices: ArrayLike, faces: ArrayLike) -> Surface:
    """Check a user's vertices and faces. Raises RequestError."""
    _check_rows(faces, MAX_TRIANGLES, "faces")
    _check_rows(vertices, 3 * MAX_TRIANGLES, "vertices")
    points = checked_array(vertices, (3,), "its vertices", or_rows=True).reshape(-1, 3)
    corners = checked_array(faces, (3,), "its faces", or_rows=True).reshape(-1, 3)
    invalid = (corners % 1 != 0) | (corners < 0) | (corners >= len(points))
    if invalid.any():
        raise RequestError(
            f"its faces must number its vertices from 0 to {len(points) - 1}, "
            f"but hold {corners[invalid][0]:g}"
        )
    return Surface(points, corners.astype(np.int64))


@dataclass(frozen=True)
class _Job:
    key: Hashable  # equal for equal meshes
    is_large: bool
    build: Callable[[], Solid] = field(compare=False)

    def solid_or_refusal(self) -> Solid | str:
        try:
            return self.build()
        except IKError as error:
            return str(error)


def _built_once(job: _Job) -> Solid:
    solid = _in_use.get(job.key)
    if solid is None:
        outcome = _run(job)
        if isinstance(outcome, str):
            raise RequestError(outcome)
        solid = _in_use[job.key] = outcome
    return solid


@lru_cache(maxsize=4)
def _run(job: _Job) -> Solid | str:
    """Cached, because a marker that is refused may come again many times a second."""
    return in_own_process(job.solid_or_refusal) if job.is_large else job.solid_or_refusal()


def _check_rows(rows: ArrayLike, limit: int, what: str) -> None:
    if not isinstance(rows, Sized) or getattr(rows, "ndim", 2) == 0:
        raise RequestError(f"its {what} must be rows of three numbers, not {rows!r:.80}")
    _check_count(len(rows), limit, what)


def _check_count(count: int, limit: int, what: str) -> None:
    if not count:
        raise RequestError(f"its mesh is empty: it has no {what}")
    if count > limit:
        raise RequestError(f"its {count:,} {what} are past the limit of {limit:,}")


def _read(file: FileVersion) -> Solid:
    surface = load_mesh(file.path, np.array(file.scale))
    _check_count(len(surface.faces), MAX_TRIANGLES, "triangles")
    return _build(surface)


def _build(surface: Surface) -> Solid:
    """Drop the triangles that have no area, merge equal vertices, and build the solid."""
    corners = surface.vertices[surface.faces]
    if not np.abs(corners).max() < MAX_LENGTH:
        raise RequestError(f"its mesh reaches further than {MAX_LENGTH:g} m; check its scale")
    a, b, c = corners.swapaxes(0, 1)
    corners = corners[np.linalg.norm(np.cross(b - a, c - a), axis=1) > 1e-18]
    if not len(corners):
        raise RequestError("its mesh is empty: none of its triangles has an area")
    vertices, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    return surface_solid(Surface(vertices, numbers.reshape(-1, 3)))
