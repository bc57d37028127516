"""A constraint: a bound on the pose of one link as another sees it, such as a part's tilt.

Its *usage* is its error as a share of its bound. The engine treats a constraint as a pair of bodies
that are DEPTH·(1 − usage) metres apart, so that one set of margins serves for both.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cause import Violation
from ik_node.collision.check.narrow import MARGIN
from ik_node.collision.check.table import ConstraintRow
from ik_node.model.chain import Chain
from ik_node.model.frames import FrameTable, RigidPose
from ik_node.model.poses import Array
from ik_node.simd.memory import flatten

DEPTH = 0.03  # m
FREE_USAGE = 1 - MARGIN / DEPTH  # the most that a collision-free configuration has

# The kinds. The error of each is a vector in the observer's axes.
POSITION = 0  # of the seen origin, within a box
ROTATION = 1  # the rotation vector of the seen axes, within a box
DIRECTION = 2  # of the seen z axis, within a cone of at most π/2 about the observer's z
BEARING = 3  # of the seen origin, within such a cone


class Axes(NamedTuple):
    """A coordinate system that is fixed to a link."""

    link: str
    pose: Array  # T_link_axes


@dataclass(frozen=True, eq=False)
class Constraint:
    kind: int
    row: Array  # its `ConstraintRow`, flattened for the kernels
    violation: Violation  # what the checks give in place of two bodies that touch


def make_constraint(
    frames: FrameTable,
    kind: int,
    seen: Axes,
    observer: Axes,
    bounds: ArrayLike,
    violation: Violation,
) -> Constraint:
    """`bounds` are the half sides of the box, where inf frees an axis, or the cone's half angle."""
    seen_frame, T_frame_link = frames.placements[seen.link]
    T_frame_seen = T_frame_link @ seen.pose
    observer_frame, T_frame_link = frames.placements[observer.link]
    T_frame_observer = T_frame_link @ observer.pose
    row = ConstraintRow(
        seen=cast(RigidPose, T_frame_seen[:3]),  # flattened, both have the same numbers
        observer=cast(RigidPose, T_frame_observer[:3]),
        weights=np.ones(3) / np.asarray(bounds),
        kind=kind,
        seen_frame=seen_frame,
        observer_frame=observer_frame,
        reach=math.hypot(*T_frame_seen[:3, 3]),
    )
    return Constraint(kind=kind, row=flatten(row), violation=violation)


def pose_constraints(
    frames: FrameTable, tool: Axes, target: Axes, bounds: Array, violation: Violation
) -> Iterator[Constraint]:
    """The six `bounds` are along and about the target's axes. No rotation is larger than π."""
    rotation = np.where(FREE_USAGE * bounds[3:] < math.pi, bounds[3:], math.inf)
    for kind, three in ((POSITION, bounds[:3]), (ROTATION, rotation)):
        if np.isfinite(three).any():
            yield make_constraint(frames, kind, tool, target, three, violation)


def tool_constraints(
    frames: FrameTable, chain: Chain, target: Array, bounds: ArrayLike, rule: str
) -> list[Constraint]:
    """Keep a chain's tool within six bounds of a pose, less the engine's margin."""
    tool = Axes(chain.tip, chain.tool)
    violation = Violation.of(rule, (chain.tip, chain.base))
    return list(
        pose_constraints(frames, tool, Axes(chain.base, target), np.asarray(bounds), violation)
    )
