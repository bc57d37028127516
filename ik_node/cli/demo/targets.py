"""Chooses where the demo moves an arm that it knows nothing about."""

import math

import numpy as np

from ik_node.collision.check.sweep import first_contact
from ik_node.config.arm import Arm
from ik_node.model.poses import Array

_STEP = {"prismatic": 0.05, "revolute": 0.3, "continuous": 0.3}  # m or rad from the start
_RANDOM_TRIES = 200


def choose_targets(arm: Arm, q_start: Array) -> Array:
    """Choose three joint configurations: a step to each side of the start, and then their middle.

    Every third joint steps the opposite way. If that collides, the steps are drawn at random.
    """
    joints = arm.controlled_joints
    steps = np.array([min(_STEP[j.kind], (j.max_velocity or math.inf) / 3) for j in joints])
    steps[2::3] *= -1
    steps *= min(1, 6 / len(steps))
    usual = _targets_around(arm, q_start, steps)
    random = np.random.default_rng(0)
    targets = usual
    for _ in range(_RANDOM_TRIES):
        if _is_collision_free(arm, q_start, targets):
            return targets
        shift, shares = random.uniform(-1, 1, (2, len(steps)))
        targets = _targets_around(arm, q_start + 2 * shift * steps, shares * steps)
    return usual  # the node will then name the obstacle


def _targets_around(arm: Arm, middle: Array, steps: Array) -> Array:
    """The three configurations, kept well inside the joint limits."""
    lower = arm.controlled.lower
    upper = arm.controlled.upper
    margin = np.minimum(upper - lower, 1) / 10
    targets = [middle + steps, middle - steps, middle]
    return np.asarray(np.clip(targets, lower + margin, upper - margin))


def _is_collision_free(arm: Arm, q_start: Array, targets: Array) -> bool:
    if arm.scene is None:
        return True
    if any(arm.scene.contact(arm.controlled, q) for q in targets):
        return False
    return first_contact(arm.scene, arm.controlled, [q_start, *targets]) is None
