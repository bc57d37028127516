"""The pairs of bodies that are near each other, and how the joints change their distances."""

from typing import NamedTuple

import numpy as np

from ik_node.collision.check import narrow
from ik_node.collision.check.broad import MULTIPLIER, PARENT, PRISMATIC, VARIABLE
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.collision.scene.world import MARGIN
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array


class NearPair(NamedTuple):
    bodies: tuple[str, str]
    extra_clearance: float  # m by which they may come closer before they count as touching
    gradient: Array  # of their distance, by the joints


def near_pairs(scene: Scene, joints: Chain | JointGroup, q: Array, within: float) -> list[NearPair]:
    """The pairs with less room than `within` metres, the nearest first."""
    state = state_of(scene)
    skeleton, pairs = state.world.skeleton, state.world.pairs(joints.joint_names)
    positions, required = state.positions_for(joints), pairs.clearances + MARGIN
    first, _, T = pairs.find_close_pairs(positions, q[None], required + within)
    frames, T_frames = pairs.frames, pairs.frame_poses(positions, q)
    axes, moments = T_frames[:, :, 2], np.cross(T_frames[:, :, 3], T_frames[:, :, 2])
    # A joint moves a point p at (linear + angular × p), per unit of its variable.
    slides, rate = frames[:, PRISMATIC, None], frames[:, MULTIPLIER, None]
    twists = rate * np.hstack([np.where(slides, axes, moments), axes * (1 - slides)])
    driven = pairs.columns[frames[:, VARIABLE].astype(np.int64), None] == np.arange(len(q))
    near = []
    for pair in (first == 0).nonzero()[0].tolist():
        (a, b, _), least = pairs.indices[pair].tolist(), required.item(pair)
        solids = pairs.bodies[a].solid, T[a], pairs.bodies[b].solid, T[b]
        gap, (x, y, z), (u, v, w) = narrow.nearest(*solids, least)
        if gap - least < within:
            wrench = [u, v, w, y * w - z * v, z * u - x * w, x * v - y * u]
            above_a, above_b = (skeleton.above(int(pairs.rows[i, PARENT])) for i in (a, b))
            gradient = ((twists @ wrench) * (1.0 * above_b - above_a)) @ driven
            near.append(NearPair(pairs.names(pair), gap - least, gradient))
    return sorted(near, key=lambda each: each.extra_clearance)
