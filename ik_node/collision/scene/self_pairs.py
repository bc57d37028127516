"""Choosing the pairs of links to check for self-collision, for a robot without an SRDF."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ik_node.collision.check.checker import Checker
from ik_node.collision.check.narrow import MARGIN
from ik_node.collision.scene.body import Body
from ik_node.collision.scene.world import World
from ik_node.model.joint import ENDLESS, Joint
from ik_node.model.poses import Array
from ik_node.model.srdf import LinkPairs
from ik_node.model.tree import Tree

_SAME_POINT = 1e-3  # m; joints this close together form one ball joint
_FINGER_TRAVEL = 0.15  # m; a prismatic joint with a longer range is not a finger
_SAMPLES = 100  # random joint configurations
_NEVER_APART = 0.06  # m; links that stay this close belong to one joint housing, such as a wrist
# Shapes count as too coarse if they touch in _OFTEN of the samples. Real contacts inside a wrist,
# as on a Panda or a UR, are rarer. _OFTEN_AND_AT_ZERO is enough for shapes that also touch with
# every joint at zero, which is the configuration in which the robot was modelled.
_OFTEN = 40
_OFTEN_AND_AT_ZERO = 12


def pair_mask(parts: Sequence[Body], skipped: LinkPairs) -> NDArray[np.bool_]:
    """For every two parts, whether the pair is checked."""
    return np.array([[frozenset((a.name, b.name)) not in skipped for a in parts] for b in parts])


def expected_to_touch(tree: Tree, parts: Sequence[Body]) -> LinkPairs:
    """Pairs to skip: adjacent links, a gripper's links, and shapes that overlap by design."""
    with_shapes = {part.name for part in parts}
    poses = tree.link_poses({})
    fingers = _finger_joints(tree)
    skipped = set()
    for a, b in itertools.combinations(with_shapes, 2):
        to_a, to_b = tree.between(a, b)
        if _adjacent([*to_a, *to_b], {a, b}, with_shapes, poses) or _in_one_gripper(
            to_a, to_b, fingers
        ):
            skipped.add(frozenset((a, b)))
    return skipped | _overlapping(tree, parts, skipped)


def _adjacent(
    joints: list[Joint], ends: set[str], with_shapes: set[str], poses: dict[str, Array]
) -> bool:
    """Whether no shape lies between two links, and only one joint or a ball joint does."""
    if {link for joint in joints for link in (joint.parent, joint.child)} & with_shapes != ends:
        return False
    moving = [joint for joint in joints if joint.movable]
    if len(moving) <= 1:
        return True
    if any(joint.kind == "prismatic" for joint in moving):
        return False
    centres = [poses[joint.child][:3, 3] for joint in moving]
    return bool(np.ptp(centres, axis=0).max() < _SAME_POINT)


def _in_one_gripper(to_a: list[Joint], to_b: list[Joint], fingers: set[Joint]) -> bool:
    """Whether two links are in one linkage of mimic joints, or are two sliding fingers."""
    sides = [[joint for joint in side if joint.movable] for side in (to_a, to_b)]
    moving = [*sides[0], *sides[1]]
    if not fingers.issuperset(moving):
        return False
    leaders = {joint.coupling.leader for joint in moving}
    one_linkage = len(leaders) == 1 and any(joint.mimic for joint in moving)
    short = all(j.kind == "prismatic" and j.upper - j.lower <= _FINGER_TRAVEL for j in moving)
    return one_linkage or (short and len(sides[0]) == len(sides[1]) == 1)


def _finger_joints(tree: Tree) -> set[Joint]:
    """The joints with no independent joint below them. An arm's joint has the next one."""
    carriers = set()  # the links that have an independent joint below them
    for joint in reversed(tree.joints.values()):  # children first
        if joint.child in carriers or joint.is_independent:
            carriers.add(joint.parent)
    return {joint for joint in tree.joints.values() if joint.child not in carriers}


def _overlapping(tree: Tree, parts: Sequence[Body], skipped: LinkPairs) -> LinkPairs:
    """The pairs that are never far apart, and that touch often."""
    limits = np.array([(joint.lower, joint.upper) for joint in tree.variables])
    lower, upper = np.where(np.abs(limits) < ENDLESS, limits, (-math.pi, math.pi)).T
    samples = np.random.default_rng(0).uniform(lower, upper, (_SAMPLES, len(lower)))

    pairs = World(tree, parts, pair_mask(parts, skipped)).pairs(tuple(tree.frames.variables))
    checker = Checker(pairs, tree.frames.rest)

    def links_within(distance: float, q: Array) -> LinkPairs:
        return {frozenset(pairs.names(pair)) for pair in checker.touching(q, MARGIN + distance)}

    never_apart = links_within(_NEVER_APART, samples[0])
    others = [pair for pair in pairs.all() if frozenset(pairs.names(pair)) not in never_apart]
    checker = Checker(pairs.without(others), tree.frames.rest)  # which saves most of the time
    contacts: Counter[frozenset[str]] = Counter()
    for q in samples:
        never_apart &= links_within(_NEVER_APART, q)
        contacts.update(links_within(0.0, q))
    at_zero = links_within(0.0, tree.frames.rest)
    needed = {pair: _OFTEN_AND_AT_ZERO if pair in at_zero else _OFTEN for pair in never_apart}
    return {pair for pair in never_apart if contacts[pair] >= needed[pair]}
