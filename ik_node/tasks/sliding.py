"""What lets a descent slide along obstacles."""

from typing import TYPE_CHECKING

from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.tasks.avoidance import Approach, Bodies, barriers

if TYPE_CHECKING:
    from ik_node.collision import Scene

SLIDING_STEP = 0.06  # rad or m, of any joint; a longer one might pass a thin obstacle unseen

# The standoff is wide, since a command goes straight on where the way bends.
_SLIDING = Approach(range=0.03, share=1.0, standoff=0.002, longest_push=0.01)


def obstacle_barriers(scene: "Scene", joints: JointGroup, q: Array) -> tuple[Array, Bodies | None]:
    """A row (a, b) of a·dq ≥ b for each near pair; and two bodies that slide, if any do."""
    pairs, rows = barriers(scene, joints, q, _SLIDING)
    return rows, pairs[0].bodies if pairs and pairs[
        0
    ].extra_clearance < 1.5 * _SLIDING.standoff else None


def sliding_message(bodies: Bodies) -> str:
    return f"{bodies[0]!r} slides along {bodies[1]!r}"
