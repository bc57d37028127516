"""The folders that hold compiled kernels, each with a checksum that reveals damage.

numba runs whatever it finds in its cache. A file that a power cut has damaged would raise an
error, or crash the process.
"""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numba


def cache_folder(name: str) -> Path:
    """The folder for the kernel with this name. It need not exist."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home, "ik_node", "kernels", name)


def is_intact(folder: Path) -> bool:
    """Whether the folder holds a complete kernel, unchanged since it was compiled."""
    try:
        return _checksum_file(folder).read_bytes() == _checksum(folder)
    except OSError:
        return False


@contextmanager
def checked(folder: Path) -> Iterator[None]:
    """Make the folder safe for numba to use: either intact or empty.

    An intact folder is only read, so a full cache may be read-only. Otherwise other processes
    wait while this one compiles, and the new files get their checksum at the end.

    Raises:
        OSError: The kernel must be compiled, and the cache cannot be written.
    """
    if is_intact(folder):
        yield
        return
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_name(f"{folder.name}.lock").open("ab") as lock:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.lockf(lock, fcntl.LOCK_EX)
        if is_intact(folder):  # another process has just compiled it
            yield
            return
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        yield
        with suppress(OSError):  # then the next start compiles again
            _checksum_file(folder).write_bytes(_checksum(folder))


class FolderLocator:
    """Tells numba to keep a kernel directly in the folder that `numba.config.CACHE_DIR` names.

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
        """Do nothing, since `checked` has made the folder."""

    def get_source_stamp(self) -> None:
        """Give no stamp, since the folder's name has the kernel's fingerprint."""

    def get_disambiguator(self) -> str:
        return "kernel"


def _checksum_file(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.sha256")


def _checksum(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(folder.iterdir()):
        digest.update(file.read_bytes())
    return digest.hexdigest().encode()
