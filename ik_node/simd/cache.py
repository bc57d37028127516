"""Where compiled kernels are kept, and a checksum against their damage."""

import fcntl
import functools
import hashlib
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numba

from ik_node.simd.lanes import WIDTH


@contextmanager
def checked_folder(kernel: str) -> Iterator[str]:
    """A folder for numba's cache of one kernel, emptied unless it is as it was last left.

    numba runs whatever it finds there: a file that a power cut has damaged raises, or crashes the
    process. Without a cache, the folder is "".
    """
    if (root := _root()) is None:
        yield ""
        return
    folder = _folder(root, kernel)
    with (root / f"{folder.name}.sha256").open("a+b", buffering=0) as seal:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.lockf(seal, fcntl.LOCK_EX)
        seal.seek(0)
        if (sealed := seal.read(65)) != _checksum(folder):
            shutil.rmtree(folder, ignore_errors=True)
        yield str(folder)
        if (checksum := _checksum(folder)) != sealed:
            with suppress(OSError):  # then the next start compiles again
                seal.truncate(0)
                seal.write(checksum)


class FolderLocator:
    """Tells numba to keep a kernel directly in the folder that `checked_folder` gave.

    numba's own locators name a subfolder after the source's path, and test that it is writable. A
    cache could then be neither moved nor read-only.
    """

    def __init__(self, folder: str) -> None:
        self._folder = folder

    @classmethod
    def from_function(cls, function: object, source_file: str) -> "FolderLocator":
        return cls(numba.config.CACHE_DIR)

    def get_cache_path(self) -> str:
        return self._folder

    def ensure_cache_path(self) -> None:
        os.makedirs(self._folder, exist_ok=True)

    def get_source_stamp(self) -> None:
        """The folder's name has the checksum of the sources already."""

    def get_disambiguator(self) -> str:
        return "kernel"


def is_cached(kernel: str) -> bool:
    return (root := _root()) is not None and _folder(root, kernel).exists()


def warn_uncached(folder: object, error: OSError) -> None:
    warnings.warn(
        f"cannot cache the compiled solver in {folder} ({error.strerror}), so every start "
        "compiles it; set NUMBA_CACHE_DIR to a writable folder",
        stacklevel=1,
    )


@functools.cache
def _root() -> Path | None:
    """A folder named after the sources that any kernel may call. numba itself misses a change in
    a callee's file."""
    digest = _sources("simd", "model", "solver")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "ik_node", f"{digest}-{WIDTH}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        warn_uncached(folder, error)
        return None
    return folder


def _folder(root: Path, kernel: str) -> Path:
    """Also named after the sources of the kernel's own layer."""
    return root / f"{kernel}-{_sources(kernel.split('.')[1])}"


@functools.cache
def _sources(*layers: str) -> str:
    package = Path(__file__).parents[1]
    return _digest(file for layer in layers for file in package.glob(f"{layer}/**/*.py"))[:16]


def _checksum(folder: Path) -> bytes:
    return _digest(file for file in folder.rglob("*") if file.is_file()).encode()


def _digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in sorted(files):
        digest.update(file.read_bytes())
    return digest.hexdigest()
