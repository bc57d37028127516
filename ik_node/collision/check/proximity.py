"""The pairs of bodies that are near each other, and the gradients of their distances."""

from typing import NamedTuple

import numpy as np

from ik_node.collision.check import narrow
from ik_node.collision.check.narrow import MARGIN
from ik_node.collision.scene.pairs import Pairs
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.model.chain import Chain
from ik_node.model.frames import FrameTable
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array


class NearPair(NamedTuple):
    bodies: tuple[str, str]
    extra_clearance: float  # m by which they may come closer before they count as touching
    gradient: Array  # of their distance, with respect to the joint positions


def near_pairs(scene: Scene, joints: Chain | JointGroup, q: Array, within: float) -> list[NearPair]:
    """The pairs whose extra clearance is less than `within` metres, the nearest first."""
    state = state_of(scene)
    pairs = state.world.pairs(joints.joint_names)
    required = pairs.clearances + MARGIN
    close = pairs.find_close_pairs(state.positions_for(joints), q[None], required + within)
    twists = _twists(pairs.frames, close.T_frames)
    variables = pairs.frames.columns.variable.astype(np.int64)
    moved_by = pairs.columns[variables, None] == np.arange(len(q))  # frames × joints
    near = []
    for pair in (close.first == 0).nonzero()[0].tolist():
        least = required.item(pair)
        distance, point, normal = narrow.nearest(*pairs.posed_solids(pair, close.T_bodies), least)
        if distance - least < within:
            x, y, z = point
            u, v, w = normal
            wrench = [u, v, w, y * w - z * v, z * u - x * w, x * v - y * u]
            a, b, _ = pairs.indices[pair].tolist()
            signs = _carrying(pairs, b) - _carrying(pairs, a)
            gradient = ((twists @ wrench) * signs) @ moved_by
            near.append(NearPair(pairs.names(pair), distance - least, gradient))
    return sorted(near, key=lambda each: each.extra_clearance)


def _carrying(pairs: Pairs, body: int) -> Array:
    """For each frame, 1 if the body is fixed to it or to one of its descendants, else 0."""
    common = pairs.frames.common_ancestors()[pairs.bodies[body].frame]
    return np.asarray(common == np.arange(len(common)), dtype=np.float64)


def _twists(frames: FrameTable, T_frames: Array) -> Array:
    """A row (linear, angular) for each frame.

    Per unit of its variable, the frame's joint moves a point p by linear + angular × p.
    """
    axes = T_frames[:, :, 2]
    moments = np.cross(T_frames[:, :, 3], axes)
    prismatic = frames.columns.prismatic[:, None]
    twists = np.hstack([np.where(prismatic, axes, moments), np.where(prismatic, 0.0, axes)])
    return np.asarray(frames.columns.multiplier[:, None] * twists)
