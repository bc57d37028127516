"""A robot, read from its description."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cause import Cause
from ik_node.errors import DescriptionError, listing, unknown
from ik_node.model.chain import Chain
from ik_node.model.joint import Joint
from ik_node.model.macros import Expansion, Mappings, checked_mappings, expand_xacro, is_xacro
from ik_node.model.markup import is_xml_text, parse_xml
from ik_node.model.poses import checked_pose
from ik_node.model.soft_limits import within_soft_limits
from ik_node.model.text import read_text
from ik_node.model.tree import Tree
from ik_node.model.urdf import read_tree


@dataclass(frozen=True, eq=False)
class Description:
    """All that was read from a URDF. The package uses this; users see the narrower `Robot`."""

    text: str  # the URDF, with any xacro expanded
    path: Path | None  # its file, around which meshes are looked up
    element: Element
    tree: Tree
    mappings: Mapping[str, str] = field(default_factory=dict)  # xacro arguments, also for the SRDF
    arguments: tuple[str, ...] = ()  # the names of the arguments that its xacro declared or read

    def with_joints(self, joints: Mapping[str, Joint]) -> "Description":
        return replace(self, tree=Tree(self.tree.links, joints))

    def with_soft_limits(self) -> "Description":
        return self.with_joints(within_soft_limits(self.element, self.tree.joints))

    def unused_mappings(self) -> list[str]:
        """A warning for each argument that xacro ignored. A misspelt one gives the wrong arm."""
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
        """Read a robot description.

        Args:
            source: The path of a URDF, or its XML text. Only a path that ends in `.xacro` is
                expanded by xacro.
            mappings: xacro's arguments. They also apply to the SRDF of this robot's scenes.
            soft_limits: Whether to narrow each joint's range to its <safety_controller>.

        Returns:
            The robot.

        Raises:
            DescriptionError: The description cannot be read, or is not a valid URDF.
            RequestError: `mappings` does not map names to texts or numbers.
        """
        description = _read(source, checked_mappings(mappings))
        return cls(description.with_soft_limits() if soft_limits else description)

    @property
    def name(self) -> str:
        """The name in the description's <robot> element."""
        return self._description.element.get("name", "")

    @property
    def link_names(self) -> tuple[str, ...]:
        """The names of all links, the root first."""
        return tuple(self._description.tree.links)

    def chain(
        self, base: str | None = None, tip: str | None = None, tool: ArrayLike | None = None
    ) -> Chain:
        """Take the serial chain between two links.

        Args:
            base: The link in which poses are expressed; by default the root. It may be any link
                that is fixed to an ancestor of the tip.
            tip: The last link. It may be left out if the robot has only one tip below the base.
            tool: The 4×4 pose of the tool point in the tip link; by default the link's origin.

        Returns:
            The chain, of at most 200 moving joints.

        Raises:
            DescriptionError: A link is unknown, the tip is ambiguous, or the joints between the
                links do not form a usable chain.
            RequestError: `tool` is not a pose.
        """
        tree = self._description.tree
        base = tree.root if base is None else tree.link(base)
        if tip is None:
            tip = _only_tip(tree, base)
        T_tip_tool = np.eye(4) if tool is None else checked_pose(tool, "tool")
        return Chain(tree, base, tree.link(tip), T_tip_tool)


def description_of(robot: Robot) -> Description:
    return robot._description


def _only_tip(tree: Tree, base: str) -> str:
    tips = tree.tips(base)
    if not tips:
        raise DescriptionError(f"no joint moves below link {base!r}", Cause(bodies=(base,)))
    if len(tips) > 1:
        message = f"the tip link is ambiguous; choose from {listing(tips)}"
        raise DescriptionError(message, Cause(bodies=tuple(tips)))
    return tips[0]


def _read(source: str | os.PathLike[str], mappings: Mapping[str, str]) -> Description:
    if isinstance(source, str) and is_xml_text(source):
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
    try:
        tree = Tree(*read_tree(element))
    except DescriptionError as error:
        if _looks_like_xacro(element):
            hint = "this looks like xacro, which is expanded only from a path ending in .xacro"
            raise DescriptionError(f"{error} ({hint})", error.cause) from None
        raise
    return Description(text=text, path=None, element=element, tree=tree, mappings=mappings or {})


def _looks_like_xacro(robot: Element) -> bool:
    """Whether it has macros, or substitutions in its links' names or in its joints."""
    if any(child.tag.startswith("xacro:") for child in robot):
        return True
    elements = [*robot.findall("link"), *robot.findall("joint"), *robot.findall("joint/*")]
    return any("${" in text or "$(" in text for each in elements for text in each.attrib.values())
