"""The links that a gripper's joint moves, and where they stop when it closes."""

import copy
from itertools import product
from typing import NamedTuple

import numpy as np

from ik_node.collision.scene.scene import Scene, editing, state_of
from ik_node.model.group import JointGroup
from ik_node.model.tree import Tree

_STEPS = 50  # of the stroke; a finger is thicker than one step
_BISECTIONS = 10


class FingerTouch(NamedTuple):
    """The position at which closing fingers stop, and the two bodies that then touch, if any."""

    position: float
    bodies: tuple[str, ...]


def finger_links(tree: Tree, joint: str) -> list[str]:
    """Return the links that a joint moves, by itself or through its mimic joints."""
    links: list[str] = []
    for each in tree.joints.values():  # parents come before children
        if each.parent in links or (each.movable and each.coupling.leader == joint):
            links.append(each.child)
    return links


def first_touch(scene: Scene, joint: str, opened: float, closed: float) -> FingerTouch:
    """Close the fingers in a scene until they touch an obstacle. Clearances do not count.

    Raises:
        NoShapes: If the fingers have no collision shapes.
    """
    scene = copy.copy(scene)
    tree = state_of(scene).world.tree
    with editing(scene) as draft:  # a gripper's own shapes often overlap, and do not stop it
        for finger, link in product(finger_links(tree, joint), tree.links):
            if finger != link:
                draft.allow_contact(finger, link, allow=True)
    lower, upper = np.sort([[opened], [closed]], axis=0)
    group = JointGroup((joint,), lower, upper)

    def touching(position: float) -> tuple[str, ...]:
        distance, pair = scene.distance(group, [position])
        return pair if pair and distance <= 0 else ()

    free = opened
    for blocked in np.linspace(opened, closed, _STEPS + 1).tolist():
        if touching(blocked):
            break
        free = blocked
    else:
        return FingerTouch(closed, ())
    for _ in range(_BISECTIONS):
        middle = (free + blocked) / 2
        if touching(middle):
            blocked = middle
        else:
            free = middle
    return FingerTouch(free, touching(blocked))
