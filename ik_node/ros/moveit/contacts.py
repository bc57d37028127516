"""Everything that touches in one state, for `check_state_validity`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ik_node.collision.check.narrow import MARGIN
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.model.semantics import Group
from ik_node.ros.moveit.model import RobotState

ROBOT_LINK, WORLD_OBJECT, ROBOT_ATTACHED = range(3)  # as in moveit_msgs/ContactInformation
MAX_CONTACTS = 100
_DEPTH_RESOLUTION = 1e-5  # m


class Contact(NamedTuple):
    bodies: tuple[str, str]
    kinds: tuple[int, int]
    position: list[float]  # on the first body, in the root link
    normal: list[float]  # towards the second
    depth: float  # m that would separate them; 0 for bodies that are only too near


def contacts(scene: Scene, group: Group, state: RobotState) -> Iterator[Contact]:
    """One for each two bodies that the group moves relative to each other, and that touch.

    A part that is past its `max_tilt` is a contact with itself.
    """
    now = state_of(scene)
    q = np.array([state[name] for name in group.joint_names], dtype=np.float64)
    world = now.world
    seen = set[tuple[str, str]]()
    checker = now.checker(group)
    pairs = checker.pairs
    T_frames = checker.frame_poses(q)

    def kind(body: int) -> int:
        if body < len(world.parts):
            return ROBOT_LINK
        return ROBOT_ATTACHED if pairs.bodies[body].name in world.grasps else WORLD_OBJECT

    for constraint, _, _, spare in checker.constraint_states(q):
        if spare < MARGIN:
            part = world.obstacles[constraint.violation[0]]
            centre = (T_frames[part.frame] @ part.pose)[:3, 3].tolist()
            yield Contact(constraint.violation, (ROBOT_ATTACHED,) * 2, centre, [0.0, 0.0, 1.0], 0.0)
    for pair in sorted(checker.touching(q)):
        if (names := pairs.names(pair)) not in seen:
            a, b = sorted(pair)
            distance, point, normal = pairs.solids((a, b), T_frames).nearest(_DEPTH_RESOLUTION)
            depth = max(0.0, -distance)
            yield Contact(names, (kind(a), kind(b)), point.tolist(), normal.tolist(), depth)
            seen.add(names)
        if len(seen) == MAX_CONTACTS:
            return
