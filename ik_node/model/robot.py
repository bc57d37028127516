"""A robot, read from its description."""

import os
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import DescriptionError, listing
from ik_node.model.chain import Chain
from ik_node.model.macros import expand_xacro
from ik_node.model.markup import is_markup, parse_xml
from ik_node.model.poses import checked_pose
from ik_node.model.text import read_text
from ik_node.model.tree import Tree
from ik_node.model.urdf import read_tree


@dataclass(frozen=True, eq=False)
class Description:
    """All that is known of a robot. The package works on this; users get the narrower Robot."""

    text: str  # the URDF, with any xacro expanded
    path: Path | None  # where it came from, which helps to find meshes
    element: Element
    tree: Tree


class Robot:
    """A tree of links and joints, from which chains are taken. Make one with `from_urdf`."""

    def __init__(self, description: Description) -> None:
        self._description = description

    @classmethod
    def from_urdf(cls, source: str | os.PathLike[str]) -> "Robot":
        """Read a path, or the XML text. Only a path ending in `.xacro` is expanded."""
        if isinstance(source, str) and (is_markup(source) or "\n" in source or not source):
            return cls(parse_description(source))
        if not isinstance(source, str | os.PathLike):
            raise DescriptionError(f"a description is a path or XML text, not {source!r:.80}")
        path = Path(source)
        text = expand_xacro(path) if path.suffix.lower() == ".xacro" else read_text(path)
        return cls(parse_description(text, path.expanduser().absolute()))

    @property
    def name(self) -> str:
        return self._description.element.get("name", "")

    @property
    def link_names(self) -> tuple[str, ...]:
        """Every link, the root first."""
        return tuple(self._description.tree.links)

    def chain(
        self, base: str | None = None, tip: str | None = None, tool: ArrayLike | None = None
    ) -> Chain:
        """The chain from `base` to `tip`; `tool` is the 4×4 pose of the tool point in the tip.

        The base defaults to the root, and may be any link fixed to an ancestor of the tip.
        The tip may be left out where there is only one.
        """
        tree = self._description.tree
        base = tree.root if base is None else tree.link(base)
        if tip is None:
            tips = tree.tips(base)
            if not tips:
                raise DescriptionError(f"no joint moves below link {base!r}")
            if len(tips) > 1:
                raise DescriptionError(f"the tip link is ambiguous; choose from {listing(tips)}")
            tip = tips[0]
        T_tip_tool = np.eye(4) if tool is None else checked_pose(tool, "tool")
        return Chain(tree, base, tree.link(tip), T_tip_tool)


def description_of(robot: Robot) -> Description:
    return robot._description


def parse_description(text: str, path: Path | None = None) -> Description:
    """Read URDF text. It is never taken for a path or expanded, so it may come from anywhere."""
    element = parse_xml(text)
    macros = any(child.tag.startswith("xacro:") for child in element)
    try:
        return Description(text, path, element, Tree(*read_tree(element)))
    except DescriptionError as error:
        if macros or "${" in str(error) or "$(" in str(error):
            hint = "this looks like xacro, which is expanded only from a path ending in .xacro"
            raise DescriptionError(f"{error} ({hint})") from None
        raise
