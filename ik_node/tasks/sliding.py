"""What lets a descent slide along obstacles."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ik_node.model.group import JointGroup
from ik_node.model.poses import Array

if TYPE_CHECKING:
    from ik_node.collision import Scene

SLIDING_STEP = 0.06  # rad or m, of any joint; a longer one might pass a thin obstacle unseen

_RANGE = 0.05  # m; pairs that are further apart do not count
_STANDOFF = 0.002  # m beyond the clearance, since a command goes straight on where the way bends
_LONGEST_PUSH = 0.01  # rad or m in a step, back out to the standoff
_MOST_PAIRS = 12


def obstacle_barriers(
    scene: "Scene", joints: JointGroup, q: Array
) -> tuple[Array, tuple[str, str] | None]:
    """A row (a, b) of a·dq ≥ b for each near pair; and two bodies that slide, if any do."""
    from ik_node.collision.proximity import near_pairs

    rows: list[list[float]] = []
    touching = None
    for pair in near_pairs(scene, joints, q, _RANGE):
        if (rate := math.hypot(*pair.gradient)) > 1e-3 and len(rows) < _MOST_PAIRS:
            rows.append([*pair.gradient / rate, min((_STANDOFF - pair.room) / rate, _LONGEST_PUSH)])
            touching = touching or (pair.bodies if pair.room < 1.5 * _STANDOFF else None)
    return np.reshape(rows, (-1, len(q) + 1)), touching


def sliding_message(bodies: tuple[str, str]) -> str:
    return f"{bodies[0]!r} slides along {bodies[1]!r}"
