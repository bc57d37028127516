"""Ranking the IK solutions of a goal pose, so that the move to it is no surprise."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from ik_node.caching import cached_property
from ik_node.cause import Violation
from ik_node.collision.scene.scene import Scene
from ik_node.model.chain import Chain, up_to_each_joint
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array, pose_distance
from ik_node.planning.checkpoints import checkpoint
from ik_node.planning.direct import nearest_turn
from ik_node.solver.problem import linear, reach
from ik_node.solver.request import Obstacles
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.branch import Branches
from ik_node.tasks.differential import DifferentialIK

DESCENT_STEPS = 100  # towards a pose that may be far away

_SPACING = 0.05  # rad or m between the samples of a move
_SAME = 1e-3  # rad or m; solutions that differ by less in every joint count as one
_ON_THE_PLANE = 1e-6  # m
_LINK_RADIUS = 0.07  # of the arm's reach: about how far a link's surface is from its joint
_LIMIT_MARGINS = (0.01, 0.002)  # of a joint's range: the first that the pose allows
_MAX_ADJUSTED = 8  # solutions that are tried again, if all need too much joint travel

_branches_of = lru_cache(32)(Branches)
_partial_chains_of = lru_cache(32)(up_to_each_joint)


class _Drawbacks(NamedTuple):
    """The drawbacks of a solution, the worst first. Sorting by them puts the best first."""

    too_far: bool
    other_branch: bool
    ends_below: bool  # the plane that the base stands on
    passes_below: bool
    ends_low: bool  # so that the link around a joint may touch that plane
    on_a_limit: bool


class GoalSolutions:
    """The solutions of one pose, as seen from an arm at `start`. All values are the chain's own.

    The best solution is the nearest of those with the least `_Drawbacks`.
    """

    def __init__(
        self,
        chain: Chain,
        start: Array,
        target: Array,
        tolerance: PoseTolerance,
        scene: Obstacles | None,
        max_travel: float = math.inf,
    ) -> None:
        self._chain = chain
        self._start = start
        self._target = target
        self._tolerance = tolerance
        self._is_redundant = tolerance.slack.count(0.0) < len(start)
        self._scene = scene
        self._travel = np.where(linear(chain), math.inf, max_travel)

    def best_first(self, nearest: Array, others: Iterable[Array]) -> Iterator[Array]:
        """Yield each distinct solution once, the best first.

        Args:
            nearest: The collision-free solution that is nearest to the start.
            others: The other collision-free ones. They are read only if they are needed.
        """
        nearest = self._inside_limits(nearest_turn(self._chain.lower, nearest, self._start))
        is_best = self.is_ideal(nearest)
        if is_best:
            yield nearest
        distinct = [nearest]
        for q in [*others, *self._reached_by_descent(nearest)]:
            if not (np.abs(np.array(distinct) - q).max(axis=1) < _SAME).any():
                distinct.append(q)
        if all(map(self._too_far, distinct)):  # a redundant arm may still move one nearer
            distinct[:_MAX_ADJUSTED] = map(self._inside_limits, distinct[:_MAX_ADJUSTED])
        remaining = distinct[1:] if is_best else distinct
        remaining.sort(key=lambda q: (self._drawbacks(q), math.dist(q, self._start)))
        yield from map(self._inside_limits, remaining)

    def is_ideal(self, q: Array) -> bool:
        """Whether `q` has no drawback. If it is the nearest solution, it is then the best."""
        return not any(self._drawbacks(nearest_turn(self._chain.lower, q, self._start)))

    def keeps_branch(self, q: Array) -> bool:
        """Whether the arm can get to `q` without crossing a singularity."""
        if not _branches_of(self._chain).crossed_by(self._move_to(q)):
            return True
        # The direct move may cross one and come back. A redundant arm need not do so.
        if self._is_redundant or self._descent is None:
            return False
        return bool(np.abs(self._descent - q).max() < _SAME)

    def _drawbacks(self, q: Array) -> _Drawbacks:
        checkpoint()
        heights = self._heights(self._move_to(q))
        target_height = self._target[2, 3]
        is_floor = min(heights[0], target_height) > -_ON_THE_PLANE
        low = min(_LINK_RADIUS * reach(self._chain), target_height, heights[0])
        lower, upper = self._bounds(_LIMIT_MARGINS[-1] / 2)
        return _Drawbacks(
            too_far=self._too_far(q),
            other_branch=not self.keeps_branch(q),
            ends_below=is_floor and heights[-1] < -_ON_THE_PLANE,
            passes_below=is_floor and heights.min() < -_ON_THE_PLANE,
            ends_low=is_floor and heights[-1] < low - _SAME,
            on_a_limit=self._may_adjust(q) and bool(((q < lower) | (q > upper)).any()),
        )

    def _is_collision_free(self, q: Array) -> bool:
        return self._scene is None or self._scene.contact(self._chain, q) is None

    def _tilts_a_part(self, q: Array) -> bool:
        """Whether it passes a `max_tilt`, which a pose with a free orientation need not."""
        return self._scene is not None and isinstance(
            self._scene.contact(self._chain, q), Violation
        )

    def _too_far(self, q: Array) -> bool:
        return bool((np.abs(q - self._start) > self._travel).any())

    def _move_to(self, q: Array) -> Array:
        count = 2 + int(min(np.abs(q - self._start).max(), 4 * math.pi) / _SPACING)
        return np.linspace(self._start, q, count)

    def _heights(self, rows: Array) -> Array:
        """For each configuration, return the least z of the joints and the tool, in the base."""
        heights = [
            part.fk(rows)[:, 2, 3] for part in (*_partial_chains_of(self._chain), self._chain)
        ]
        return np.asarray(np.min(heights, axis=0))

    @cached_property
    def _descent(self) -> Array | None:
        """The solution to which small steps lead on the arm's branch, if they get there."""
        return self._descended(scene=None)

    def _descended(self, scene: Scene | None) -> Array | None:
        start = self._start
        descent = DifferentialIK(self._chain).descend(
            self._target, start, self._tolerance, start, DESCENT_STEPS, scene
        )
        return descent.q if descent.status is Status.OK else None

    def _reached_by_descent(self, nearest: Array) -> list[Array]:
        """Offer `_descent`. A search among infinitely many solutions may miss it."""
        q = self._descent
        if q is not None and self._tilts_a_part(q):
            q = self._descended(cast(Scene, self._scene))
        if q is None or not self._is_collision_free(q):
            return []
        is_worse = self._angle_error(q) > self._angle_error(nearest) + _SAME
        if self._tolerance.position_priority and is_worse:
            return []
        return [q]

    def _angle_error(self, q: Array) -> float:
        return pose_distance(self._chain.fk(q), self._target)[1]

    def _inside_limits(self, q: Array) -> Array:
        """Move a redundant arm's solution a margin away from the limits, if that is possible.

        An arm that ends on a limit cannot follow the next small move, and may trip its driver.
        """
        if not self._may_adjust(q):
            return q
        for share in _LIMIT_MARGINS:
            lower, upper = self._bounds(share)
            if ((lower <= q) & (q <= upper)).all():
                break
            joints = JointGroup(self._chain.joint_names, lower, upper)
            narrowed = DifferentialIK(self._chain, joints=joints)
            descent = narrowed.descend(self._target, q, self._tolerance, q)
            solved = descent.status is Status.OK and self._is_collision_free(descent.q)
            if solved and self._drawbacks(descent.q) <= self._drawbacks(q):
                return descent.q
        return q

    def _may_adjust(self, q: Array) -> bool:
        """An arm that is at the pose already stays as it is."""
        return self._is_redundant and not np.array_equal(q, self._start)

    def _bounds(self, share: float) -> tuple[Array, Array]:
        """Narrow the limits by this share of each joint's range, and then to the allowed travel."""
        chain = self._chain
        margins = share * np.nan_to_num(chain.upper - chain.lower, posinf=0.0).clip(max=math.tau)
        lower = chain.lower + margins
        upper = chain.upper - margins
        travel = self._travel - _SAME
        lowest = np.clip(self._start - travel, lower, upper)
        highest = np.clip(self._start + travel, lower, upper)
        return lowest, highest
