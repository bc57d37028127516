"""Reading the bytes of a user's file. Launch files import this, so it needs no other package."""

from pathlib import Path

from ik_node.errors import DescriptionError

MAX_BYTES = 16 * 2**20


def read_bytes(path: Path) -> bytes:
    """Read a whole file. Raises DescriptionError if it cannot be read, or is too large."""
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except RecursionError:  # it is a RuntimeError, but this file did not cause it
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DescriptionError(f"cannot read {str(path)[:200]!r}: {reason}") from None
    if len(data) > MAX_BYTES:
        raise DescriptionError(f"{str(path)!r} is larger than the limit of {MAX_BYTES >> 20} MiB")
    return data
