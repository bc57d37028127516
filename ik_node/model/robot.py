"""A robot, read from its description."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cause import Cause
from ik_node.dependencies import explained_imports
from ik_node.errors import DescriptionError, RequestError, listing, unknown
from ik_node.model import compound
from ik_node.model.chain import Chain
from ik_node.model.description import Description, parse_description
from ik_node.model.joint import MOBILE_KINDS, Joint
from ik_node.model.macros import Expansion, Mappings, checked_mappings, expand_xacro, is_xacro
from ik_node.model.markup import is_mjcf, is_xml_text, parse_xml
from ik_node.model.poses import Array, checked_array, checked_pose
from ik_node.model.srdf import VirtualJoint, mobile_virtual_joint, read_srdf
from ik_node.model.text import read_text
from ik_node.model.tree import Tree


class Robot:
    """A tree of links and joints, from which chains are taken. See `from_urdf` and `from_mjcf`."""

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
        texts = checked_mappings(mappings)
        description = _from_urdf(_source(source, texts), texts)
        if soft_limits:
            description = description.with_soft_limits()
        if srdf is not None:
            virtual = mobile_virtual_joint(read_srdf(srdf, description.mappings), description.tree)
            if virtual:
                description = description.with_virtual_joint(virtual)
        return cls(description)

    @classmethod
    def from_mjcf(cls, source: str | os.PathLike[str]) -> "Robot":
        """Read a MuJoCo model. It needs the extra `mjcf`.

        Bodies and sites are links, and the root is `world`. Linear equalities of joints are mimic
        joints. A joint that another constraint binds is refused when a chain or a task needs it.

        Args:
            source: The path of an MJCF file, or its XML text.

        Returns:
            The robot.

        Raises:
            DescriptionError: MuJoCo cannot read the model, or it has a flex.
            ImportError: `mujoco` is not installed.
        """
        return cls(_from_mjcf(_source(source, {})))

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
        if not isinstance(kind, str) or kind not in MOBILE_KINDS:
            raise RequestError(unknown("kind of base", kind, MOBILE_KINDS))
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
        """The name that the description gives it."""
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


def read_robot(path: Path, mappings: Mapping[str, str]) -> Robot:
    """Read a URDF, xacro or MJCF file, with its hard position limits. Raises DescriptionError."""
    source = _source(path, mappings)
    return Robot(_from_mjcf(source) if is_mjcf(source.text) else _from_urdf(source, mappings))


class _Source(NamedTuple):
    text: str
    path: Path | None = None
    arguments: tuple[str, ...] = ()


def _source(source: str | os.PathLike[str], mappings: Mapping[str, str]) -> _Source:
    if isinstance(source, str) and is_xml_text(source):
        return _Source(source)
    if not isinstance(source, str | os.PathLike):
        raise DescriptionError(f"a description is a path or XML text, not {source!r:.80}")
    path = Path(source)
    read = expand_xacro(path, mappings) if is_xacro(path) else Expansion(read_text(path))
    return _Source(read.text, path.expanduser().absolute(), read.arguments)


def _from_urdf(source: _Source, mappings: Mapping[str, str]) -> Description:
    description = parse_description(source.text, mappings)
    return replace(description, path=source.path, arguments=source.arguments)


def _from_mjcf(source: _Source) -> Description:
    if not is_mjcf(source.text):
        top = parse_xml(source.text).tag
        raise DescriptionError(f"the top element is <{top}>, and an MJCF file's is <mujoco>")
    with explained_imports():
        from ik_node.model.mjcf.reading import read_mjcf
    return replace(read_mjcf(source.text, source.path), arguments=source.arguments)
