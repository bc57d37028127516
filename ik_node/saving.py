"""Atomic file writes: the file gets all of its new contents, or keeps the old ones."""

import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from ik_node.errors import RequestError


def is_stream(path: Path) -> bool:
    """Whether the path is a pipe or a device, which is written directly and never replaced."""
    if str(path.parent) in ("/dev", "/dev/fd"):  # /dev/stdout may be a link to a regular file
        return True
    return os.path.exists(path) and not path.is_file()


def save(path: Path, write: Callable[[Path], object]) -> None:
    """Write a file so that an error or an interruption leaves the old one as it was.

    Args:
        path: The file. A symbolic link is followed, and a file that exists keeps its permissions.
        write: Writes the contents to the path that it is given, which has the same suffix.

    Raises:
        RequestError: If the file cannot be written.
    """
    try:
        if is_stream(path):
            write(path)
            return
        target = path.resolve()
        with tempfile.TemporaryDirectory(prefix=".ik_node_", dir=target.parent) as folder:
            draft = Path(folder, path.name)
            write(draft)
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise RequestError(f"cannot write {str(path)!r}: {error.strerror}") from None
