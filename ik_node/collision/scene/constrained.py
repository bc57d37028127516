"""A copy of a scene that checks one plan's constraints too, wherever it checks for collisions."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ik_node.collision.check.checker import Checker
from ik_node.collision.check.constraint import Constraint
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.scene.state import Joints, SceneState
from ik_node.collision.scene.world import World
from ik_node.model.chain import Chain, tree_of
from ik_node.model.tree import Tree


def tree_for(scene: Scene | None, chain: Chain) -> Tree:
    """The robot in whose frames the constraints for this scene must be made."""
    return tree_of(chain) if scene is None else state_of(scene).world.tree


def with_constraints(scene: Scene | None, tree: Tree, constraints: Iterable[Constraint]) -> Scene:
    """Without a scene, the copy has no bodies, and checks only the constraints."""
    if scene is None:
        world = World(tree, parts=(), checked=np.empty((0, 0), dtype=bool))
        state = SceneState(world=world, positions=tree.frames.rest, edits=0, moves={})
    else:
        state = state_of(scene)
    copy = Scene.__new__(Scene)
    copy.__setstate__((replace(state, constraints=(*state.constraints, *constraints)), None))
    return copy


def constraints_checker(scene: Scene, joints: Joints) -> Checker:
    """Checks what `with_constraints` has added, and neither collisions nor tilts."""
    state = state_of(scene)
    return state.checker(joints).of_constraints(state.constraints)
