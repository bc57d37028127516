"""What a scene checks for a chain, as `ik check` reports it."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.scene.world import World
from ik_node.model.chain import Chain
from ik_node.model.frames import ROOT
from ik_node.model.group import JointGroup
from ik_node.model.poses import inverse


@dataclass(frozen=True)
class Summary:
    shapes: dict[str, int]  # how many of each kind: "box", "mesh" and so on
    bare_links: tuple[str, ...]  # links without a collision shape
    checked: tuple[tuple[str, str], ...]  # pairs of links that are checked
    skipped: tuple[tuple[str, str], ...]  # pairs that the chain moves, but that may touch


def summarize(scene: Scene, chain: Chain | JointGroup) -> Summary:
    """Summarise the robot's self-collision checks. Obstacles are left out."""
    world = state_of(scene).world
    moved = _link_pairs(World(world.tree, world.parts, np.ones_like(world.checked)), chain)
    checked = _link_pairs(World(world.tree, world.parts, world.checked), chain)
    with_shapes = {part.name for part in world.parts}
    return Summary(
        shapes=Counter(part.shape.geometry.kind for part in world.parts),
        bare_links=tuple(link for link in world.tree.links if link not in with_shapes),
        checked=tuple(sorted(checked)),
        skipped=tuple(sorted(moved - checked)),
    )


def lowest_fixed_point(scene: Scene, chain: Chain | JointGroup, link: str) -> float:
    """The lowest z in `link` of the bounding boxes of the shapes that the chain does not move."""
    world = state_of(scene).world
    groups = world.rigid_groups(chain.joint_names)
    poses = world.tree.link_poses({})
    lowest = math.inf
    for part in world.parts:
        if groups[part.frame] == ROOT:
            T_link_part = inverse(poses[link]) @ poses[part.shape.link] @ part.shape.pose
            up = T_link_part[2, :3]
            bottom = T_link_part[2, 3] + up @ part.solid.centre - np.abs(up) @ part.solid.half
            lowest = min(lowest, float(bottom))
    return lowest


def _link_pairs(world: World, chain: Chain | JointGroup) -> set[tuple[str, str]]:
    pairs = world.pairs(chain.joint_names)
    return set(map(pairs.names, pairs.all()))
