"""What an SRDF says of a robot: its groups, end effectors, named states and virtual joint."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from ik_node.cause import Cause
from ik_node.errors import DescriptionError, RequestError, check_name, listing, unknown
from ik_node.model.causes import about_joint
from ik_node.model.joint import Joint
from ik_node.model.robot import Robot, description_of
from ik_node.model.srdf import VirtualJoint, parse_srdf, read_srdf, required
from ik_node.model.tree import Tree

MAX_GROUPS = 200
MAX_MEMBERS = 10_000  # of all groups together


@dataclass(frozen=True, eq=False)
class Group:
    """A planning group."""

    name: str
    joint_names: tuple[str, ...]  # its independent joints, parents before children
    tips: tuple[str, ...]  # the links that a request means if it names none


class Semantics:
    """An SRDF, interpreted as MoveIt does. A name that the robot lacks is skipped, with a warning.

    Attributes:
        virtual_joint: The joint above the root link, if there is one.
        groups: The planning groups by name.
        named_states: The joint positions of each <group_state>, by its group and its name.
        warnings: Messages for the log.
    """

    def __init__(self, tree: Tree, srdf: Element | None = None) -> None:
        self._tree = tree
        self._srdf = Element("robot") if srdf is None else srdf
        self._unknown_names: list[str] = []
        self.virtual_joint = self._read_virtual_joint()
        self.groups = self._read_groups()
        self.named_states = self._read_named_states()
        self.warnings: list[str] = []
        if self._unknown_names:
            names = listing(dict.fromkeys(self._unknown_names))
            warning = f"the SRDF names {names}, which the robot lacks"
            if self._srdf.find("group") is not None and not self.groups:
                raise DescriptionError(f"{warning}; is it of another robot?")
            self.warnings.append(warning)

    @classmethod
    def of(cls, robot: Robot, text: str = "", file: str = "") -> "Semantics":
        """Read the SRDF from `text`, or else from `file`. With neither, there are no groups."""
        description = description_of(robot)
        if text:
            return cls(description.tree, parse_srdf(text))
        if file:
            return cls(description.tree, read_srdf(Path(file), description.mappings))
        return cls(description.tree)

    def positions_of(self, names: Sequence[str]) -> dict[str, float]:
        """Combine the joint positions of named states, each given as `name` or `group/name`.

        Raises:
            RequestError: A name is unknown or ambiguous, or two states disagree on a joint.
        """
        if len(names) > MAX_GROUPS:
            raise RequestError(f"{len(names):,} named states are past the limit of {MAX_GROUPS}")
        positions: dict[str, float] = {}
        for name in names:
            for joint, value in self._named_state(name).items():
                if positions.setdefault(joint, value) != value:
                    message = f"the named states {listing(names)} disagree on {joint!r}"
                    raise RequestError(message, Cause(joint=joint))
        return positions

    def _named_state(self, name: str) -> dict[str, float]:
        check_name(name, "the named state")
        found = [key for key in self.named_states if name in (key[1], "/".join(key))]
        if not found:
            known = dict.fromkeys(state for _, state in self.named_states)
            problem = unknown("named state", name, known)
            raise RequestError(f"joints has no positions, and the SRDF has {problem}")
        if len(found) > 1:
            choices = listing(map("/".join, found))
            raise RequestError(f"the named state {name!r} is ambiguous; choose from {choices}")
        return self.named_states[found[0]]

    def _read_virtual_joint(self) -> VirtualJoint | None:
        for element in self._srdf.findall("virtual_joint"):
            if self._link(element, "child_link") == self._tree.root:
                return VirtualJoint.of(element)
        return None

    def _read_groups(self) -> dict[str, Group]:
        elements = self._group_elements()
        own_joints = {name: set(self._own_joints(group)) for name, group in elements.items()}
        subgroups = {
            name: {required(subgroup, "name") for subgroup in group.findall("group")}
            for name, group in elements.items()
        }
        self._unknown_names += sorted(set().union(*subgroups.values()) - elements.keys())
        effectors = {self._link(each, "parent_link") for each in self._srdf.findall("end_effector")}
        groups = {}
        for name in elements:
            members = [name]
            for member in members:  # the list grows during the loop
                members += (subgroups[member] & elements.keys()).difference(members)
            joints = set().union(*(own_joints[member] for member in members))
            if ordered := [joint for joint in self._tree.joints.values() if joint in joints]:
                variables = tuple(j.name for j in ordered if j.is_independent)
                groups[name] = Group(name, variables, self._tips(ordered, effectors))
        return groups

    def _group_elements(self) -> dict[str, Element]:
        """The <group> elements by name. If a name repeats, the first counts."""
        elements: dict[str, Element] = {}
        for element in self._srdf.findall("group"):
            elements.setdefault(required(element, "name"), element)
        if len(elements) > MAX_GROUPS or sum(map(len, elements.values())) > MAX_MEMBERS:
            raise DescriptionError(
                f"the SRDF is past the limit of {MAX_GROUPS} groups with {MAX_MEMBERS:,} members"
            )
        return elements

    def _own_joints(self, group: Element) -> Iterator[Joint]:
        """A group's joints without its subgroups'. A <link> stands for its parent joint."""
        tree = self._tree
        for element in group.findall("chain"):
            base = self._link(element, "base_link")
            tip = self._link(element, "tip_link")
            if base and tip:
                for side in tree.between(base, tip):
                    yield from side
        for element in group.findall("link"):
            if link := self._link(element, "name"):
                _, from_root = tree.between(tree.root, link)
                yield from from_root[-1:]
        for element in group.findall("joint"):
            name = required(element, "name")
            if name in tree.joints:
                yield tree.joints[name]
            elif not self._is_virtual(name):
                self._unknown_names.append(name)

    def _tips(self, joints: list[Joint], effectors: set[str | None]) -> tuple[str, ...]:
        """A group's last link. If the group branches, its links that carry an end effector."""
        links = [joint.child for joint in joints]
        ancestors = {joint.parent for joint in joints}
        for joint in reversed(self._tree.joints.values()):  # the group may skip a fixed joint
            if joint.child in ancestors:
                ancestors.add(joint.parent)
        leaves = [link for link in links if link not in ancestors]
        with_effector = [link for link in links if link in effectors]
        return tuple(with_effector if len(leaves) > 1 and with_effector else leaves)

    def _read_named_states(self) -> dict[tuple[str, str], dict[str, float]]:
        states = {}
        for element in self._srdf.findall("group_state"):
            group = required(element, "group")
            name = required(element, "name")
            if group not in self.groups:
                self._unknown_names.append(group)
                continue
            joints = {required(joint, "name"): joint for joint in element.findall("joint")}
            for joint in joints:
                if joint not in self._tree.joints and not self._is_virtual(joint):
                    self._unknown_names.append(joint)
            if own := [joint for joint in self.groups[group].joint_names if joint in joints]:
                states[group, name] = {joint: _position(joints[joint], name) for joint in own}
        return states

    def _is_virtual(self, joint: str) -> bool:
        return self.virtual_joint is not None and joint == self.virtual_joint.name

    def _link(self, element: Element, attribute: str) -> str | None:
        """The link that an attribute names, or None if the robot lacks it."""
        name = required(element, attribute)
        link = self._tree.find(name)
        if link is None:
            self._unknown_names.append(name)
        return link


def _position(joint: Element, state: str) -> float:
    name = required(joint, "name")
    with about_joint(name):
        text = required(joint, "value")
        try:
            position = float(text)
        except ValueError:
            position = math.nan
        if not math.isfinite(position):
            raise DescriptionError(
                f"named state {state!r} in the SRDF: joint {name!r} needs one number, "
                f"such as 1.57, and not {text!r:.80}"
            )
    return position
