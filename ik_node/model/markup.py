"""Parsing XML as leniently as ROS's own parser does. No entity is ever expanded or fetched."""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ik_node.errors import DescriptionError
from ik_node.model.files import MAX_BYTES

MAX_DEPTH = 100
MAX_ELEMENTS = 500_000

# An unclosed construct runs to the end of the text, which keeps the scan linear.
_IGNORED = re.compile(
    r"<!--.*?(?:-->|\Z)"
    r"|<\?.*?(?:\?>|\Z)"
    r"|<!\[CDATA\[.*?(?:\]\]>|\Z)"
    r"|(?P<doctype><!DOCTYPE[^\[>]*(?:\[.*?(?:\]\s*>|\Z)|>|\Z))",
    re.DOTALL,
)
_DECLARED_ENTITY = re.compile(r"<!ENTITY\s+([\w.:-]+)")
_USED_ENTITY = re.compile(r"&([\w.:-]+);")
_STRAY_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)")
_MUJOCO = re.compile(r"\ufeff?\s*<mujoco[\s/>]")
_BLANK = "\x00\x1a \t\r\n"


def is_markup(text: str) -> bool:
    """Whether the text begins as XML does, which may be with a byte order mark."""
    return text.removeprefix("\ufeff").lstrip(_BLANK).startswith("<")


def is_xml_text(source: str) -> bool:
    """Whether a string that may be either a path or XML text is meant as the text."""
    return is_markup(source) or "\n" in source or not source


def is_mjcf(text: str) -> bool:
    """Whether the top element is <mujoco>."""
    return _MUJOCO.match(_IGNORED.sub("", text)) is not None


def plain_xml(text: str) -> str:
    """Remove comments and declarations, and escape stray ampersands. Line numbers are kept."""
    if len(text) > MAX_BYTES:
        raise DescriptionError(f"the XML is larger than the limit of {MAX_BYTES >> 20} MiB")
    entities: set[str] = set()

    def line_breaks(match: re.Match[str]) -> str:
        entities.update(_DECLARED_ENTITY.findall(match["doctype"] or ""))
        return "\n" * match[0].count("\n")

    text = _IGNORED.sub(line_breaks, text).rstrip(_BLANK)
    if entities and (used := entities.intersection(_USED_ENTITY.findall(text))):
        raise DescriptionError(
            f"the XML entity &{min(used)}; is never expanded; write its value out instead"
        )
    return _STRAY_AMPERSAND.sub("&amp;", text)


def parse_xml(text: str) -> Element:
    """Parse the elements and attributes. A namespace prefix is treated as part of the name."""
    builder = TreeBuilder()
    depth = 0
    count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth += 1
        count += 1
        if depth > MAX_DEPTH:
            raise DescriptionError(f"the XML is nested deeper than the limit of {MAX_DEPTH}")
        if count > MAX_ELEMENTS:
            raise DescriptionError(f"the XML has more than the limit of {MAX_ELEMENTS} elements")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_doctype(*_: object) -> None:
        raise DescriptionError("the XML has a malformed DOCTYPE; remove it")

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.StartDoctypeDeclHandler = refuse_doctype
    if not is_markup(text):
        found = f"it starts with {text.strip()[:40]!r}" if text.strip(_BLANK) else "it is empty"
        raise DescriptionError(f"the text is not XML: {found}")
    try:
        parser.Parse(plain_xml(text), True)
    except (expat.ExpatError, UnicodeError) as error:
        raise DescriptionError(f"the XML is malformed: {error}") from None
    return builder.close()
