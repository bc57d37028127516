"""The search for a path around obstacles: OMPL's RRT-Connect, with our check of each edge."""

# mypy: allow-subclassing-any

import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ik_node.collision.check.free_space import EXTRA_CLEARANCES, FreeSpace
from ik_node.dependencies import missing_ompl
from ik_node.model.poses import Array

try:
    from ompl import base, geometric, util
except ImportError as error:
    raise ImportError(f"{missing_ompl('planning')}: {error}", name="ompl") from error

_RANGE = 0.07  # the longest edge of a tree, as a share of the diagonal of the bounds
_EDGES_PER_ROUND = 500
_GOAL_DISTANCE_PER_ROUND = 1.0  # rad or m; each round admits goals that are this much further
_ROUNDS_PER_CLEARANCE = 2  # after these, the search accepts the next smaller extra clearance

# OMPL has one seed and one log level for the whole process. A fork waits for this lock, or the
# child would inherit it from a thread that does not exist there.
_SEEDING = threading.Lock()
os.register_at_fork(
    before=_SEEDING.acquire, after_in_parent=_SEEDING.release, after_in_child=_SEEDING.release
)
if util.getLogLevel().value < util.LOG_WARN.value:
    util.setLogLevel(util.LOG_WARN)


class RRTConnect:
    """Two trees, from the start and from the goals, that grow in rounds.

    A round is counted in edges and not in seconds, so the same seed gives the same path. `goals`
    are sorted by distance. Far ones join late, since a path to a near one is likely to be shorter.
    """

    def __init__(
        self, space: FreeSpace, start: Array, goals: Array, lower: Array, upper: Array, seed: int
    ) -> None:
        self._n = len(start)
        self._goals = goals
        self._distances = np.linalg.norm(goals - start, axis=1)
        self._rounds = 0
        with _SEEDING:  # several of OMPL's objects draw a seed, and no other may do so in between
            _reseed(seed)
            information = base.SpaceInformation(_box(lower, upper))
            self._information = information
            self._edge_check = _EdgeCheck(information, space, self._n)
            information.setStateValidityChecker(base.AllValidStateValidityChecker(information))
            information.setMotionValidator(self._edge_check)
            information.setup()
            self._problem = base.ProblemDefinition(information)
            # Search backwards: OMPL admits no further goal while the first one's tree is trapped.
            self._problem.setStartAndGoalStates(self._state(goals[0]), self._state(start))
            self._planner = geometric.RRTConnect(information)
            self._planner.setRange(_RANGE * float(np.linalg.norm(upper - lower)))
            self._planner.setProblemDefinition(self._problem)
            self._planner.setup()
            self._planner.solve(base.plannerAlwaysTerminatingCondition())  # makes the sampler

    @property
    def extra_clearance(self) -> float:
        """The metres beyond the required clearance that all edges so far keep."""
        return self._edge_check.extra_clearance

    def grow(self, timed_out: Callable[[], bool]) -> Array | None:
        """Run one round. Return the corners of a path, if the trees have met."""
        check = self._edge_check
        check.edges = 0
        level = min(self._rounds // _ROUNDS_PER_CLEARANCE, len(EXTRA_CLEARANCES) - 1)
        check.extra_clearance = EXTRA_CLEARANCES[level]
        furthest = self._distances[0] + _GOAL_DISTANCE_PER_ROUND * self._rounds
        admitted = np.count_nonzero(self._distances <= furthest)
        for q in self._goals[self._problem.getStartStateCount() : admitted]:
            self._problem.addStartState(self._state(q))
        self._rounds += 1
        self._planner.solve(
            base.PlannerTerminationCondition(lambda: check.edges >= _EDGES_PER_ROUND or timed_out())
        )
        if not self._problem.hasExactSolution():
            self._problem.clearSolutionPaths()
            return None
        path = self._problem.getSolutionPath()
        return np.array([state[: self._n] for state in reversed(path.getStates())])

    def _state(self, q: Array) -> Any:
        state = self._information.allocState()
        state[: self._n] = q.tolist()
        return state


class _EdgeCheck(base.MotionValidator):
    """An edge is proved collision-free from its end in the tree, so states need no check."""

    def __init__(self, information: Any, space: FreeSpace, n: int) -> None:
        super().__init__(information)
        self._space = space
        self._n = n
        self.extra_clearance = EXTRA_CLEARANCES[0]
        self.edges = 0

    def checkMotion(self, a: Any, b: Any) -> bool:
        self.edges += 1
        n = self._n
        return self._space.is_free(np.array(a[:n]), np.array(b[:n]), self.extra_clearance)


def _box(lower: Array, upper: Array) -> Any:
    space = base.RealVectorStateSpace()
    for low, high in zip(lower.tolist(), upper.tolist(), strict=True):
        space.addDimension(low, high)
    return space


def _reseed(seed: int) -> None:
    """Set the seed quietly. OMPL logs an error for a second one, which older generators miss."""
    level = util.getLogLevel()
    util.setLogLevel(util.LOG_NONE)
    util.RNG.setSeed(seed)
    util.setLogLevel(level)
