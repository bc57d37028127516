"""What an SRDF says of a robot: its groups, end effectors, named postures and virtual joint."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from ik_node.config.node_settings import CollisionSettings
from ik_node.errors import DescriptionError, RequestError, check_name, listing, unknown
from ik_node.model.joint import Joint
from ik_node.model.robot import Robot, description_of
from ik_node.model.srdf import parse_srdf, read_srdf
from ik_node.model.tree import Tree

MAX_GROUPS, MAX_MEMBERS = 200, 10_000  # the latter of all groups together


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    joint_names: tuple[str, ...]  # its independent joints, each parent first
    tips: tuple[str, ...]  # the links that a request means if it names none


@dataclass(frozen=True)
class VirtualJoint:
    """It ties the root link to a frame outside the description."""

    name: str
    frame: str
    fixed: bool


class Semantics:
    """As in MoveIt, a name that the description lacks is left out. `warnings` says so."""

    def __init__(self, tree: Tree, srdf: Element | None = None) -> None:
        srdf = Element("robot") if srdf is None else srdf
        self._tree, self._srdf = tree, srdf
        self._absent: dict[str, None] = {}
        self.virtual_joint = self._virtual_joint()
        self.groups = self._groups()
        self.postures = self._postures()  # by group and name
        absent = f"the SRDF names {listing(self._absent)}, which the robot lacks"
        if srdf.find("group") is not None and self._absent and not self.groups:
            raise DescriptionError(f"{absent}; is it of another robot?")
        self.warnings = [absent] if self._absent else []

    @classmethod
    def of(cls, robot: Robot, settings: CollisionSettings) -> "Semantics":
        description = description_of(robot)
        if not (settings.robot_description_semantic or settings.srdf_file):
            return cls(description.tree)
        if settings.robot_description_semantic:
            return cls(description.tree, parse_srdf(settings.robot_description_semantic))
        return cls(description.tree, read_srdf(Path(settings.srdf_file), description.mappings))

    def posture(self, names: Sequence[str]) -> dict[str, float]:
        """The joint values of these postures together. Each is `name`, or `group/name`."""
        if len(names) > MAX_GROUPS:
            raise RequestError(f"{len(names):,} postures are past the limit of {MAX_GROUPS}")
        positions: dict[str, float] = {}
        for name in names:
            check_name(name, "the posture")
            found = [key for key in self.postures if name in (key[1], "/".join(key))]
            if not found:
                known = dict.fromkeys(posture for _, posture in self.postures)
                raise RequestError(f"joints has no positions; {unknown('posture', name, known)}")
            if len(found) > 1:
                choices = listing(map("/".join, found))
                raise RequestError(f"the posture {name!r} is ambiguous; choose from {choices}")
            for joint, value in self.postures[found[0]].items():
                if positions.setdefault(joint, value) != value:
                    raise RequestError(f"the postures {listing(names)} disagree on {joint!r}")
        return positions

    def _virtual_joint(self) -> VirtualJoint | None:
        for element in self._srdf.findall("virtual_joint"):
            if self._link(element, "child_link") == self._tree.root:
                name, frame, kind = (_text(element, k) for k in ("name", "parent_frame", "type"))
                moves = kind.lower() in ("floating", "planar")
                return VirtualJoint(name, frame.lstrip("/"), not moves)
        return None

    def _groups(self) -> dict[str, Group]:
        elements: dict[str, Element] = {}
        for element in self._srdf.findall("group"):
            elements.setdefault(_text(element, "name"), element)
        if len(elements) > MAX_GROUPS or sum(map(len, elements.values())) > MAX_MEMBERS:
            raise DescriptionError(
                f"the SRDF is past the limit of {MAX_GROUPS} groups with {MAX_MEMBERS:,} members"
            )
        own = {name: set(self._own_joints(element)) for name, element in elements.items()}
        below = {k: {_text(g, "name") for g in e.findall("group")} for k, e in elements.items()}
        self._absent |= dict.fromkeys(sorted(set().union(*below.values()) - own.keys()))
        effectors = {self._link(e, "parent_link") for e in self._srdf.findall("end_effector")}
        groups = {}
        for name in elements:
            family = [name]
            for member in family:  # grows as it is walked
                family += (below[member] & own.keys()).difference(family)
            joints = set().union(*(own[member] for member in family))
            if ordered := [joint for joint in self._tree.joints.values() if joint in joints]:
                variables = tuple(j.name for j in ordered if j.movable and not j.mimic)
                groups[name] = Group(name, variables, self._tips(ordered, effectors))
        return groups

    def _own_joints(self, group: Element) -> Iterator[Joint]:
        """A link brings the joint above it, and a chain those between its ends."""
        tree, virtual = self._tree, self.virtual_joint
        for element in group.findall("chain"):
            base, tip = self._link(element, "base_link"), self._link(element, "tip_link")
            for side in tree.between(base, tip) if base and tip else ():
                yield from side
        for element in group.findall("link"):
            if link := self._link(element, "name"):
                yield from tree.between(tree.root, link)[1][-1:]
        for name in (_text(element, "name") for element in group.findall("joint")):
            if name in tree.joints:
                yield tree.joints[name]
            elif not (virtual and name == virtual.name):
                self._absent[name] = None

    def _tips(self, joints: list[Joint], effectors: set[str | None]) -> tuple[str, ...]:
        """Its last link. If it forks, those of its links that carry an end effector."""
        links, inner = [joint.child for joint in joints], {joint.parent for joint in joints}
        for joint in reversed(self._tree.joints.values()):  # it may skip a fixed joint
            if joint.child in inner:
                inner.add(joint.parent)
        leaves = [link for link in links if link not in inner]
        carrying = [link for link in links if link in effectors]
        return tuple(carrying if len(leaves) > 1 and carrying else leaves)

    def _postures(self) -> dict[tuple[str, str], dict[str, float]]:
        postures, known = {}, {*self._tree.joints, self.virtual_joint and self.virtual_joint.name}
        for element in self._srdf.findall("group_state"):
            group, name = _text(element, "group"), _text(element, "name")
            if group not in self.groups:
                self._absent[group] = None
                continue
            joints = {_text(joint, "name"): joint for joint in element.findall("joint")}
            self._absent |= dict.fromkeys(joint for joint in joints if joint not in known)
            own = [joint for joint in self.groups[group].joint_names if joint in joints]
            if own:
                postures[group, name] = {joint: _value(joints[joint], name) for joint in own}
        return postures

    def _link(self, element: Element, attribute: str) -> str | None:
        if (link := self._tree.find(name := _text(element, attribute))) is None:
            self._absent[name] = None
        return link


def _text(element: Element, attribute: str) -> str:
    if not (text := element.get(attribute, "").strip()):
        raise DescriptionError(f"a <{element.tag}> in the SRDF lacks its {attribute}")
    return text


def _value(joint: Element, posture: str) -> float:
    text = _text(joint, "value")
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise DescriptionError(
        f"posture {posture!r} in the SRDF: joint {joint.get('name')!r} needs one number, "
        f"such as 1.57, and not {text!r:.80}"
    )
