"""Which task of the first priority cannot be met, and why.

It is the first that fails alone, or else the first that fails beside those before it. Then one
constraint at a time is relaxed, as for a chain. A search proves nothing, so each message says what
was found and no more.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver.problem import FIRST, LIMIT_VIOLATION, reach_of
from ik_node.solver.solution import Reason
from ik_node.status import Status
from ik_node.tasks.kernels import Kernels, Outcome
from ik_node.tasks.problem import LOOK_AT, POSE, Problem, target_size
from ik_node.tasks.task import Task, describe

_ROUNDS_PER_TEST = 3  # that must fail, of some fifty starts each, to conclude anything
_LEAST_VIOLATING = 6  # solutions without limits, of which the one nearest to them is named
_NEAR_MISS = 0.02  # in units of length; nearer than this, a solution may be at hand


class Diagnosis(NamedTuple):
    task: int
    reason: Reason
    certain: bool = False  # more search would be in vain


def diagnose(
    problem: Problem,
    tasks: Sequence[Task],
    targets: Array,
    seed: Array,
    time_left: Callable[[], float],
) -> Diagnosis | None:
    """None if it finds no fault, or time runs out."""
    tests = _Tests(problem, targets, seed, time_left)
    first = min(spec.priority for spec in problem.specs)
    numbers = [t for t, task in enumerate(tasks) if task.priority == first]
    groups = [[t] for t in numbers] + [numbers[:end] for end in range(2, len(numbers) + 1)]
    try:
        for group in groups:
            if not tests.attempt(group).met:
                return _relax(tests, group, describe(tasks[group[-1]], group[-1]))
    except TimeoutError:
        pass
    return None


def beyond_reach(problem: Problem, tasks: Sequence[Task], targets: Array) -> Diagnosis | None:
    """The first pose that is farther than its links laid end to end, which takes no time to see."""
    joints, first = problem.joints, min(spec.priority for spec in problem.specs)
    for t, (spec, target) in enumerate(zip(problem.specs, _split(problem, targets), strict=True)):
        if spec.kind != POSE or spec.priority != first or spec.frame.joint_names:
            continue
        (frame,), segments = spec.frame.segments, spec.link.segments
        own = [joints.joint_names.index(name) for name in spec.link.joint_names]
        position = frame.rotation @ target[3:12:4] + frame.position
        distance = math.dist(position, segments[0].position)
        beyond = distance - reach_of(segments, joints.lower[own], joints.upper[own])
        if beyond > spec.tolerance.farthest:
            message = f"{describe(tasks[t], t)}: out of reach, by at least {beyond:.3g} m"
            return Diagnosis(t, (Status.OUT_OF_REACH, message), certain=True)
    return None


def _split(problem: Problem, targets: Array) -> list[Array]:
    ends = np.cumsum([target_size(spec.kind, len(problem.speeds)) for spec in problem.specs])
    return np.split(targets, ends[:-1])


class _Tests:
    def __init__(
        self, problem: Problem, targets: Array, seed: Array, time_left: Callable[[], float]
    ) -> None:
        self.problem, self._seed, self._time_left = problem, seed, time_left
        self.targets = _split(problem, targets)

    def attempt(
        self, group: list[int], position_only: bool = False, limits: bool = True
    ) -> Outcome:
        """A solution for these tasks, of which the last may be relaxed; or else the closest."""
        specs = [self.problem.specs[t] for t in group]
        if position_only:
            specs[-1] = replace(specs[-1], tolerance=specs[-1].tolerance.position_only())
        objective = FIRST if limits else LIMIT_VIOLATION
        kernels = Kernels(replace(self.problem, specs=tuple(specs)), objective)
        targets, outcomes = np.concatenate([self.targets[t] for t in group]), []
        for number in range(_ROUNDS_PER_TEST if limits else _LEAST_VIOLATING):
            if self._time_left() < 0:
                raise TimeoutError
            outcomes.append(kernels.round(targets, self._seed, 1, number))
            met = [outcome for outcome in outcomes if outcome.met]
            if (met and limits) or (not met and len(outcomes) == _ROUNDS_PER_TEST):
                break
        if met:
            return min(met, key=lambda outcome: self.violation(outcome.q).max())
        return min(outcomes, key=lambda outcome: outcome.report[-2])

    def violation(self, q: Array) -> Array:
        return np.maximum(self.problem.joints.lower - q, q - self.problem.joints.upper)


def _relax(tests: _Tests, group: list[int], name: str) -> Diagnosis | None:
    *others, task = group
    spec, problem = tests.problem.specs[task], tests.problem
    if others:
        beside = f"task{'s' * (len(others) > 1)} {', '.join(map(str, others))}"
        name = f"{name}, can be met alone, but not beside {beside}"
    position = tests.attempt(group, position_only=True) if spec.kind == POSE else None
    unlimited = tests.attempt(group, limits=False)
    if position and not position.met and not unlimited.met:
        unlimited = tests.attempt(group, position_only=True, limits=False)
    if unlimited.met:
        j, joints = int(tests.violation(unlimited.q).argmax()), problem.joints
        if tests.violation(unlimited.q)[j] <= 0:  # it happened to find a valid solution
            return None
        message = (
            f"{name}: it was reached only past a limit: joint {joints.joint_names[j]!r} would be "
            f"at {unlimited.q[j]:.5g}, outside [{joints.lower[j]:.5g}, {joints.upper[j]:.5g}]"
        )
        return Diagnosis(task, (Status.JOINT_LIMITS, message))
    if spec.kind == LOOK_AT:
        message = f"{name}: no posture was found that looks there"
        return Diagnosis(task, (Status.ORIENTATION_UNREACHABLE, message))
    if position and position.met:
        message = (
            f"{name}: the position is reachable, but no solution was found with this orientation; "
            "try position_only or a tolerance"
        )
        return Diagnosis(task, (Status.ORIENTATION_UNREACHABLE, message))
    if others or not position:
        return Diagnosis(task, (Status.OUT_OF_REACH, f"{name}: it is out of reach then"))
    metres = float(position.report[-2])
    message = f"{name}: out of reach: the tool came no nearer than {metres:.3g} m"
    if metres > 25 * problem.unit > math.hypot(*tests.targets[task][3:12:4]) / 200:
        message += "; is the position in millimetres? It must be in metres"
    far = metres - spec.tolerance.farthest > _NEAR_MISS * problem.unit
    return Diagnosis(task, (Status.OUT_OF_REACH, message), certain=far)
