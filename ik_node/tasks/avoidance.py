"""Collision avoidance in a differential step.

Each pair of nearby bodies may close only a fraction of its clearance in one step. That is a linear
constraint on the step dq, called a barrier.
"""

import math
from typing import NamedTuple

import numpy as np

from ik_node.collision.check.proximity import NearPair, near_pairs
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.scene import Scene
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.solver.reason import Bodies
from ik_node.tasks.kernels import KernelOutcome, Kernels

_RANGE = 0.1  # m; pairs that are further apart are not slowed
_APPROACH_TIME = 0.05  # s in which a clearance may fall to 1/e; that is 2 m/s at the range
_MAX_FRACTION = 0.5  # of a clearance, in one step
_STANDOFF = 5e-4  # m; a margin for curvature, while one body slides along another
_MAX_PUSH = 2e-3  # rad or m in one step, to move back out to the standoff
_MAX_PAIRS = 24
_ACTIVE = 1e-5  # rad or m; a step that ends this near a barrier is held back by it
_SHRINK_FACTORS = (0.5, 0.3, 0.2, 0.0)  # for a step that collides in spite of the barriers


class Approach(NamedTuple):
    """How bodies may approach each other."""

    range: float  # m; pairs that are further apart get no barrier
    fraction: float  # of the clearance beyond the standoff, which one step may close
    standoff: float  # m
    max_push: float  # rad or m in one step, to move back out to the standoff


def collision_free_step(
    kernels: Kernels, scene: Scene, targets: Array, q: Array, dt: float
) -> tuple[KernelOutcome, Bodies | None]:
    """Take a step. Returns it, and two bodies that held it back, if any did."""

    joints = kernels.problem.joints
    fraction = min(-math.expm1(-dt / _APPROACH_TIME), _MAX_FRACTION)
    approach = Approach(range=_RANGE, fraction=fraction, standoff=_STANDOFF, max_push=_MAX_PUSH)
    pairs, rows = barriers(scene, joints, q, approach)
    outcome = kernels.step(targets, q, math.inf, dt, rows)
    margins = rows @ np.append(outcome.q - q, -1.0)
    blocking = pairs[margins.argmin()].bodies if len(rows) and margins.min() < _ACTIVE else None

    # The barriers are linear, and cover only the pairs that were near. So check the path too.
    for shrink in _SHRINK_FACTORS:
        on_path = first_contact(scene, joints, [q, outcome.q])
        touching = on_path.bodies if on_path else scene.contact(joints, outcome.q)
        if not touching:
            return outcome, blocking
        if not on_path and scene.contact(joints, q):  # it began in contact, and is leaving it
            break
        blocking = touching
        radius = shrink * float(np.abs(outcome.q - q).max())
        outcome = kernels.step(targets, q, radius, dt, rows)
    if touching := scene.contact(joints, outcome.q):
        return outcome._replace(met=False), touching
    return outcome, blocking


def barriers(
    scene: Scene, joints: JointGroup, q: Array, approach: Approach
) -> tuple[list[NearPair], Array]:
    """The nearest pairs, and for each a row (a, b) of the constraint a·dq ≥ b."""

    pairs: list[NearPair] = []
    rows = []
    for pair in near_pairs(scene, joints, q, approach.range):
        rate = math.hypot(*pair.gradient)
        if rate > 1e-6 and len(pairs) < _MAX_PAIRS:
            bound = approach.fraction * (approach.standoff - pair.extra_clearance) / rate
            pairs.append(pair)
            rows.append([*pair.gradient / rate, min(bound, approach.max_push)])
    return pairs, np.reshape(rows, (-1, len(q) + 1))
