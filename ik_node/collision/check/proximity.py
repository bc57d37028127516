"""The pairs of bodies that are near each other, and the gradients of their distances."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ik_node.collision.check.checker import Checker, ConstraintState
from ik_node.collision.check.constraint import DEPTH, DIRECTION, FREE_USAGE
from ik_node.collision.check.narrow import MARGIN
from ik_node.collision.scene.scene import Scene, checker_of
from ik_node.model.chain import Chain
from ik_node.model.frames import FrameTable
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array

_DEPTH_RESOLUTION = 1e-4  # m
_CONE_FACES = 8
_BOX_NORMALS = np.vstack([np.eye(3), -np.eye(3)])


class NearPair(NamedTuple):
    bodies: tuple[str, str]
    extra_clearance: float  # m by which they may come closer before they count as touching
    gradient: Array  # of their distance, with respect to the joint positions


def near_pairs(scene: Scene, joints: Chain | JointGroup, q: Array, within: float) -> list[NearPair]:
    """The pairs whose extra clearance is less than `within` metres, the nearest first.

    A constraint counts as a pair for each face of its bounds.
    """
    checker = checker_of(scene, joints)
    q = np.array(q, dtype=np.float64)
    near = _near_bodies(checker, q, within)
    for state in checker.constraint_states(q):
        near += [face for face in _faces(state) if face.extra_clearance < within]
    return sorted(near, key=lambda each: each.extra_clearance)


def _faces(state: ConstraintState) -> Iterator[NearPair]:
    """A cone has no gradient on its axis, so a pyramid stands for it.

    That touches the cone in the direction of the present error. Its other faces lie inside.
    """
    normals = _BOX_NORMALS
    offsets = np.full(len(normals), FREE_USAGE)
    if state.constraint.kind >= DIRECTION:
        x, y, _ = state.shares
        angles = math.atan2(y, x) + np.arange(_CONE_FACES) * (math.tau / _CONE_FACES)
        normals = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(_CONE_FACES)])
        offsets = np.full(_CONE_FACES, FREE_USAGE)
        offsets[1:] *= math.cos(math.pi / _CONE_FACES)
    extra_clearances = DEPTH * (offsets - normals @ state.shares)
    gradients = -DEPTH * normals @ state.jacobian
    for extra_clearance, gradient in zip(extra_clearances.tolist(), gradients, strict=True):
        if gradient.any():  # else the axis is free
            yield NearPair(state.constraint.violation, extra_clearance, gradient)


def _near_bodies(checker: Checker, q: Array, within: float) -> list[NearPair]:
    measured = checker.measure(q, MARGIN + within)
    if not measured:
        return []
    pairs = checker.pairs
    T_frames = checker.frame_poses(q)
    extra_clearances = []
    wrenches = []
    carriers = []
    for pair, distance, (x, y, z), (u, v, w) in measured:
        if not distance:
            overlap = pairs.solids(pair, T_frames).nearest(_DEPTH_RESOLUTION)
            distance, (x, y, z), (u, v, w) = overlap
        extra_clearances.append(distance - pairs.clearance(pair) - MARGIN)
        wrenches.append((u, v, w, y * w - z * v, z * u - x * w, x * v - y * u))
        carriers.append([pairs.bodies[body].frame for body in pair])

    # A joint parts two bodies if it carries only the second, and closes them if only the first.
    ancestors = pairs.frames.common_ancestors()
    carries = (ancestors[carriers] == np.arange(len(ancestors))).astype(np.float64)
    rates = (np.array(wrenches) @ _twists(pairs.frames, T_frames).T) * (
        carries[:, 1] - carries[:, 0]
    )
    variables = pairs.frames.columns.variable.astype(np.int64)
    gradients = rates @ (pairs.columns[variables, None] == np.arange(len(q)))
    names = [checker.names_at(each.pair, q) for each in measured]
    return list(map(NearPair, names, extra_clearances, gradients))


def _twists(frames: FrameTable, T_frames: Array) -> Array:
    """A row (linear, angular) for each frame.

    Per unit of its variable, the frame's joint moves a point p by linear + angular × p.
    """
    axes = T_frames[:, :3, 2]
    moments = np.cross(T_frames[:, :3, 3], axes)
    prismatic = frames.columns.prismatic[:, None]
    twists = np.hstack([np.where(prismatic, axes, moments), np.where(prismatic, 0.0, axes)])
    return np.asarray(frames.columns.multiplier[:, None] * twists)
