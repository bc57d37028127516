"""Which pairs of a robot's own parts are checked for self-collision."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ik_node.collision.skeleton import Body, Skeleton
from ik_node.collision.srdf import LinkPairs
from ik_node.collision.world import World
from ik_node.model.tree import Tree

_SAMPLES = 200  # random configurations in which a pair must touch to count as always touching
_SAME_POINT = 1e-3  # m; joints this close together form one ball joint


def pair_mask(parts: Sequence[Body], skipped: LinkPairs) -> NDArray[np.bool_]:
    """For every two parts, whether the pair is checked."""
    return np.array([[frozenset((a.name, b.name)) not in skipped for a in parts] for b in parts])


def expected_to_touch(skeleton: Skeleton, parts: Sequence[Body]) -> LinkPairs:
    """The pairs to skip without an SRDF: adjacent links, and links that are always in contact."""
    adjacent = _adjacent_links(skeleton.tree, {part.name for part in parts})
    return adjacent | _always_touching(World(skeleton, parts, pair_mask(parts, adjacent), {}))


def _adjacent_links(tree: Tree, shaped: set[str]) -> LinkPairs:
    """Links with no shape between them, and one joint, or several that turn about one point."""
    poses, adjacent = tree.link_poses({}), set()
    for a, b in itertools.combinations(shaped, 2):
        joints = [joint for side in tree.between(a, b) for joint in side]
        if {link for joint in joints for link in (joint.parent, joint.child)} & shaped == {a, b}:
            moving = [joint for joint in joints if joint.movable]
            if len(moving) <= 1 or (
                all(joint.kind != "prismatic" for joint in moving)
                and np.ptp([poses[j.child][:3, 3] for j in moving], axis=0).max() < _SAME_POINT
            ):
                adjacent.add(frozenset((a, b)))
    return adjacent


def _always_touching(world: World) -> LinkPairs:
    skeleton = world.skeleton
    pairs = world.pairs(tuple(skeleton.variables))
    links = [frozenset(pairs.names(pair)) for pair in range(len(pairs.indices))]
    lower, upper = np.nan_to_num(
        [(joint.lower, joint.upper) for joint in skeleton.tree.variables],
        neginf=-math.pi,
        posinf=math.pi,
    ).T
    always = set(links)
    for q in np.random.default_rng(0).uniform(lower, upper, (_SAMPLES, len(lower))):
        left = np.array([p for p, both in enumerate(links) if both in always], dtype=np.int64)
        pairs = replace(pairs, indices=pairs.indices[left], clearances=pairs.clearances[left])
        links = [links[pair] for pair in left]
        always = {links[pair] for pair in pairs.touching(skeleton.rest, q)}
    return always
