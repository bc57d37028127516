"""The pairs of bodies that some joints have to keep apart."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ik_node.caching import cached_property
from ik_node.collision.check.packing import PackedPairs
from ik_node.collision.check.separation import SolidPair
from ik_node.collision.scene.body import Body
from ik_node.model.frames import FrameTable, Indices
from ik_node.model.poses import Array

Pair = tuple[int, int]  # two indices in `Pairs.bodies`


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs to check for some joints.

    Attributes:
        bodies: The robot's own shapes, the held parts, the other obstacles, the point clouds, and
            then the stand-ins of supports.
        frames: The robot's table of frames.
        columns: For each of the robot's variables, its index in q; or -1 if it is off the chain.
        moving: The indices of the bodies that are not fixed to the root link.
        clearances: A row for each of those, with the metres that it must keep from each body. A
            pair counts once, and has -inf elsewhere.
    """

    bodies: Sequence[Body]
    frames: FrameTable
    columns: Indices
    moving: Indices
    clearances: Array

    def all(self) -> list[Pair]:
        rows, others = np.isfinite(self.clearances).nonzero()
        return list(zip(self.moving[rows].tolist(), others.tolist(), strict=True))

    def names(self, pair: Pair) -> tuple[str, str]:
        """The names of a pair's two bodies, in the order of `bodies`."""
        return self.bodies[min(pair)].name, self.bodies[max(pair)].name

    def clearance(self, pair: Pair) -> float:
        return float(self.clearances[self.moving.searchsorted(pair[0]), pair[1]])

    def between(self, one: int, other: int) -> Pair | None:
        """The pair of two bodies, if it counts."""
        for pair in ((one, other), (other, one)):
            if not self.bodies[pair[0]].is_fixed and self.clearance(pair) >= 0:
                return pair
        return None

    def solids(self, pair: Pair, T_frames: Array) -> SolidPair:
        """A pair's solids in the root link, for these poses of the frames."""
        a, b = (self.bodies[body] for body in pair)
        return SolidPair(a.solid, T_frames[a.frame] @ a.pose, b.solid, T_frames[b.frame] @ b.pose)

    def without(self, pairs: Iterable[Pair]) -> "Pairs":
        clearances = self.clearances.copy()
        for a, b in pairs:
            clearances[self.moving.searchsorted(a), b] = -math.inf
        return replace(self, clearances=clearances)

    def with_bodies(self, more: Sequence[tuple[int, Body]]) -> "Pairs":
        """Add bodies, each of which keeps its own clearance from just the body with that index."""
        bodies = [*self.bodies, *(body for _, body in more)]
        moving = np.flatnonzero([not body.is_fixed for body in bodies])
        clearances = np.full((len(moving), len(bodies)), -math.inf)
        clearances[: len(self.moving), : len(self.bodies)] = self.clearances
        for new, (old, body) in enumerate(more, start=len(self.bodies)):
            a, b = (new, old) if bodies[old].is_fixed else (old, new)
            clearances[moving.searchsorted(a), b] = body.clearance
        return replace(self, bodies=bodies, moving=moving, clearances=clearances)

    def of_two(self, a: Body, b: Body) -> "Pairs":
        """Only these two bodies, of which the first moves, with no clearance."""
        clearances = np.array([[-math.inf, 0.0], [-math.inf, -math.inf]])
        moving = np.arange(1 if b.is_fixed else 2)
        return replace(self, bodies=(a, b), moving=moving, clearances=clearances[moving])

    @cached_property
    def none(self) -> "Pairs":
        """No bodies at all."""
        return replace(self, bodies=(), moving=self.moving[:0], clearances=np.empty((0, 0)))

    @cached_property
    def packed(self) -> PackedPairs:
        return PackedPairs(self.bodies, self.frames, self.columns, self.moving, self.clearances)

    def __getstate__(self) -> dict[str, object]:
        """Leave out what holds addresses, which mean nothing to a copy."""
        return {name: value for name, value in vars(self).items() if name != "packed"}
