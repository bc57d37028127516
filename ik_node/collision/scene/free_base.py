"""A scene in which the robot's base can move away from where it stands."""

from dataclasses import replace

import numpy as np

from ik_node.collision.check.narrow import MARGIN
from ik_node.collision.scene.body import Body, make_body
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.scene.state import SceneState
from ik_node.model.group import JointGroup
from ik_node.model.tree import Tree


def with_free_base(scene: Scene, tree: Tree) -> Scene:
    """Copy a scene to a tree that differs only by the variables of a mobile base, which are zero.

    Obstacles that no joint moved stay behind. What the base touches now, such as the floor, it may
    go on touching.
    """
    state = state_of(scene)
    old = state.world

    def moved(body: Body) -> Body:
        return make_body(tree, body.name, body.shape, body.solid, body.clearance)

    parts = list(map(moved, old.parts))
    is_fixed = np.array([part.is_fixed for part in parts])
    in_base = np.array([part.is_fixed for part in old.parts]) & ~is_fixed
    world = replace(
        old,
        tree=tree,
        parts=parts,
        checked=old.checked | np.outer(in_base, is_fixed) | np.outer(is_fixed, in_base),
        obstacles={name: it if it.is_fixed else moved(it) for name, it in old.obstacles.items()},
    )
    known = dict(zip(old.tree.frames.variables, state.positions.tolist(), strict=True))
    positions = np.array([known.get(name, 0.0) for name in tree.frames.variables])
    state = SceneState(world=world, positions=positions, edits=0, moves={})

    names = tuple(name for name in tree.frames.variables if name not in known)
    zeros = np.zeros(len(names))
    base_links = {part.name for part, is_base in zip(parts, in_base, strict=True) if is_base}
    pairs = world.pairs(names)
    touching = map(
        pairs.names, state.checker(JointGroup(names, zeros, zeros)).touching(zeros, MARGIN)
    )
    allowed = {frozenset(pair) for pair in touching if base_links.intersection(pair)}
    copy = Scene.__new__(Scene)
    copy.__setstate__((replace(state, world=replace(world, allowed=world.allowed | allowed)), None))
    return copy
