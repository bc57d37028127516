"""Choosing among the solutions of a pose, so that the move there is no surprise."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ik_node.model.chain import Chain, up_to_each_joint
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array, pose_distance
from ik_node.planning.direct import nearest_turn
from ik_node.solver.problem import linear
from ik_node.solver.request import Obstacles
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.branch import Branches
from ik_node.tasks.differential import DifferentialIK

DESCENT_STEPS = 100  # towards a pose that may be far away

_SPACING = 0.05  # rad or m between the samples of a move
_SAME = 1e-3  # rad or m; solutions that differ by less in every joint count as one
_ON_THE_PLANE = 1e-6  # m
_LIMIT_MARGINS = (0.01, 0.002)  # of a joint's range: the first that the pose allows

_branches_of = lru_cache(32)(Branches)
_joints_of = lru_cache(32)(up_to_each_joint)


class GoalSolutions:
    """The solutions of one pose, as seen from an arm at `start`. All values are the chain's own.

    In order of importance, a solution should be within `max_travel`, on the arm's branch, above the
    plane that the base stands on, and near.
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
        self._scene = scene
        self._max_travel = max_travel

    def best_first(self, nearest: Array, others: Iterable[Array]) -> Iterator[Array]:
        """Each distinct solution once.

        Args:
            nearest: The collision-free solution that is nearest to the start.
            others: The other collision-free ones. They are read only if they are needed.
        """
        nearest = nearest_turn(self._chain.lower, nearest, self._start)
        is_best = not any(self._drawbacks(nearest))
        if is_best:
            yield self._inside_limits(nearest)
        distinct = [nearest]
        for q in [*others, *self._reached_by_descent(nearest)]:
            if not (np.abs(np.array(distinct) - q).max(axis=1) < _SAME).any():
                distinct.append(q)
        remaining = distinct[1:] if is_best else distinct
        remaining.sort(key=lambda q: (self._drawbacks(q), math.dist(q, self._start)))
        yield from map(self._inside_limits, remaining)

    def keeps_branch(self, q: Array) -> bool:
        """Whether the arm can get to `q` without crossing a singularity."""
        if not _branches_of(self._chain).crossed_by(self._move_to(q)):
            return True
        return self._descent is not None and bool(np.abs(self._descent - q).max() < _SAME)

    def _drawbacks(self, q: Array) -> tuple[bool, bool, bool, bool]:
        """Whether it is too far, on another branch, below the plane, or reached from below it."""
        below = self._below_plane(self._move_to(q))
        if below[0] or self._target[2, 3] < -_ON_THE_PLANE:  # so the plane is no floor
            below[:] = False
        return self._too_far(q), not self.keeps_branch(q), bool(below[-1]), bool(below.any())

    def _is_free(self, q: Array) -> bool:
        return self._scene is None or self._scene.contact(self._chain, q) is None

    def _too_far(self, q: Array) -> bool:
        turns = np.abs(q - self._start)[~np.array(linear(self._chain))]
        return bool(turns.max(initial=0) > self._max_travel)

    def _move_to(self, q: Array) -> Array:
        count = 2 + int(min(np.abs(q - self._start).max(), 4 * math.pi) / _SPACING)
        return np.linspace(self._start, q, count)

    def _below_plane(self, postures: Array) -> NDArray[np.bool_]:
        """For each row, whether a joint or the tool is below the base link's xy-plane."""
        heights = [part.fk(postures)[:, 2, 3] for part in (*_joints_of(self._chain), self._chain)]
        return np.asarray(np.min(heights, axis=0) < -_ON_THE_PLANE)

    @cached_property
    def _descent(self) -> Array | None:
        """The solution to which small steps lead on the arm's branch, if they get there."""
        start = self._start
        descent = DifferentialIK(self._chain).descend(
            self._target, start, self._tolerance, start, DESCENT_STEPS
        )
        return descent.q if descent.status is Status.OK else None

    def _reached_by_descent(self, nearest: Array) -> list[Array]:
        """Where solutions are infinitely many, the search only samples them and may miss this."""
        if (q := self._descent) is None or not self._is_free(q):
            return []
        if self._tolerance.position_priority and self._turn(q) > self._turn(nearest) + _SAME:
            return []
        return [q]

    def _turn(self, q: Array) -> float:
        return pose_distance(self._chain.fk(q), self._target)[1]

    def _inside_limits(self, q: Array) -> Array:
        """A solution beside `q` that keeps a margin from the limits, if there are joints to spare.

        An arm that ends on a limit cannot follow the next small move, and may trip its driver.
        """
        chain = self._chain
        spare = self._tolerance.slack.count(0.0) < len(q)
        if not spare or np.array_equal(q, self._start):
            return q
        ranges = np.nan_to_num(chain.upper - chain.lower, posinf=0.0).clip(max=math.tau)
        for share in _LIMIT_MARGINS:
            lower = chain.lower + share * ranges
            upper = chain.upper - share * ranges
            if ((lower <= q) & (q <= upper)).all():
                break
            narrowed = DifferentialIK(chain, joints=JointGroup(chain.joint_names, lower, upper))
            descent = narrowed.descend(self._target, q, self._tolerance, q)
            solved = descent.status is Status.OK and self._is_free(descent.q)
            if solved and self._drawbacks(descent.q) <= self._drawbacks(q):
                return descent.q
        return q
