"""What a scene checks for a chain, in the terms that `ik check` reports."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ik_node.collision.scene import Scene, state_of
from ik_node.collision.world import World
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup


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


def _link_pairs(world: World, chain: Chain | JointGroup) -> set[tuple[str, str]]:
    pairs = world.pairs(chain.joint_names)
    return {pairs.names(pair) for pair in range(len(pairs.indices))}
