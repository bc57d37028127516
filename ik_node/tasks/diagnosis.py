"""The diagnosis of a failed solve of several tasks.

It blames the first task that fails alone, or else the first that fails together with the tasks
before it. Only loops and the first priority count. That task is then relaxed, as on a chain.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.solver.budget import Budget
from ik_node.solver.diagnosis import Attempt, Diagnosis, OutOfTime, Relaxations, out_of_reach
from ik_node.solver.problem import FIRST, LIMIT_VIOLATION, reach_of
from ik_node.solver.reason import Reason
from ik_node.status import Status
from ik_node.tasks.base import Task
from ik_node.tasks.kernels import KernelOutcome, Kernels
from ik_node.tasks.problem import LOOK_AT, POSE, Problem, target_size
from ik_node.tasks.task import describe

_ROUNDS_PER_ATTEMPT = 3  # of about fifty starts each, which must all fail to conclude anything
_ROUNDS_WITHOUT_LIMITS = 6  # of their solutions, the one that is least past a limit is reported
_NEAR_MISS = 0.02  # in the problem's unit of length; if the tool came nearer, a solution may exist


def diagnose(
    problem: Problem, tasks: Sequence[Task], targets: Array, seed: Array, budget: Budget
) -> Diagnosis:
    """The diagnosis is empty if every group of tasks can be solved. Raises `OutOfTime`."""
    first = problem.first_priority
    numbers = [number for number, spec in enumerate(problem.specs) if spec.priority <= first]
    alone = [[number] for number in numbers]
    together = [numbers[:end] for end in range(2, len(numbers) + 1)]
    for group in alone + together:
        relaxations = _TaskRelaxations(problem, group, targets, seed, budget)
        if not relaxations.attempt().solved:
            diagnosis = relaxations.diagnose()
            if diagnosis.reason is None:
                return diagnosis
            return replace(diagnosis, reason=_blaming(diagnosis.reason, tasks, group))
    return Diagnosis()


def beyond_reach(problem: Problem, tasks: Sequence[Task], targets: Array) -> Reason | None:
    """Blame the first pose that is farther than its links laid end to end. It needs no search."""
    joints = problem.joints
    first_priority = problem.first_priority
    for number, target in enumerate(_split(problem, targets)):
        spec = problem.specs[number]
        if spec.kind != POSE or spec.priority > first_priority or spec.frame.joint_names:
            continue
        (frame,) = spec.frame.segments
        segments = spec.link.segments
        columns = [joints.joint_names.index(name) for name in spec.link.joint_names]
        position = frame.rotation @ _position_of(target) + frame.position
        distance = math.dist(position, segments[0].position)
        beyond = distance - reach_of(segments, joints.lower[columns], joints.upper[columns])
        if beyond > spec.tolerance.farthest:
            message = f"its target is too far away, by at least {beyond:.3g} m"
            return _blaming(Reason(Status.OUT_OF_REACH, message), tasks, [number])
    return None


class _TaskRelaxations(Relaxations):
    """A group of the problem's tasks, of which the last one is relaxed."""

    ORIENTATION_OPTIONS = ("position_only", "tolerance")

    def __init__(
        self, problem: Problem, group: list[int], targets: Array, seed: Array, budget: Budget
    ) -> None:
        last = problem.specs[group[-1]]
        super().__init__(
            problem.joints,
            has_position=last.kind == POSE,
            has_orientation=last.kind in (POSE, LOOK_AT) and last.tolerance.orients,
        )
        each_target = _split(problem, targets)
        self._problem = problem
        self._specs = [problem.specs[number] for number in group]
        self._targets = [each_target[number] for number in group]
        self._seed = seed
        self._budget = budget

    def attempt(self, *, position_only: bool = False, ignore_limits: bool = False) -> Attempt:
        *others, last = self._specs
        if position_only:
            last = replace(last, tolerance=last.tolerance.position_only())
        objective = LIMIT_VIOLATION if ignore_limits else FIRST
        kernels = Kernels(replace(self._problem, specs=(*others, last)), objective)
        targets = np.concatenate(self._targets)
        solutions: list[KernelOutcome] = []
        failures: list[KernelOutcome] = []
        for number in range(_ROUNDS_WITHOUT_LIMITS):
            if self._budget.nearly_spent():
                raise OutOfTime
            self._budget.checkpoint()
            outcome = kernels.round(targets, self._seed, 1, number)
            (solutions if outcome.met else failures).append(outcome)
            if solutions and not ignore_limits:
                break
            if not solutions and len(failures) == _ROUNDS_PER_ATTEMPT:
                break
        if solutions:
            best = min(solutions, key=lambda each: self.limit_violation(each.q).max())
        else:
            best = min(failures, key=lambda each: each.errors(len(others))[0])
        return Attempt(solved=best.met, q=best.q, position_error=best.errors(len(others))[0])

    def _is_prismatic(self, j: int) -> bool:
        name = self._problem.joints.joint_names[j]
        limbs = [limb for spec in self._problem.specs for limb in spec.limbs]
        return all(
            segment.prismatic
            for limb in limbs
            for segment in limb.segments[:-1]
            if limb.joint_names[int(segment.variable)] == name
        )

    def _unreachable(self, position: Attempt | None) -> Diagnosis:
        *others, last = self._specs
        if last.kind == LOOK_AT:
            message = "no joint configuration was found that points the axis at the target"
            return Diagnosis(Reason(Status.ORIENTATION_UNREACHABLE, message))
        if last.is_loop:
            message = "no joint configuration was found that closes it"
            return Diagnosis(Reason(Status.OUT_OF_REACH, message))
        if others or position is None:
            message = "no joint configuration was found that reaches its target"
            return Diagnosis(Reason(Status.OUT_OF_REACH, message))
        unit = self._problem.unit
        missed_by = position.position_error
        distance = math.hypot(*_position_of(self._targets[-1]))
        seems_in_millimetres = missed_by > 25 * unit > distance / 200
        certain = missed_by - last.tolerance.farthest > _NEAR_MISS * unit
        return Diagnosis(out_of_reach(missed_by, seems_in_millimetres), certain=certain)


def _blaming(reason: Reason, tasks: Sequence[Task], group: list[int]) -> Reason:
    """The reason, with the group's last task in its message and in its cause."""
    *others, number = group
    name = describe(tasks[number], number)
    if others:
        noun = "task" if len(others) == 1 else "tasks"
        name += f", can be met alone, but not together with {noun} {', '.join(map(str, others))}"
    cause = replace(reason.cause, task=number)
    return Reason(reason.status, f"{name}: {reason.message}", cause)


def _split(problem: Problem, targets: Array) -> list[Array]:
    """Each task's part of the joined targets."""
    ends = np.cumsum([target_size(spec.kind, len(problem.speeds)) for spec in problem.specs])
    return np.split(targets, ends[:-1])


def _position_of(flat_pose: Array) -> Array:
    return flat_pose.reshape(4, 4)[:3, 3]
