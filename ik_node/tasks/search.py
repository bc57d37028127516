"""The global search for several tasks.

It runs rounds until the first priority is met without collision. Then it descends from there
towards the later priorities.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ik_node.cause import Cause
from ik_node.model.poses import Array
from ik_node.solver.budget import Budget
from ik_node.solver.diagnosis import Diagnosis
from ik_node.solver.reason import Bodies, Reason
from ik_node.solver.request import Obstacles
from ik_node.solver.search import Search, not_found
from ik_node.tasks.base import Task
from ik_node.tasks.diagnosis import beyond_reach, diagnose
from ik_node.tasks.kernels import KernelOutcome, Kernels
from ik_node.tasks.problem import MANIPULABILITY, POSTURE
from ik_node.tasks.solution import TaskSolution
from ik_node.tasks.task import describe

# The rounds that try to meet later priorities too, and the most of the timeout that they may use.
_ROUNDS_FOR_LATER = 4
_FRACTION_FOR_LATER = 0.5

# The rounds that look for a nearer solution, and how far their starts are pulled towards the seed.
_ROUNDS_FOR_NEAREST = 12
_PULLS = (0.6, 0.3, 0.0)

_STEP_RADIUS = 0.3  # rad or m; the most that a joint moves in one step of a descent
_MAX_STEPS = 100  # in a descent
_SETTLED = 1e-5  # rad or m; a descent ends after a step this short
_HALVINGS = 5  # of the radius, to approach an obstacle that has stopped a descent


class TaskSearch(Search[KernelOutcome]):
    """The targets lie end to end, and are valid. The seed is within the joint limits."""

    ROUNDS_BEFORE_DIAGNOSIS = 12

    def __init__(
        self,
        kernels: Kernels,
        tasks: Sequence[Task],
        targets: Array,
        seed: Array,
        scene: Obstacles | None,
        budget: Budget,
    ) -> None:
        super().__init__(budget)
        self._kernels = kernels
        self._problem = kernels.problem
        self._tasks = tasks
        self._targets = targets
        self._seed = seed
        self._scene = scene
        first = self._problem.first_priority
        self._priorities = sorted({max(spec.priority, first) for spec in self._problem.specs})

    def run(self, nearest: bool = False) -> TaskSolution:
        """Search for the first solution, or with `nearest` for the one nearest the seed."""
        solution, levels = self._find_with_later_priorities()
        if solution is None:
            solution = self._find()
        if solution is None:
            return self._last_resort()
        if levels < len(self._priorities):
            solution = self._descend_collision_free(solution)
        if nearest and not np.array_equal(solution.q, self._seed):
            solutions = [solution, *self._solutions_near_seed(levels)]
            solution = min(solutions, key=self._distance_from_seed)
        return self._answer(solution)

    def _distance_from_seed(self, solution: KernelOutcome) -> float:
        weights = self._problem.joint_weights
        return float(np.average(np.square(solution.q - self._seed), weights=weights))

    def _find_with_later_priorities(self) -> tuple[KernelOutcome | None, int]:
        """A solution of several priorities at once, and how many; or else None and 1.

        A pose of a later priority may need another branch, which no descent would reach.
        """
        budget = self._budget
        counts = {
            1 + self._priorities.index(spec.priority)
            for spec in self._problem.specs
            if spec.kind not in (POSTURE, MANIPULABILITY) and spec.priority > self._priorities[0]
        }
        for levels in sorted(counts, reverse=True):
            for number in range(_ROUNDS_FOR_LATER):
                if budget.time_left() <= (1 - _FRACTION_FOR_LATER) * budget.timeout:
                    return None, 1
                if solution := self._round(number, levels):
                    return solution, levels
        return None, 1

    def _solutions_near_seed(self, levels: int) -> Iterator[KernelOutcome]:
        for number, pull in zip(range(1, _ROUNDS_FOR_NEAREST + 1), itertools.cycle(_PULLS)):
            if self._budget.nearly_spent():
                return
            if solution := self._round(number, levels, pull):
                yield self._descend_collision_free(solution)

    def _round(self, number: int, levels: int = 1, pull: float = 0.0) -> KernelOutcome | None:
        self._budget.checkpoint()
        outcome = self._kernels.round(self._targets, self._seed, levels, number, pull)
        self._budget.steps += outcome.steps
        if outcome.met:
            return outcome if self._is_collision_free(outcome) else None
        closest = self._closest
        if levels == 1 and (closest is None or self._cost(outcome) < self._cost(closest)):
            self._closest = outcome
        return None

    def _step(self, q: Array, radius: float) -> KernelOutcome:
        self._budget.checkpoint()
        return self._kernels.step(self._targets, q, radius)

    def _descend(self, start: KernelOutcome) -> list[KernelOutcome]:
        """Step until nothing moves, ignoring the scene. Returns `start` and each step's result."""
        path = [start]
        while len(path) <= _MAX_STEPS and self._budget.time_left() > 0:
            outcome = self._step(path[-1].q, _STEP_RADIUS)
            self._budget.steps += outcome.steps
            if start.met and not outcome.met:
                break
            path.append(outcome)
            if math.dist(outcome.q, path[-2].q) < _SETTLED:
                break
        return path

    def _descend_collision_free(self, start: KernelOutcome) -> KernelOutcome:
        """Descend from a solution. If that ends in a collision, stop short of the obstacle."""
        path = self._descend(start)
        best = next((each for each in reversed(path[1:]) if not self._contact(each)), start)
        if best is path[-1]:
            return best
        for halving in range(1, _HALVINGS + 1):
            outcome = self._step(best.q, _STEP_RADIUS / 2**halving)
            if outcome.met and not self._contact(outcome):
                best = outcome
        return best

    def _cost(self, outcome: KernelOutcome) -> float:
        """The weighted squared error of the first priority."""
        cost = 0.0
        errors = outcome.report[self._kernels.n :].reshape(-1, 2).tolist()
        for spec, (metres, radians) in zip(self._problem.specs, errors, strict=True):
            if spec.priority <= self._priorities[0]:
                length = metres / self._problem.unit
                angle = radians if spec.tolerance.orients else 0.0
                cost += spec.weight * (length * length + angle * angle)
        return cost

    def _last_resort(self) -> TaskSolution:
        """Descend from the closest result, which may still solve the tasks; or else give up."""
        if self._collision is None:
            assert self._closest is not None
            self._closest = self._descend(self._closest)[-1]
            if self._closest.met and self._is_collision_free(self._closest):
                return self._answer(self._closest)
        return self._answer(*self._failure())

    def _contact(self, solution: KernelOutcome) -> Bodies | None:
        if self._scene is None:
            return None
        self._budget.checkpoint()
        return self._scene.contact(self._problem.joints, solution.q)

    def _diagnose(self) -> Diagnosis:
        return diagnose(self._problem, self._tasks, self._targets, self._seed, self._budget)

    def _should_give_up(self) -> bool:
        return self._diagnosis.certain

    def _timed_out(self, closest: KernelOutcome) -> Reason:
        if reason := beyond_reach(self._problem, self._tasks, self._targets):
            return reason
        number = closest.failed
        metres, radians = closest.errors(number)
        name = describe(self._tasks[number], number)
        return not_found(self._budget.timeout, name, metres, radians, Cause(task=number))

    def _answer(self, outcome: KernelOutcome, failure: Reason | None = None) -> TaskSolution:
        n = self._kernels.n
        report = outcome.report[: n + 2 * len(self._tasks)]  # without a posture that we added
        return TaskSolution(report, n, self._budget.steps, failure)
