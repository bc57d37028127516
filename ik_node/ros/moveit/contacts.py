"""Everything that touches in one state, for `check_state_validity`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ik_node.collision.check import narrow
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.model.semantics import Group
from ik_node.ros.moveit.model import RobotState

ROBOT_LINK, WORLD_OBJECT, ROBOT_ATTACHED = range(3)  # as in moveit_msgs/ContactInformation
MAX_CONTACTS = 100


class Contact(NamedTuple):
    bodies: tuple[str, str]
    kinds: tuple[int, int]
    position: list[float]  # on the first body, in the root link
    normal: list[float]  # towards the second
    depth: float  # m, of the convex hulls; 0 for bodies that are only too near


def contacts(scene: Scene, group: Group, state: RobotState) -> Iterator[Contact]:
    """One for each two bodies that the group moves relative to each other, and that touch."""
    now = state_of(scene)
    q = np.array([state[name] for name in group.joint_names])
    world = now.world
    seen = set[tuple[str, str]]()
    pairs = world.pairs(group.joint_names)
    T = pairs.body_poses(now.positions, q[None], 0.0)

    def kind(body: int) -> int:
        if body < len(world.parts):
            return ROBOT_LINK
        return ROBOT_ATTACHED if pairs.bodies[body].name in world.grasps else WORLD_OBJECT

    for pair in pairs.touching(now.positions, q):
        if (names := pairs.names(pair)) not in seen:
            a, b = sorted(pairs.indices[pair, :2].tolist())
            solids = pairs.bodies[a].solid, T[a], pairs.bodies[b].solid, T[b]
            distance, position, normal = narrow.nearest(*solids, 0.0)
            if not np.isfinite(position).all():  # coal has none for bodies with one centre
                position = T[a, :, 3].tolist()
            yield Contact(names, (kind(a), kind(b)), position, normal, max(0.0, -distance))
            seen.add(names)
        if len(seen) == MAX_CONTACTS:
            return
