"""Reading an SRDF, its virtual joint, and the pairs of links that it exempts from collision checks.

`semantics` interprets the rest of it.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from ik_node.errors import DescriptionError, listing
from ik_node.model.joint import MOBILE_KINDS
from ik_node.model.macros import expand_xacro, is_xacro
from ik_node.model.markup import is_xml_text, parse_xml
from ik_node.model.text import read_text
from ik_node.model.tree import Tree

LinkPairs = set[frozenset[str]]


@dataclass(frozen=True)
class VirtualJoint:
    """The joint between the root link and a frame outside the description."""

    name: str
    frame: str
    kind: str  # fixed, planar or floating

    @classmethod
    def of(cls, element: Element) -> "VirtualJoint":
        """Read a <virtual_joint>. As in MoveIt, a type that is not known means fixed."""
        kind = required(element, "type").lower()
        return cls(
            name=required(element, "name"),
            frame=required(element, "parent_frame").lstrip("/"),
            kind=kind if kind in MOBILE_KINDS else "fixed",
        )

    @property
    def fixed(self) -> bool:
        return self.kind == "fixed"


def virtual_joint(srdf: Element, tree: Tree) -> VirtualJoint | None:
    """The first virtual joint that carries the root link, if there is one."""
    for element in srdf.findall("virtual_joint"):
        if tree.find(required(element, "child_link")) == tree.root:
            return VirtualJoint.of(element)
    return None


def mobile_virtual_joint(srdf: Element, tree: Tree) -> VirtualJoint | None:
    """The planar or floating virtual joint. Raises DescriptionError if it is not at the root."""
    if virtual := virtual_joint(srdf, tree):
        return None if virtual.fixed else virtual
    for element in srdf.findall("virtual_joint"):
        if not (virtual := VirtualJoint.of(element)).fixed:
            raise DescriptionError(
                f"the child_link of virtual joint {virtual.name!r} must be the root link "
                f"{tree.root!r}, not {element.get('child_link')!r}"
            )
    return None


def read_srdf(source: str | os.PathLike[str], mappings: Mapping[str, str] | None = None) -> Element:
    """Read a file, or XML text. Only a path ending in `.xacro` is expanded, with `mappings`."""
    if isinstance(source, str) and is_xml_text(source):
        return parse_srdf(source)
    if not isinstance(source, str | os.PathLike):
        raise DescriptionError(f"an SRDF is a path or XML text, not {source!r:.80}")
    path = Path(source)
    if is_xacro(path):
        return parse_srdf(expand_xacro(path, mappings or {}).text)
    return parse_srdf(read_text(path))


def parse_srdf(text: str) -> Element:
    """Parse XML text. It is never taken for a path or expanded, so it may come from anywhere."""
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


def required(element: Element, attribute: str) -> str:
    """The text of an attribute that an SRDF element must have. Raises DescriptionError."""
    text = element.get(attribute, "").strip()
    if not text:
        raise DescriptionError(f"a <{element.tag}> in the SRDF lacks its {attribute}")
    return text


def disabled_pairs(srdf: Element, tree: Tree) -> LinkPairs:
    """The pairs of links that are not checked, as MoveIt reads them.

    Links that the robot lacks are ignored. If it lacks all of them, DescriptionError is raised.
    """
    defaults = _attributes(srdf, "disable_default_collisions", "link")
    enabled = _attributes(srdf, "enable_collisions", "link1", "link2")
    disabled = _attributes(srdf, "disable_collisions", "link1", "link2")
    named = sorted({name for entry in defaults + enabled + disabled for name in entry})
    if named and not any(map(tree.find, named)):
        raise DescriptionError(f"the SRDF is of another robot: it names {listing(named)}")

    def link_pairs(pairs: Iterable[tuple[str, ...]]) -> LinkPairs:
        return {frozenset(tree.find(name) or name for name in pair) for pair in pairs}

    by_default = ((link, other) for (link,) in defaults for other in tree.links)
    return (link_pairs(by_default) - link_pairs(enabled)) | link_pairs(disabled)


def _attributes(srdf: Element, tag: str, *names: str) -> list[tuple[str, ...]]:
    """The values of these attributes, for each element with this tag."""
    return [tuple(required(element, name) for name in names) for element in srdf.findall(tag)]
