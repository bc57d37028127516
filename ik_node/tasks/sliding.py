"""The barriers that let a descent slide along obstacles."""

from ik_node.cause import worded
from ik_node.collision.scene.scene import Scene
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.solver.reason import Bodies
from ik_node.tasks.avoidance import Approach, barriers

SLIDING_STEP = 0.06  # rad or m, for any joint; a longer step might jump over a thin obstacle

# The standoff is wide, because a command cuts the corners of the descent's path.
_SLIDING = Approach(range=0.03, fraction=1.0, standoff=0.002, max_push=0.01)


def obstacle_barriers(scene: Scene, joints: JointGroup, q: Array) -> tuple[Array, Bodies | None]:
    """A row (a, b) of a·dq ≥ b for each nearby pair; and two bodies that slide, if any do."""
    pairs, rows = barriers(scene, joints, q, _SLIDING)
    if pairs and pairs[0].extra_clearance < 1.5 * _SLIDING.standoff:
        return rows, pairs[0].bodies
    return rows, None


def sliding_message(bodies: Bodies) -> str:
    return worded(bodies, "{!r} slides along {!r}", "the arm is held back by {}")
