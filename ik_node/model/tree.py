"""The links and joints of a robot as a tree."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from ik_node.cause import Cause
from ik_node.errors import DescriptionError, listing, unknown
from ik_node.model.frames import FrameTable
from ik_node.model.joint import Joint
from ik_node.model.poses import Array


class Tree:
    """A kinematic tree. Building it raises DescriptionError if the joints do not form one.

    Attributes:
        root: The link that has no parent.
        links: The names of all links, parents before children.
        joints: All joints by name, parents before children.
        compounds: The planar and floating joints that have been expanded into parts, by name.
    """

    def __init__(self, links: list[str], joints: Mapping[str, Joint]) -> None:
        self._parent_joint: dict[str, Joint] = {}
        self._child_joints: dict[str, list[Joint]] = defaultdict(list)
        defined = set(links)
        for joint in joints.values():
            for link in (joint.parent, joint.child):
                if link not in defined:
                    message = f"joint {joint.name!r}: {unknown('link', link, links)}"
                    raise DescriptionError(message, Cause(joint=joint.name))
            self._connect(joint)
        self.links = self._parents_first(links)
        self.root = self.links[0]
        ordered = (self._parent_joint[link] for link in self.links[1:])
        self.joints = {joint.name: joint for joint in ordered}
        self.compounds = {j.part_of.name: j.part_of for j in self.joints.values() if j.part_of}
        self._frames: FrameTable | None = None

    @property
    def frames(self) -> FrameTable:
        """The table of frames, which is made on first use."""
        if self._frames is None:
            self._frames = FrameTable(self.root, self.joints.values())
        return self._frames

    @property
    def variables(self) -> list[Joint]:
        """The independent joints: those that move and are not mimic joints."""
        return [joint for joint in self.joints.values() if joint.is_independent]

    def variables_of(self, name: str) -> list[str]:
        """The variables that a joint's name stands for: a compound joint's parts, or itself."""
        parts = [j.name for j in self.joints.values() if j.part_of and j.part_of.name == name]
        return parts or [name]

    def find(self, name: str) -> str | None:
        """The link of that name, with or without ROS 1's leading slash; None if there is none."""
        for spelling in (name, name.lstrip("/"), "/" + name):
            if spelling == self.root or spelling in self._parent_joint:
                return spelling
        return None

    def link(self, name: str) -> str:
        """As `find`, but raises DescriptionError if there is no such link."""
        if not isinstance(name, str) or (link := self.find(name)) is None:
            raise DescriptionError(unknown("link", name, self.links))
        return link

    def between(self, a: str, b: str) -> tuple[list[Joint], list[Joint]]:
        """The joints from the links' last common ancestor down to a, and those down to b."""
        to_a = self._from_root(a)
        to_b = self._from_root(b)
        shared = sum(one is other for one, other in zip(to_a, to_b, strict=False))
        return to_a[shared:], to_b[shared:]

    def rigid_with(self, link: str) -> list[str]:
        """This link and all that fixed joints connect to it. The nearest to the root is first."""
        while link in self._parent_joint and self._parent_joint[link].kind == "fixed":
            link = self._parent_joint[link].parent
        body = [link]
        for member in body:  # the list grows during the loop
            body += [joint.child for joint in self._child_joints[member] if joint.kind == "fixed"]
        return body

    def tips(self, base: str) -> list[str]:
        """The leaves and the branching links that move relative to `base`, the furthest first."""
        moving_joints = {self.rigid_with(base)[0]: 0}  # how many lie between base and each link
        for joint in self.joints.values():
            if joint.parent in moving_joints:
                moving_joints[joint.child] = moving_joints[joint.parent]
                if joint.kind != "fixed":
                    moving_joints[joint.child] += 1
        children = {link: len(self._child_joints[link]) for link in moving_joints}
        tips = [link for link, count in moving_joints.items() if count and children[link] != 1]
        return sorted(tips, key=lambda link: (-moving_joints[link], children[link]))

    def link_poses(self, positions: Mapping[str, float]) -> dict[str, Array]:
        """T_root_link of every link. A joint that is not given is at its `rest` position."""
        return self.frames.link_poses(positions)

    def position(self, joint: Joint, positions: Mapping[str, float]) -> float:
        """The position of any moving joint, given those of the independent joints."""
        if joint.mimic is None:
            return positions.get(joint.name, joint.rest)
        leader = self.position(self.joints[joint.mimic.leader], positions)
        return joint.mimic.multiplier * leader + joint.mimic.offset

    def locked(self, positions: Mapping[str, float]) -> "Tree":
        """A tree in which these independent joints, and their mimic joints, are fixed."""
        joints = dict(self.joints)
        for name, joint in self.joints.items():
            if joint.movable and joint.coupling.leader in positions:
                origin = joint.pose(self.position(joint, positions))
                joints[name] = replace(joint, kind="fixed", origin=origin, mimic=None)
        return Tree(self.links, joints)

    def _connect(self, joint: Joint) -> None:
        other = self._parent_joint.setdefault(joint.child, joint)
        if other is not joint:
            both = listing([other.name, joint.name])
            raise DescriptionError(
                f"link {joint.child!r} is the child of two joints: {both}",
                Cause(bodies=(joint.child,), joint=joint.name),
            )
        self._child_joints[joint.parent].append(joint)

    def _parents_first(self, links: list[str]) -> list[str]:
        roots = [link for link in links if link not in self._parent_joint]
        if len(roots) > 1:
            message = f"there is more than one root link: {listing(roots)}"
            raise DescriptionError(message, Cause(bodies=tuple(roots)))
        ordered = roots
        for link in ordered:  # the list grows during the loop
            ordered += [joint.child for joint in self._child_joints[link]]
        if in_loop := sorted(set(links).difference(ordered)):
            message = f"the joints of links {listing(in_loop)} form a loop"
            raise DescriptionError(message, Cause(bodies=tuple(in_loop)))
        return ordered

    def _from_root(self, link: str) -> list[Joint]:
        path = []
        while link in self._parent_joint:
            path.append(self._parent_joint[link])
            link = path[-1].parent
        return path[::-1]
