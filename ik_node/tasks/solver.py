"""The public `TaskSolver` class."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.model.robot import Robot, description_of
from ik_node.solver.problem import mid_range
from ik_node.solver.solver import checked_timeout
from ik_node.status import Status
from ik_node.tasks.avoidance import Bodies, clear_step
from ik_node.tasks.held_back import held_back
from ik_node.tasks.kernels import Kernels, Outcome, round_kernel, step_kernel
from ik_node.tasks.problem import LOOK_AT, NONE, POSE, POSTURE, REFUSED, Spec
from ik_node.tasks.resolve import (
    checked_dt,
    checked_targets,
    checked_tasks,
    checked_values,
    resolve,
)
from ik_node.tasks.search import Search
from ik_node.tasks.solution import TaskSolution
from ik_node.tasks.task import Task

if TYPE_CHECKING:
    from ik_node.collision import Scene

DEFAULT_TIMEOUT = 0.05  # s


class TaskSolver:
    """Inverse kinematics for several tasks on one robot. Threads may share it.

    Its variables, `joint_names`, are the joints that move a task's link or frame in `base`, less
    those that `locked` maps to values.
    """

    def __init__(
        self,
        robot: Robot,
        tasks: Sequence[Task],
        *,
        base: str | None = None,
        locked: Mapping[str, float] | None = None,
        scene: "Scene | None" = None,
        position_tolerance: float = 1e-5,
        orientation_tolerance: float = 1e-5,
        timeout: float | None = None,
    ) -> None:
        if not isinstance(robot, Robot):
            raise RequestError(f"robot must come from Robot.from_urdf(), not be {robot!r:.80}")
        if scene is not None and not hasattr(scene, "contact"):
            raise RequestError(f"scene must be an ik_node.collision.Scene, not {scene!r:.80}")
        self._tasks, self._scene = checked_tasks(tasks), scene
        self._timeout = DEFAULT_TIMEOUT if timeout is None else checked_timeout(timeout)
        tolerances = position_tolerance, orientation_tolerance
        problem = resolve(description_of(robot).tree, self._tasks, base, locked, tolerances)
        joints, self._kernels = problem.joints, Kernels(problem)
        self.joint_names, self.lower, self.upper = joints.joint_names, joints.lower, joints.upper
        self._n, self._default_seed = len(self.joint_names), mid_range(joints)
        shapes = {POSE: (4, 4), LOOK_AT: (3,), POSTURE: (self._n,)}
        self._shapes = [shapes[spec.kind] for spec in problem.specs]
        self._one_round = scene is None and len({task.priority for task in self._tasks}) == 1
        step_kernel(), round_kernel()  # compile now, and not in a control loop
        if scene is not None:  # which refuses another robot's scene
            scene.contact(joints, self._default_seed)

    def solve(self, targets: Sequence[ArrayLike], seed: ArrayLike | None = None) -> TaskSolution:
        """Joint values for these targets, one for each task, wherever they lie.

        A seed that is near a solution gives that one. The default is mid-range.
        """
        seed = self._default_seed if seed is None else seed
        if self._one_round and type(seed) is _Array and seed.dtype == _FLOAT and seed.ndim == 1:
            # Nearly every such solve ends with its first round, whose kernel checks the numbers.
            table, out = self._kernels.table, _empty(self._kernels.report_size)
            failed, steps = round_kernel()(table, self._joined(targets), seed, 1, 0, 0.0, out)
            if failed == NONE:
                return TaskSolution(out, self._n, steps)
        return self._search(targets, seed).run()

    def step(self, targets: Sequence[ArrayLike], q: ArrayLike, dt: float) -> TaskSolution:
        """The joint values `dt` seconds after `q`: as near the targets as the description's
        position and velocity limits allow, and with a scene, clear of it.

        Its status says what, if anything, keeps the first priority from being met.
        """
        if type(dt) is not float or not 0 < dt < _INF:
            dt = checked_dt(dt)
        kernels = self._kernels
        if self._scene is None and type(q) is _Array and q.dtype is _FLOAT and q.ndim == 1:
            out = _empty(kernels.report_size)
            failed, steps = step_kernel()(kernels.table, self._joined(targets), q, dt, _INF, out)
            if failed == NONE:
                return TaskSolution(out, self._n, steps)
            if failed != REFUSED:
                return self._stepped(kernels.outcome(out, failed, steps), q, dt)
        numbers, q = self._checked(targets), checked_values(q, self._n, "q")
        if self._scene is None:
            return self._stepped(kernels.step(numbers, q, _INF, dt), q, dt)
        outcome, bodies = clear_step(kernels, self._scene, numbers, q, dt)
        return self._stepped(outcome, q, dt, bodies)

    def _stepped(
        self, outcome: Outcome, start: Array, dt: float, bodies: Bodies | None = None
    ) -> TaskSolution:
        solution = partial(TaskSolution, outcome.report, self._n, outcome.steps)
        task = outcome.failed if outcome.failed >= 0 else None
        if outcome.met and outcome.failed == NONE:
            return solution()
        if bodies:
            a, b = bodies
            return solution(task, (Status.IN_COLLISION, f"{a!r} is too near to {b!r}"))
        # Finding the reason takes longer than the step, so it waits until it is asked for.
        facts = self._kernels.problem, self._tasks, task, start.copy(), outcome.report.copy(), dt
        return solution(task, partial(held_back, *facts))

    def _joined(self, targets: Sequence[Any]) -> Array:
        """The targets end to end, unchecked; or none, unless all are plain arrays of their shapes.

        Each line of this is far quicker than `zip` and `concatenate` would be.
        """
        shapes, i = self._shapes, 0
        try:
            for target in targets:
                if target.shape != shapes[i] or target.dtype is not _FLOAT:
                    return _NO_TARGETS
                i += 1
            return _from_buffer(b"".join(targets))  # which refuses all but C's order
        except (AttributeError, IndexError, TypeError):
            return _NO_TARGETS

    def _checked(self, targets: Sequence[ArrayLike]) -> Array:
        if self._kernels.accepts(numbers := self._joined(targets)):
            return numbers
        return checked_targets(self._tasks, targets, self._n)

    def _search(self, targets: Sequence[ArrayLike], seed: ArrayLike) -> Search:
        start = np.clip(checked_values(seed, self._n, "seed"), self.lower, self.upper)
        numbers = self._checked(targets)
        return Search(self._kernels, self._tasks, numbers, start, self._scene, self._timeout)

    @cached_property
    def _towards_seed(self) -> Kernels:
        """With a last task, which holds the posture of the seed."""
        problem = self._kernels.problem
        priority = 1 + max(spec.priority for spec in problem.specs)
        tolerance = replace(problem.specs[0].tolerance, slack=(0.0,) * 6)
        posture = Spec(POSTURE, tolerance, priority=priority)
        return Kernels(replace(problem, specs=(*problem.specs, posture)))


def solve_nearest(
    solver: TaskSolver, targets: Sequence[ArrayLike], seed: ArrayLike
) -> TaskSolution:
    """As `solve`, but of the solutions that it finds, the one nearest the seed."""
    search = solver._search(targets, seed)
    numbers = np.append(search.targets, search.seed)
    return replace(search, kernels=solver._towards_seed, targets=numbers, nearest=True).run()


# Bound here, since a look-up in another module is a measurable part of a step.
_Array, _FLOAT, _INF = np.ndarray, np.dtype(np.float64), math.inf
_empty, _from_buffer, _NO_TARGETS = np.empty, np.frombuffer, np.empty(0)
