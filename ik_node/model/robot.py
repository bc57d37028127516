"""A robot, read from its description."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import DescriptionError, listing, unknown
from ik_node.model.chain import Chain
from ik_node.model.joint import Joint
from ik_node.model.macros import Expansion, Mappings, checked_mappings, expand_xacro, is_xacro
from ik_node.model.markup import is_markup, parse_xml
from ik_node.model.poses import checked_pose
from ik_node.model.soft_limits import within_soft_limits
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
    mappings: Mapping[str, str] = field(default_factory=dict)  # for the SRDF's xacro too
    arguments: tuple[str, ...] = ()  # the names that its own xacro asked for

    def with_joints(self, joints: Mapping[str, Joint]) -> "Description":
        return replace(self, tree=Tree(self.tree.links, joints))

    def with_soft_limits(self) -> "Description":
        return self.with_joints(within_soft_limits(self.element, self.tree.joints))

    def unused_mappings(self) -> list[str]:
        """A warning for each. xacro ignores a misspelt argument, and describes another arm."""
        return [
            f"the description has {unknown('xacro argument', name, self.arguments)}"
            for name in self.mappings
            if name not in self.arguments
        ]


class Robot:
    """A tree of links and joints, from which chains are taken. Make one with `from_urdf`."""

    def __init__(self, description: Description) -> None:
        self._description = description

    @classmethod
    def from_urdf(
        cls,
        source: str | os.PathLike[str],
        *,
        mappings: Mappings | None = None,
        soft_limits: bool = True,
    ) -> "Robot":
        """Read a path, or the XML text. Only a path ending in `.xacro` is expanded.

        `mappings` are xacro's arguments, also for the SRDF of a scene of this robot.
        Each joint is narrowed to its <safety_controller>, unless `soft_limits` is false.
        """
        description = _read(source, checked_mappings(mappings))
        return cls(description.with_soft_limits() if soft_limits else description)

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


def _read(source: str | os.PathLike[str], mappings: Mapping[str, str]) -> Description:
    if isinstance(source, str) and (is_markup(source) or "\n" in source or not source):
        return parse_description(source, mappings)
    if not isinstance(source, str | os.PathLike):
        raise DescriptionError(f"a description is a path or XML text, not {source!r:.80}")
    path = Path(source)
    read = expand_xacro(path, mappings) if is_xacro(path) else Expansion(read_text(path))
    description = parse_description(read.text, mappings)
    return replace(description, path=path.expanduser().absolute(), arguments=read.arguments)


def parse_description(text: str, mappings: Mapping[str, str] | None = None) -> Description:
    """Read URDF text. It is never taken for a path or expanded, so it may come from anywhere."""
    element = parse_xml(text)
    macros = any(child.tag.startswith("xacro:") for child in element)
    try:
        return Description(text, None, element, Tree(*read_tree(element)), mappings or {})
    except DescriptionError as error:
        if macros or "${" in str(error) or "$(" in str(error):
            hint = "this looks like xacro, which is expanded only from a path ending in .xacro"
            raise DescriptionError(f"{error} ({hint})") from None
        raise
