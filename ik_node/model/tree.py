"""The links and joints of a robot as a tree."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ik_node.errors import DescriptionError, listing, unknown
from ik_node.model.joint import Joint
from ik_node.model.poses import Array


class Tree:
    """`joints` and `links` list each parent before its children."""

    def __init__(self, links: list[str], joints: Mapping[str, Joint]) -> None:
        self._above: dict[str, Joint] = {}
        self._below: dict[str, list[Joint]] = defaultdict(list)
        defined = set(links)
        for joint in joints.values():
            for link in (joint.parent, joint.child):
                if link not in defined:
                    raise DescriptionError(f"joint {joint.name!r}: {unknown('link', link, links)}")
            if (other := self._above.setdefault(joint.child, joint)) is not joint:
                both = listing([other.name, joint.name])
                raise DescriptionError(f"link {joint.child!r} is the child of two joints: {both}")
            self._below[joint.parent].append(joint)

        roots = [link for link in links if link not in self._above]
        if len(roots) > 1:
            raise DescriptionError(f"there is more than one root link: {listing(roots)}")
        self.links = roots
        for link in self.links:  # grows as it is walked
            self.links += [joint.child for joint in self._below[link]]
        if looped := defined.difference(self.links):
            raise DescriptionError(f"the joints of links {listing(sorted(looped))} form a loop")
        self.root = self.links[0]
        self.joints = {self._above[link].name: self._above[link] for link in self.links[1:]}

    @property
    def variables(self) -> list[Joint]:
        """The independent joints: those that move and are not mimic joints."""
        return [j for j in self.joints.values() if j.movable and j.mimic is None]

    def find(self, name: str) -> str | None:
        """The link of that name, with or without ROS 1's leading slash; None if there is none."""
        spellings = (name, name.lstrip("/"), "/" + name)
        return next((s for s in spellings if s == self.root or s in self._above), None)

    def link(self, name: str) -> str:
        if not isinstance(name, str) or (link := self.find(name)) is None:
            raise DescriptionError(unknown("link", name, self.links))
        return link

    def between(self, a: str, b: str) -> tuple[list[Joint], list[Joint]]:
        """The joints from the links' last common ancestor down to a, and those down to b."""
        to_a, to_b = self._from_root(a), self._from_root(b)
        shared = sum(one is other for one, other in zip(to_a, to_b, strict=False))
        return to_a[shared:], to_b[shared:]

    def rigid_with(self, link: str) -> list[str]:
        """The links that fixed joints tie to this one, and itself; the topmost first."""
        while link in self._above and self._above[link].kind == "fixed":
            link = self._above[link].parent
        body = [link]
        for member in body:  # grows as it is walked
            body += [joint.child for joint in self._below[member] if joint.kind == "fixed"]
        return body

    def tips(self, base: str) -> list[str]:
        """The leaves, then the forks, that move relative to `base`; the furthest first."""
        moving = {self.rigid_with(base)[0]: 0}
        for joint in self.joints.values():
            if joint.parent in moving:
                moving[joint.child] = moving[joint.parent] + (joint.kind != "fixed")
        tips = [link for link, count in moving.items() if count and len(self._below[link]) != 1]
        return sorted(tips, key=lambda link: (-moving[link], len(self._below[link])))

    def link_poses(self, positions: Mapping[str, float]) -> dict[str, Array]:
        """T_root_link of every link. A joint that is not given is as near zero as it may be."""
        poses: dict[str, Array] = {self.root: np.eye(4)}
        for joint in self.joints.values():
            T = joint.pose(self.position(joint, positions)) if joint.movable else joint.origin
            poses[joint.child] = poses[joint.parent] @ T
        return poses

    def position(self, joint: Joint, positions: Mapping[str, float]) -> float:
        if joint.mimic is None:
            return positions.get(joint.name, joint.rest)
        leader = self.position(self.joints[joint.mimic.leader], positions)
        return joint.mimic.multiplier * leader + joint.mimic.offset

    def locked(self, positions: Mapping[str, float]) -> "Tree":
        """A tree in which these independent joints, and those that follow them, are fixed."""
        joints = dict(self.joints)
        for name, joint in self.joints.items():
            if joint.movable and (joint.mimic.leader if joint.mimic else name) in positions:
                origin = joint.pose(self.position(joint, positions))
                joints[name] = replace(joint, kind="fixed", origin=origin, mimic=None)
        return Tree(self.links, joints)

    def _from_root(self, link: str) -> list[Joint]:
        path = []
        while link in self._above:
            path.append(self._above[link])
            link = path[-1].parent
        return path[::-1]
