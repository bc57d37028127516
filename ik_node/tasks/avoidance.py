"""A step among obstacles: each near pair may close only a share of its distance."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.tasks.kernels import Kernels, Outcome

if TYPE_CHECKING:
    from ik_node.collision import Scene
    from ik_node.collision.check.proximity import NearPair

Bodies = tuple[str, str]

_RANGE = 0.1  # m; pairs that are further apart are not slowed
_APPROACH_TIME = 0.05  # s in which a distance may fall to 1/e; so 2 m/s at the range
_LARGEST_SHARE = 0.5  # of a distance, in one step
_STANDOFF = 5e-4  # m, which curvature may use up while a body slides along another
_LONGEST_PUSH = 2e-3  # rad or m in a step, back out to the standoff
_MOST_PAIRS = 24
_HELD = 1e-5  # rad or m; a barrier that is nearer than this holds the step


class Approach(NamedTuple):
    """Within `range` metres, a step may close this `share` of a pair's room beyond the standoff."""

    range: float
    share: float
    standoff: float
    longest_push: float


def clear_step(
    kernels: Kernels, scene: "Scene", targets: Array, q: Array, dt: float
) -> tuple[Outcome, Bodies | None]:
    """The step, and two bodies that held it back, if any did."""
    from ik_node.collision.check.sweep import first_contact

    joints, share = kernels.problem.joints, min(-math.expm1(-dt / _APPROACH_TIME), _LARGEST_SHARE)
    pairs, rows = barriers(scene, joints, q, Approach(_RANGE, share, _STANDOFF, _LONGEST_PUSH))
    outcome = kernels.step(targets, q, math.inf, dt, rows)
    spare = rows @ np.append(outcome.q - q, -1.0)
    held = pairs[spare.argmin()].bodies if len(rows) and spare.min() < _HELD else None
    # The barriers are linear, and know only the pairs that were near. So the way is checked too.
    for shrink in (0.5, 0.3, 0.2, 0.0):
        blocked = first_contact(scene, joints, [q, outcome.q])
        touching = blocked.bodies if blocked else scene.contact(joints, outcome.q)
        if not touching or (not blocked and scene.contact(joints, q)):
            break
        radius, held = shrink * float(np.abs(outcome.q - q).max()), touching
        outcome = kernels.step(targets, q, radius, dt, rows)
    if touching:
        touching = scene.contact(joints, outcome.q)
    return (outcome._replace(met=False), touching) if touching else (outcome, held)


def barriers(
    scene: "Scene", joints: JointGroup, q: Array, approach: Approach
) -> tuple[list["NearPair"], Array]:
    """The nearest pairs, and for each a row (a, b) of a·dq ≥ b."""
    from ik_node.collision.check.proximity import near_pairs

    pairs: list[NearPair] = []
    rows = []
    for pair in near_pairs(scene, joints, q, approach.range):
        if (rate := math.hypot(*pair.gradient)) > 1e-6 and len(pairs) < _MOST_PAIRS:
            pairs.append(pair)
            least = approach.share * (approach.standoff - pair.extra_clearance) / rate
            rows.append([*pair.gradient / rate, min(least, approach.longest_push)])
    return pairs, np.reshape(rows, (-1, len(q) + 1))
