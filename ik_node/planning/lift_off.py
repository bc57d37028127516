"""A short, straight move out of a contact, from whose end a detour can be searched."""

import numpy as np

from ik_node.collision.check.proximity import near_pairs
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.scene import Scene
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import checkpoint

# In metres beyond what counts as collision-free.
_LIFTS = (0.01, 0.003, 0.0005)  # for the bodies in contact; the first that is possible
_OTHERS = 0.0002  # for all others

_MAX_TRAVEL = 0.1  # rad or m; a body that must move further is stuck in another, and does not rest
_ROUNDS = 12
_PROJECTIONS = 300
_CHECKED_ROWS = 9


def lifted(scene: Scene, joints: Chain | JointGroup, start: Array) -> Array | None:
    """Find a collision-free configuration near `start`, to which no contact deepens on the way."""
    for lift in _LIFTS:
        q = _separated(scene, joints, start, lift)
        if q is not None and not first_contact(scene, joints, np.linspace(start, q, _CHECKED_ROWS)):
            return q
    return None


def _separated(scene: Scene, joints: Chain | JointGroup, start: Array, lift: float) -> Array | None:
    """Each round adds a constraint a·q ≥ b for each pair that is still too close.

    Earlier constraints stay, so a flat tool is lifted as a whole, and not by one corner.
    """
    touching = {pair.bodies for pair in near_pairs(scene, joints, start, 0.0)}
    rows: list[Array] = []
    bounds = []
    q = start
    for _ in range(_ROUNDS):
        checkpoint()
        count = len(rows)
        for bodies, extra_clearance, gradient in near_pairs(scene, joints, q, lift):
            wanted = lift if bodies in touching else _OTHERS
            if extra_clearance < wanted / 2:
                rate = np.linalg.norm(gradient)
                if rate < 1e-6:
                    return None
                rows.append(gradient / rate)
                bounds.append((gradient @ q + wanted - extra_clearance) / rate)
        if len(rows) == count:
            return q
        q = _projected(start, np.array(rows), np.array(bounds), joints)
        if np.abs(q - start).max() > _MAX_TRAVEL:
            return None
    return None


def _projected(q: Array, A: Array, b: Array, joints: Chain | JointGroup) -> Array:
    """Move q towards A·q ≥ b within the limits, by meeting the worst row again and again."""
    for _ in range(_PROJECTIONS):
        violations = b - A @ q
        worst = violations.argmax()
        if violations[worst] < 1e-6:
            break
        q = np.clip(q + violations[worst] * A[worst], joints.lower, joints.upper)
    return q
