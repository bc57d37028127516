"""All that is read from a robot's description, and reading it from a URDF."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ik_node.caching import cached_property
from ik_node.cause import Cause
from ik_node.errors import DescriptionError, unknown
from ik_node.model import compound
from ik_node.model.frames import Indices
from ik_node.model.inertia import Inertia, read_inertias
from ik_node.model.joint import Joint
from ik_node.model.markup import parse_xml
from ik_node.model.poses import Array
from ik_node.model.soft_limits import within_soft_limits
from ik_node.model.srdf import VirtualJoint
from ik_node.model.tree import Tree
from ik_node.model.urdf import read_tree


class Triangles(NamedTuple):
    vertices: Array  # N×3
    faces: Indices  # M×3 row numbers in `vertices`


@dataclass(frozen=True, eq=False)
class Description:
    """All that was read from a file. The package uses this; users see the narrower `Robot`."""

    text: str  # the URDF, with any xacro expanded
    path: Path | None  # its file, around which meshes are looked up
    element: Element
    tree: Tree
    mappings: Mapping[str, str] = field(default_factory=dict)  # xacro arguments, also for the SRDF
    arguments: tuple[str, ...] = ()  # the names of the arguments that its xacro declared or read
    # From an MJCF file, for which `text` and `element` are a translation.
    meshes: Mapping[str, Triangles] = field(default_factory=dict)  # by the `filename` of a <mesh>
    may_touch: frozenset[frozenset[str]] = frozenset()  # pairs of links

    @cached_property
    def inertias(self) -> dict[str, Inertia]:
        """The inertia of each link that has a mass. Raises DescriptionError for a bad number."""
        return read_inertias(self.element)

    def with_joints(self, joints: Mapping[str, Joint]) -> "Description":
        return replace(self, tree=Tree(self.tree.links, joints))

    def with_soft_limits(self) -> "Description":
        return self.with_joints(within_soft_limits(self.element, self.tree.joints))

    def with_virtual_joint(self, virtual: VirtualJoint) -> "Description":
        """Make the joint's frame the new root. Raises DescriptionError if a name is taken."""
        tree = self.tree
        if tree.find(virtual.frame):
            message = f"the robot has a link {virtual.frame!r}; give the base's frame another name"
            raise DescriptionError(message, Cause(bodies=(virtual.frame,)))
        if virtual.name in tree.joints or virtual.name in tree.compounds:
            message = f"the robot has a joint {virtual.name!r}; give the base's joint another name"
            raise DescriptionError(message, Cause(joint=virtual.name))
        joint = compound.compound_joint(
            virtual.name, virtual.kind, parent=virtual.frame, child=tree.root, origin=np.eye(4)
        )
        mounted = Tree([virtual.frame, *tree.links], {joint.name: joint} | tree.joints)
        return replace(self, tree=compound.expanded(mounted))

    def with_base_held(self) -> "Description":
        """The robot as the node drives it: its planar and floating joints have no variables."""
        return replace(self, tree=compound.collapsed(self.tree))

    def with_base_free(self) -> "Description":
        """The reverse of `with_base_held`."""
        return replace(self, tree=compound.expanded(self.tree))

    def unused_mappings(self) -> list[str]:
        """A warning for each argument that xacro ignored. A misspelt one gives the wrong arm."""
        return [
            f"the description has {unknown('xacro argument', name, self.arguments)}"
            for name in self.mappings
            if name not in self.arguments
        ]


def parse_description(text: str, mappings: Mapping[str, str] | None = None) -> Description:
    """Read URDF text. It is never taken for a path or expanded, so it may come from anywhere."""
    element = parse_xml(text)
    if element.tag == "mujoco":
        raise DescriptionError("this is MJCF, which `Robot.from_mjcf` and `urdf_file` take")
    try:
        tree = compound.expanded(Tree(*read_tree(element)))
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
