"""Reading a user's file, however it was saved."""

import codecs
import re
from pathlib import Path

from ik_node.errors import DescriptionError

MAX_BYTES = 16 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")


def read_text(path: Path) -> str:
    """The text of a file in any common encoding, with Unix line ends."""
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except RecursionError:  # a RuntimeError, but no fault of this file
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DescriptionError(f"cannot read {str(path)[:200]!r}: {reason}") from None
    if len(data) > MAX_BYTES:
        raise DescriptionError(f"{str(path)!r} is larger than the limit of {MAX_BYTES >> 20} MiB")
    return _decode(data).replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if 0 in data[:2]:
        encodings.append("utf-16-be" if data[0] == 0 else "utf-16-le")
    # Editors change the encoding and keep the declaration, so UTF-8 is tried first.
    encodings.append("utf-8")
    if (declared := _DECLARED.match(data[:200])) and not declared[1].lower().startswith(b"utf"):
        encodings.append(declared[1].decode())
    for encoding in [*encodings, "cp1252"]:
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return data.decode("latin-1")
