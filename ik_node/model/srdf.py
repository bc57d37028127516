"""The pairs of links that an SRDF exempts from checking."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element

from ik_node.errors import DescriptionError, listing
from ik_node.model.macros import expand_xacro, is_xacro
from ik_node.model.markup import is_markup, parse_xml
from ik_node.model.text import read_text
from ik_node.model.tree import Tree

LinkPairs = set[frozenset[str]]


def read_srdf(source: str | os.PathLike[str], mappings: Mapping[str, str] | None = None) -> Element:
    """Read a path, or the XML text. Only a path ending in `.xacro` is expanded, with `mappings`."""
    if isinstance(source, str) and (is_markup(source) or "\n" in source or not source):
        return parse_srdf(source)
    if not isinstance(source, str | os.PathLike):
        raise DescriptionError(f"an SRDF is a path or XML text, not {source!r:.80}")
    path = Path(source)
    return parse_srdf(
        expand_xacro(path, mappings or {}).text if is_xacro(path) else read_text(path)
    )


def parse_srdf(text: str) -> Element:
    try:
        srdf = parse_xml(text)
    except DescriptionError as error:
        raise DescriptionError(f"cannot read the SRDF: {error}") from None
    if srdf.tag != "robot":
        raise DescriptionError(f"the top element is <{srdf.tag}>, and an SRDF's is <robot>")
    if srdf.find("link") is not None:
        raise DescriptionError("the SRDF has <link> elements of its own; is it the URDF?")
    if any(child.tag.startswith("xacro:") for child in srdf):
        raise DescriptionError("the SRDF is xacro, which is expanded only from a path in .xacro")
    return srdf


def disabled_pairs(srdf: Element, tree: Tree) -> LinkPairs:
    """The disabled pairs, as MoveIt reads them. Unknown links are ignored, unless all are."""
    defaults = _entries(srdf, "disable_default_collisions", "link")
    enabled = _entries(srdf, "enable_collisions", "link1", "link2")
    disabled = _entries(srdf, "disable_collisions", "link1", "link2")
    named = sorted({name for entry in defaults + enabled + disabled for name in entry})
    if named and not any(map(tree.find, named)):
        raise DescriptionError(f"the SRDF is of another robot: it names {listing(named)}")

    def known(pairs: Iterable[tuple[str, ...]]) -> LinkPairs:
        return {frozenset(tree.find(name) or name for name in pair) for pair in pairs}

    by_default = ((link, other) for (link,) in defaults for other in tree.links)
    return (known(by_default) - known(enabled)) | known(disabled)


def _entries(srdf: Element, tag: str, *attributes: str) -> list[tuple[str, ...]]:
    entries = [tuple(e.get(name, "").strip() for name in attributes) for e in srdf.findall(tag)]
    if not all(map(all, entries)):
        raise DescriptionError(f"a <{tag}> in the SRDF lacks {' or '.join(attributes)}")
    return entries
