"""The search for a way around obstacles: OMPL's RRT-Connect, on our segment check."""

# mypy: allow-subclassing-any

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

_RANGE = 0.07  # of the diagonal of the bounds: the longest edge of a tree
_ROUND = 500  # edges
_FURTHER = 1.0  # rad or m by which each round widens the choice of goals
_ROUNDS_PER_ROOM = 2  # after which the search settles for less

# OMPL has one seed and one log level for the whole process.
_SEEDING = threading.Lock()
if util.getLogLevel().value < util.LOG_WARN.value:
    util.setLogLevel(util.LOG_WARN)


class Search:
    """Two trees, from the start and from the goals, that grow in rounds.

    A round is counted in edges and not in seconds, so the same seed gives the same path. `goals`
    are sorted by distance. Far ones join late, since a path to a near one is likely shorter.
    """

    def __init__(
        self, space: FreeSpace, start: Array, goals: Array, lower: Array, upper: Array, seed: int
    ) -> None:
        self._n, self._goals, self._rounds = len(start), goals, 0
        self._distances = np.linalg.norm(goals - start, axis=1)
        with _SEEDING:  # several of OMPL's objects draw a seed, and none may do so in between
            _reseed(seed)
            self._information = information = base.SpaceInformation(_box(lower, upper))
            self._validator = _Validator(information, space, self._n)
            information.setStateValidityChecker(base.AllValidStateValidityChecker(information))
            information.setMotionValidator(self._validator)
            information.setup()
            self._problem = base.ProblemDefinition(information)
            # Backwards: OMPL takes up no further goal while the first one's tree is trapped.
            self._problem.setStartAndGoalStates(self._state(goals[0]), self._state(start))
            self._planner = geometric.RRTConnect(information)
            self._planner.setRange(_RANGE * float(np.linalg.norm(upper - lower)))
            self._planner.setProblemDefinition(self._problem)
            self._planner.setup()
            self._planner.solve(base.plannerAlwaysTerminatingCondition())  # makes the sampler

    @property
    def room(self) -> float:
        """Metres that all edges so far have to spare."""
        return self._validator.room

    def grow(self, ended: Callable[[], bool]) -> Array | None:
        """Run a round. Returns the corners of a path, if the trees have met."""
        validator = self._validator
        validator.edges = 0
        validator.room = EXTRA_CLEARANCES[
            min(self._rounds // _ROUNDS_PER_ROOM, len(EXTRA_CLEARANCES) - 1)
        ]
        near = np.count_nonzero(self._distances <= self._distances[0] + _FURTHER * self._rounds)
        for q in self._goals[self._problem.getStartStateCount() : near]:
            self._problem.addStartState(self._state(q))
        self._rounds += 1
        self._planner.solve(
            base.PlannerTerminationCondition(lambda: validator.edges >= _ROUND or ended())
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


class _Validator(base.MotionValidator):
    """An edge is proved free from its end in the tree, so states need no check of their own."""

    def __init__(self, information: Any, space: FreeSpace, n: int) -> None:
        super().__init__(information)
        self._is_free, self._joints = space.is_free, slice(n)
        self.room, self.edges = EXTRA_CLEARANCES[0], 0

    def checkMotion(self, a: Any, b: Any) -> bool:
        self.edges += 1
        return self._is_free(np.array(a[self._joints]), np.array(b[self._joints]), self.room)


def _box(lower: Array, upper: Array) -> Any:
    space = base.RealVectorStateSpace()
    for low, high in zip(lower.tolist(), upper.tolist(), strict=True):
        space.addDimension(low, high)
    return space


def _reseed(seed: int) -> None:
    """OMPL logs an error for a second seed, since generators that exist already do not see it."""
    level = util.getLogLevel()
    util.setLogLevel(util.LOG_NONE)
    util.RNG.setSeed(seed)
    util.setLogLevel(level)
