"""Which pairs of a robot's own links are checked for self-collision, where no SRDF says so."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ik_node.collision.scene.body import Body
from ik_node.collision.scene.skeleton import Skeleton
from ik_node.collision.scene.world import World
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.model.srdf import LinkPairs
from ik_node.model.tree import Tree

_SAME_POINT = 1e-3  # m; joints this close together form one ball joint
_FINGER_TRAVEL = 0.15  # m; a joint that slides further is a carriage
_SAMPLES = 100  # random joint configurations
_NEVER_APART = 0.06  # m; links that stay this close belong to one joint housing, such as a wrist
# Shapes count as too coarse if they touch in _OFTEN of the samples. Real contacts inside a wrist,
# as on a Panda or a UR, are rarer. _OFTEN_AND_AT_ZERO will do for shapes that also touch with
# every joint at zero, where the description was drawn.
_OFTEN = 40
_OFTEN_AND_AT_ZERO = 12


def pair_mask(parts: Sequence[Body], skipped: LinkPairs) -> NDArray[np.bool_]:
    """For every two parts, whether the pair is checked."""
    return np.array([[frozenset((a.name, b.name)) not in skipped for a in parts] for b in parts])


def expected_to_touch(skeleton: Skeleton, parts: Sequence[Body]) -> LinkPairs:
    """Adjacent links, the parts of one gripper, and shapes that overlap by design."""
    tree = skeleton.tree
    shaped = {part.name for part in parts}
    poses = tree.link_poses({})
    fingers = _finger_joints(tree)
    skipped = set()
    for a, b in itertools.combinations(shaped, 2):
        to_a, to_b = tree.between(a, b)
        if _adjacent([*to_a, *to_b], {a, b}, shaped, poses) or _in_one_gripper(to_a, to_b, fingers):
            skipped.add(frozenset((a, b)))
    return skipped | _overlapping(skeleton, parts, skipped)


def _adjacent(
    joints: list[Joint], ends: set[str], shaped: set[str], poses: dict[str, Array]
) -> bool:
    """Links with no shape between them, and one joint, or several that turn about one point."""
    if {link for joint in joints for link in (joint.parent, joint.child)} & shaped != ends:
        return False
    moving = [joint for joint in joints if joint.movable]
    if len(moving) <= 1:
        return True
    if any(joint.kind == "prismatic" for joint in moving):
        return False
    centres = [poses[joint.child][:3, 3] for joint in moving]
    return bool(np.ptp(centres, axis=0).max() < _SAME_POINT)


def _in_one_gripper(to_a: list[Joint], to_b: list[Joint], fingers: set[Joint]) -> bool:
    """Links of one linkage that a single motor drives, or two sliding fingers, which may meet."""
    sides = [[joint for joint in side if joint.movable] for side in (to_a, to_b)]
    moving = [*sides[0], *sides[1]]
    if not fingers.issuperset(moving):
        return False
    leaders = {joint.mimic.leader if joint.mimic else joint.name for joint in moving}
    one_linkage = len(leaders) == 1 and any(joint.mimic for joint in moving)
    short = all(j.kind == "prismatic" and j.upper - j.lower <= _FINGER_TRAVEL for j in moving)
    return one_linkage or (short and len(sides[0]) == len(sides[1]) == 1)


def _finger_joints(tree: Tree) -> set[Joint]:
    """The joints that carry no others but mimic joints. A joint of an arm carries the next."""
    carriers = set()  # the links that have an independent joint below them
    for joint in reversed(tree.joints.values()):  # children first
        if joint.child in carriers or (joint.movable and joint.mimic is None):
            carriers.add(joint.parent)
    return {joint for joint in tree.joints.values() if joint.child not in carriers}


def _overlapping(skeleton: Skeleton, parts: Sequence[Body], skipped: LinkPairs) -> LinkPairs:
    """The pairs that are never far apart, and that touch often."""
    limits = [(joint.lower, joint.upper) for joint in skeleton.tree.variables]
    lower, upper = np.nan_to_num(limits, neginf=-math.pi, posinf=math.pi).T
    samples = np.random.default_rng(0).uniform(lower, upper, (_SAMPLES, len(lower)))

    hulls = [replace(part, solid=replace(part.solid, mesh=None)) for part in parts]
    coarse = _LinkContacts(skeleton, hulls, skipped)
    undecided = set(coarse.links)
    for q in samples:
        undecided = coarse.touching(undecided, q, _NEVER_APART)

    exact = _LinkContacts(skeleton, parts, skipped)
    at_zero = exact.touching(undecided, skeleton.rest)
    needed = {pair: _OFTEN_AND_AT_ZERO if pair in at_zero else _OFTEN for pair in undecided}
    contacts: Counter[frozenset[str]] = Counter()
    for taken, q in enumerate(samples, 1):
        contacts.update(exact.touching(undecided, q))
        left = _SAMPLES - taken
        undecided = {pair for pair in undecided if 0 < needed[pair] - contacts[pair] <= left}
    return {pair for pair in needed if contacts[pair] >= needed[pair]}


class _LinkContacts:
    """Collision checks between chosen links, each of which may have several shapes."""

    def __init__(self, skeleton: Skeleton, parts: Sequence[Body], skipped: LinkPairs) -> None:
        world = World(skeleton, parts, pair_mask(parts, skipped), {})
        self._rest = skeleton.rest
        self._pairs = world.pairs(tuple(skeleton.variables))
        self.links: dict[frozenset[str], list[int]] = {}  # the pairs of shapes of two links
        for pair in range(len(self._pairs.indices)):
            self.links.setdefault(frozenset(self._pairs.names(pair)), []).append(pair)

    def touching(self, chosen: LinkPairs, q: Array, within: float = 0.0) -> LinkPairs:
        """Those of the chosen pairs that are within this many metres of contact."""
        rows = np.array([pair for links in chosen for pair in self.links[links]], dtype=np.int64)
        indices = self._pairs.indices[rows]
        pairs = replace(self._pairs, indices=indices, clearances=np.full(len(rows), within))
        return {frozenset(pairs.names(pair)) for pair in pairs.touching(self._rest, q)}
