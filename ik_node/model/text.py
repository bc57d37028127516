"""Reading a user's file as text. chardet finds the encoding."""

import io
from dataclasses import dataclass
from pathlib import Path

import chardet

from ik_node.errors import DescriptionError
from ik_node.model.files import MAX_BYTES, read_bytes

_UNICODE = (
    *("ascii", "utf-8", "utf-8-sig"),
    *("utf-16", "utf-16-le", "utf-16-be"),
    *("utf-32", "utf-32-le", "utf-32-be"),
)
# What Windows saves in Western Europe, Japan and China. With more to choose from, chardet misreads
# short Western tables: `[°]` is also valid Big5, `µm` a Korean syllable, and `è` a Cyrillic letter.
_CODE_PAGES = ("cp1252", "cp932", "gb18030")


@dataclass(frozen=True)
class TextFile:
    name: str  # without its folder
    text: str  # with Unix line ends
    encoding: str

    @property
    def is_guessed(self) -> bool:
        """Whether characters other than ASCII may be wrong: a file does not name its code page."""
        return self.encoding.lower() not in _UNICODE


def read_text_file(path: Path) -> TextFile:
    """Read a file's text, and detect its encoding. Raises DescriptionError."""
    return decode_text(read_bytes(path), path)


def decode_text(data: bytes, path: Path) -> TextFile:
    """As `read_text_file`, for a file whose bytes are at hand. `path` only names it."""
    encoding = chardet.detect(
        data,
        max_bytes=MAX_BYTES,
        include_encodings=_UNICODE + _CODE_PAGES,
        no_match_encoding=None,
    )["encoding"]
    advice = "save it as plain text in UTF-8, and a workbook as CSV"
    if encoding is None:
        raise DescriptionError(f"{str(path)!r} is not text in a known encoding; {advice}")
    try:
        return TextFile(path.name, io.TextIOWrapper(io.BytesIO(data), encoding).read(), encoding)
    except UnicodeError:
        raise DescriptionError(f"{str(path)!r} is damaged {encoding} text; {advice}") from None


def read_text(path: Path) -> str:
    """Read a file's text, with Unix line ends. Raises DescriptionError."""
    return read_text_file(path).text
