"""The limit on how far a held part may tilt."""

import math
from dataclasses import dataclass

import numpy as np

from ik_node.cause import Violation
from ik_node.collision.check.constraint import DIRECTION, Axes, Constraint, make_constraint
from ik_node.collision.scene.body import Body
from ik_node.errors import RequestError
from ik_node.model.poses import Array, checked_array, z_onto
from ik_node.model.tree import Tree

# With less, the margin would not cover how far a motion strays from its checked samples.
_LEAST = 0.01  # rad
_MOST = math.pi / 2


@dataclass(frozen=True, eq=False)
class TiltLimit:
    max_tilt: float  # rad
    up: Array  # the part's direction that was up when it was picked up, in its own axes


def checked_max_tilt(value: float, name: str) -> float:
    """Check a user's value for the part of this name. Raises RequestError."""
    what = f"the max_tilt of {name!r}"
    max_tilt = float(checked_array(value, (), what))
    if isinstance(value, bool) or not _LEAST <= max_tilt <= _MOST:
        raise RequestError(f"{what} must be from {_LEAST:g} to π/2 radians, not {value!r:.80}")
    return max_tilt


def tilt_constraint(tree: Tree, part: Body, limit: TiltLimit) -> Constraint:
    """The root's z axis must stay in a cone about the part's `up`."""
    rule = f"the max_tilt of {part.name!r} ({limit.max_tilt:g} rad)"
    return make_constraint(
        tree.frames,
        DIRECTION,
        seen=Axes(tree.root, np.eye(4)),
        observer=Axes(part.shape.link, part.shape.pose @ z_onto(limit.up)),
        bounds=[limit.max_tilt],
        violation=Violation.of(rule, (part.name, part.name)),
    )
