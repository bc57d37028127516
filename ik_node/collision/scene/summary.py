"""What a scene checks for a chain, in the terms that `ik check` reports."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ik_node.collision.check.broad import PARENT
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.scene.world import World
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import inverse


@dataclass(frozen=True)
class Summary:
    shapes: dict[str, int]  # how many of each kind: "box", "mesh" and so on
    bare_links: tuple[str, ...]  # links without a collision shape
    checked: tuple[tuple[str, str], ...]  # pairs of links that are checked
    skipped: tuple[tuple[str, str], ...]  # those that the chain moves, but that may touch


def summarize(scene: Scene, chain: Chain | JointGroup) -> Summary:
    world = state_of(scene).world
    everything = World(world.skeleton, world.parts, np.ones_like(world.checked), {})
    moved = _link_pairs(everything, chain)
    checked = _link_pairs(World(world.skeleton, world.parts, world.checked, {}), chain)
    shaped = {part.name for part in world.parts}
    return Summary(
        shapes=Counter(type(part.shape.geometry).__name__.lower() for part in world.parts),
        bare_links=tuple(link for link in world.skeleton.tree.links if link not in shaped),
        checked=tuple(sorted(checked)),
        skipped=tuple(sorted(moved - checked)),
    )


def lowest_fixed_point(scene: Scene, chain: Chain | JointGroup, link: str) -> float:
    """The least z, in that link, of the boxes around the shapes that the chain does not move."""
    world = state_of(scene).world
    skeleton = world.skeleton
    moved = skeleton.groups(skeleton.columns(chain.joint_names))
    poses = skeleton.tree.link_poses({})
    lowest = math.inf
    for part in world.parts:
        if not moved[int(part.row[PARENT])]:
            T = inverse(poses[link]) @ poses[part.shape.link] @ part.shape.pose
            centre, half = part.solid.box[:3], part.solid.box[3:]
            lowest = min(lowest, float(T[2, 3] + T[2, :3] @ centre - np.abs(T[2, :3]) @ half))
    return lowest


def _link_pairs(world: World, chain: Chain | JointGroup) -> set[tuple[str, str]]:
    pairs = world.pairs(chain.joint_names)
    return {pairs.names(pair) for pair in range(len(pairs.indices))}
