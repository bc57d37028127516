"""The global search: rounds until the first priority is met and free, then the later priorities."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver.request import Obstacles
from ik_node.solver.solution import SOLVED, Reason
from ik_node.status import Status
from ik_node.tasks.diagnosis import Diagnosis, beyond_reach, diagnose
from ik_node.tasks.kernels import Kernels, Outcome
from ik_node.tasks.problem import POSTURE
from ik_node.tasks.solution import TaskSolution
from ik_node.tasks.task import Task, describe

_ROUNDS_FOR_LATER = 4  # in which to meet later priorities too, before they are only descended to
_SHARE_FOR_LATER = 0.5  # of the timeout, at most
_ROUNDS_FOR_NEAREST = 12
_PULLS = (0.6, 0.3, 0.0)  # the shares by which their starts are drawn towards the seed
_ROUNDS_BEFORE_DIAGNOSIS = 12
_TIME_RESERVE = 0.05  # the fraction of the timeout that is kept for the last round
_RADIUS, _MOST_STEPS, _SETTLED = 0.3, 100, 1e-5  # of a descent; rad or m
_HALVINGS = 5  # of the radius, with which a descent that ends in contact creeps up to it

_now = time.monotonic


@dataclass
class Search:
    """One request. `nearest` asks for the solution nearest the seed, and not the first."""

    kernels: Kernels
    tasks: Sequence[Task]
    targets: Array
    seed: Array
    scene: Obstacles | None
    timeout: float
    nearest: bool = False
    started: float = field(default_factory=lambda: _now())
    steps: int = 0
    _closest: Outcome | None = None
    _contact: tuple[Outcome, tuple[str, str]] | None = None
    _diagnosis: Diagnosis | None = None

    def run(self) -> TaskSolution:
        specs = self.kernels.problem.specs
        priorities = sorted({spec.priority for spec in specs})
        # A later pose may need another branch, so it is first searched for together with the rest.
        later = {1 + priorities.index(spec.priority) for spec in specs if spec.kind != POSTURE}
        for levels in sorted(later | {1}, reverse=True):
            numbers = self._while_early() if levels > 1 else self._until_hopeless()
            if found := next(self._solutions(levels, numbers, (0.0,)), None):
                break
        else:
            return self._failure()
        if levels < len(priorities):
            found = self._descend(found, self.scene)
        if self.nearest and not np.array_equal(found.q, self.seed):
            others = self._solutions(levels, range(1, _ROUNDS_FOR_NEAREST + 1), _PULLS)
            descended = (self._descend(other, self.scene) for other in others)
            found = min([found, *descended], key=lambda each: math.dist(each.q, self.seed))
        return self._answer(found)

    def _time_left(self) -> float:
        return self.started + (1 - _TIME_RESERVE) * self.timeout - _now()

    def _solutions(
        self, levels: int, numbers: Iterator[int] | range, pulls: Sequence[float]
    ) -> Iterator[Outcome]:
        """The free ones that these rounds find. Round 0 is run even if time is up."""
        for number, pull in zip(numbers, itertools.cycle(pulls)):
            if number and self._time_left() < 0:
                return
            outcome = self.kernels.round(self.targets, self.seed, levels, number, pull)
            self.steps += outcome.steps
            if not outcome.met:
                if levels == 1 and (not self._closest or self._miss(outcome) < self._miss()):
                    self._closest = outcome
            elif bodies := self._touching(self.scene, outcome):
                self._contact = self._contact or (outcome, bodies)
            else:
                yield outcome

    def _while_early(self) -> Iterator[int]:
        for number in range(_ROUNDS_FOR_LATER):
            if _now() < self.started + _SHARE_FOR_LATER * self.timeout:
                yield number

    def _until_hopeless(self) -> Iterator[int]:
        """Round numbers. Diagnose early, while there is time; the search may prove that wrong."""
        for number in itertools.count():
            if number == _ROUNDS_BEFORE_DIAGNOSIS and not self._contact:
                request = self.kernels.problem, self.tasks, self.targets, self.seed
                self._diagnosis = diagnose(*request, self._time_left)
                if self._diagnosis and self._diagnosis.certain:
                    return
            yield number

    def _descend(self, start: Outcome, scene: Obstacles | None) -> Outcome:
        """Step until nothing moves. If that ends in contact, go back along the way."""
        way, deadline = [start], self.started + self.timeout
        while len(way) <= _MOST_STEPS and _now() < deadline:
            outcome = self.kernels.step(self.targets, way[-1].q, _RADIUS)
            self.steps += outcome.steps
            if start.met and not outcome.met:
                break
            way.append(outcome)
            if math.dist(outcome.q, way[-2].q) < _SETTLED:
                break
        free = next((each for each in way[:0:-1] if not self._touching(scene, each)), start)
        for halving in range(1, _HALVINGS + 1) if free is not way[-1] else ():
            outcome = self.kernels.step(self.targets, free.q, _RADIUS / 2**halving)
            if outcome.met and not self._touching(scene, outcome):
                free = outcome
        return free

    def _touching(self, scene: Obstacles | None, outcome: Outcome) -> tuple[str, str] | None:
        return scene.contact(self.kernels.problem.joints, outcome.q) if scene else None

    def _miss(self, outcome: Outcome | None = None) -> float:
        """The cost of the first priority there, or at the closest so far."""
        outcome, problem = outcome or self._closest, self.kernels.problem
        assert outcome is not None
        first = min(spec.priority for spec in problem.specs)
        errors = outcome.report[self.kernels.n :].reshape(-1, 2).tolist()
        return sum(
            spec.weight * ((metres / problem.unit) ** 2 + spec.tolerance.orients * radians**2)
            for spec, (metres, radians) in zip(problem.specs, errors, strict=True)
            if spec.priority == first
        )

    def _failure(self) -> TaskSolution:
        if self._contact:
            return self._collision(*self._contact)
        assert self._closest is not None
        closest = self._descend(self._closest, None)
        if closest.met:
            bodies = self._touching(self.scene, closest)
            return self._collision(closest, bodies) if bodies else self._answer(closest)
        if found := self._diagnosis or beyond_reach(self.kernels.problem, self.tasks, self.targets):
            return self._answer(closest, found.task, found.reason)
        metres, radians = closest.report[self.kernels.n + 2 * closest.failed :][:2]
        message = (
            f"no solution found in {self.timeout * 1e3:g} ms; at the closest, "
            f"{describe(self.tasks[closest.failed], closest.failed)} is {metres:.3g} m and "
            f"{radians:.3g} rad off. A longer timeout may find one, or the reason"
        )
        return self._answer(closest, closest.failed, (Status.NOT_FOUND, message))

    def _collision(self, outcome: Outcome, bodies: tuple[str, str]) -> TaskSolution:
        message = f"every solution found collides: {bodies[0]!r} touches {bodies[1]!r}"
        return self._answer(outcome, None, (Status.IN_COLLISION, message))

    def _answer(
        self, outcome: Outcome, task: int | None = None, reason: Reason = SOLVED
    ) -> TaskSolution:
        report = outcome.report[: self.kernels.n + 2 * len(self.tasks)]
        return TaskSolution(report, self.kernels.n, self.steps, task, reason)
