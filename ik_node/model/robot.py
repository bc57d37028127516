"""A robot, read from its description."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from ik_node.caching import cached_property
from ik_node.cause import Cause
from ik_node.errors import DescriptionError, RequestError, listing, unknown
from ik_node.model import compound
from ik_node.model.chain import Chain
from ik_node.model.inertia import Inertia, read_inertias
from ik_node.model.joint import Joint
from ik_node.model.macros import Expansion, Mappings, checked_mappings, expand_xacro, is_xacro
from ik_node.model.markup import is_xml_text, parse_xml
from ik_node.model.poses import Array, checked_array, checked_pose
from ik_node.model.soft_limits import within_soft_limits
from ik_node.model.srdf import VirtualJoint, read_srdf, virtual_joint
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
        srdf: str | os.PathLike[str] | None = None,
    ) -> "Robot":
        """Read a robot description.

        Args:
            source: The path of a URDF, or its XML text. Only a path that ends in `.xacro` is
                expanded by xacro.
            mappings: xacro's arguments. They also apply to the SRDF of this robot's scenes.
            soft_limits: Whether to narrow each joint's range to its <safety_controller>.
            srdf: An SRDF's path or XML text. If it has a planar or floating virtual joint, the
                robot is put on that joint, as by `with_base`.

        Returns:
            The robot.

        Raises:
            DescriptionError: The description cannot be read, or is not a valid URDF.
            RequestError: `mappings` does not map names to texts or numbers.
        """
        description = _read(source, checked_mappings(mappings))
        if soft_limits:
            description = description.with_soft_limits()
        if srdf is not None:
            virtual = virtual_joint(read_srdf(srdf, description.mappings), description.tree)
            if virtual and not virtual.fixed:
                description = description.with_virtual_joint(virtual)
        return cls(description)

    def with_base(self, kind: str, *, joint: str = "base", frame: str = "world") -> "Robot":
        """Put the robot on a mobile base.

        Args:
            kind: "planar" for a base that drives in the xy plane, or "floating" for a free one.
            joint: The name of the new joint, which carries the present root link.
            frame: The name of the new root link.

        Returns:
            A new robot. A planar joint adds the variables `<joint>/x`, `/y` and `/theta`. A
            floating one adds `<joint>/x`, `/y`, `/z`, `/yaw`, `/pitch`, `/roll` and `/lean`.

        Raises:
            DescriptionError: The robot has a joint or a link of that name.
            RequestError: An argument is invalid.
        """
        if not isinstance(kind, str) or kind not in ("planar", "floating"):
            raise RequestError(unknown("kind of base", kind, ("planar", "floating")))
        if not all(isinstance(name, str) and name for name in (joint, frame)):
            raise RequestError(f"joint and frame must be names, not {joint!r:.40}, {frame!r:.40}")
        return Robot(self._description.with_virtual_joint(VirtualJoint(joint, frame, kind)))

    def base_pose(self, positions: Mapping[str, float], joint: str | None = None) -> Array:
        """Convert the variables of a planar or floating joint to a pose.

        Args:
            positions: Joint positions by name. It needs all the variables of this joint.
            joint: The joint's name. It may be left out if the robot has only one such joint.

        Returns:
            The 4×4 pose of the joint's child link in its parent link.

        Raises:
            RequestError: There is no such joint, or a variable is missing or not finite.
        """
        base = self._compound(joint)
        names = self._description.tree.variables_of(base.name)
        if not isinstance(positions, Mapping):
            raise RequestError(f"positions must map joint names to values: {positions!r:.80}")
        if missing := [name for name in names if name not in positions]:
            raise RequestError(f"positions lacks {listing(missing)}", Cause(joint=missing[0]))
        values = checked_array([positions[name] for name in names], (len(names),), "positions")
        return compound.pose_at(base, values.tolist())

    def base_positions(self, pose: ArrayLike, joint: str | None = None) -> dict[str, float]:
        """Convert a pose to the variables of a planar or floating joint, such as for a seed.

        Args:
            pose: The 4×4 pose of the joint's child link in its parent link.
            joint: The joint's name. It may be left out if the robot has only one such joint.

        Returns:
            The position of each of the joint's variables, by name.

        Raises:
            RequestError: There is no such joint, or it cannot take that pose.
        """
        return compound.positions_for(self._compound(joint), checked_pose(pose, "pose"))

    @property
    def name(self) -> str:
        """The name in the description's <robot> element."""
        return self._description.element.get("name", "")

    @property
    def link_names(self) -> tuple[str, ...]:
        """The names of all links, the root first."""
        return tuple(compound.collapsed(self._description.tree).links)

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

    def _compound(self, name: str | None) -> Joint:
        joints = self._description.tree.compounds
        if name is None and len(joints) == 1:
            (name,) = joints
        if name is None:
            choices = f"choose from {listing(joints)}" if joints else "the robot has none"
            raise RequestError(f"name the planar or floating joint; {choices}")
        if not isinstance(name, str) or name not in joints:
            raise RequestError(unknown("planar or floating joint", name, joints))
        return joints[name]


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
