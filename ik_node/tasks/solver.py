"""The public `TaskSolver` class."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ik_node.caching import cached_property
from ik_node.cause import Cause, worded
from ik_node.collision.scene.scene import Scene
from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.model.robot import Robot, description_of
from ik_node.model.tree import Tree
from ik_node.refusal import Checkpoint
from ik_node.solver.budget import Budget, checked_timeout
from ik_node.solver.checks import check_scene
from ik_node.solver.problem import mid_range
from ik_node.solver.reason import Bodies, Reason
from ik_node.status import Status
from ik_node.tasks.avoidance import collision_free_step
from ik_node.tasks.base import Task
from ik_node.tasks.kernels import TASK_KERNELS, KernelOutcome, Kernels, round_kernel, step_kernel
from ik_node.tasks.problem import NONE, POSTURE, PYTHON, REFUSED, Spec, target_shape
from ik_node.tasks.resolve import checked_dt, checked_tasks, resolve
from ik_node.tasks.search import TaskSearch
from ik_node.tasks.solution import TaskSolution
from ik_node.tasks.step_diagnosis import diagnose_step
from ik_node.tasks.targets import checked_targets, checked_values, needs_conversion, target_numbers

DEFAULT_TIMEOUT = 0.05  # s
PYTHON_TIMEOUT = 1.0  # s; the default with a user's task, whose rounds take far longer

# Looking these up in another module would be a measurable part of a step.
_Array = np.ndarray
_FLOAT = np.dtype(np.float64)
_INF = math.inf
_empty = np.empty
_join = bytearray().join

_NO_TARGETS = np.empty(0)  # the kernels refuse it


class TaskSolver:
    """Inverse kinematics for several tasks on one robot. Threads may share a solver.

    Args:
        robot: The robot, from `Robot.from_urdf()` or `Robot.from_mjcf()`.
        tasks: From 1 to 32 tasks.
        base: The link in which targets are given. The default is the root.
        locked: The joints that must not move, by name, with the values at which they stay.
        joint_weights: The cost of moving each joint, by name, from 1e-6 to 1e6. The default is 1.
            A heavy joint moves little while lighter ones can do the work. With weights, `solve`
            returns the solution that is nearest the seed, in the weighted sum of squares.
        max_velocities: Velocity limits for `step`, by joint name. They never raise the
            description's.
        scene: If given, solutions and steps are collision-free in it.
        position_tolerance: The distance within which a task is met, in metres.
        orientation_tolerance: The angle within which a task is met, in radians.
        timeout: Seconds for one `solve`, at most 10. The default is 0.05, or 1 with a task of
            your own.

    Attributes:
        joint_names: The joints that move a task's links or frame and are not locked. Joint values
            are in this order.
        lower: Their lower limits.
        upper: Their upper limits.

    Raises:
        DescriptionError: A link is unknown, or no joint can move it.
        RequestError: A setting is invalid. If an error is about one task, its `cause.task` is set.
    """

    def __init__(
        self,
        robot: Robot,
        tasks: Sequence[Task],
        *,
        base: str | None = None,
        locked: Mapping[str, float] | None = None,
        joint_weights: Mapping[str, float] | None = None,
        max_velocities: Mapping[str, float] | None = None,
        scene: Scene | None = None,
        position_tolerance: float = 1e-5,
        orientation_tolerance: float = 1e-5,
        timeout: float | None = None,
    ) -> None:
        if not isinstance(robot, Robot):
            raise RequestError(f"robot must come from Robot.from_urdf(), not be {robot!r:.80}")
        check_scene(scene)
        self._tasks = checked_tasks(tasks)
        self._scene = scene
        self._tree = description_of(robot).tree
        self._base = base
        problem = resolve(
            description_of(robot),
            self._tasks,
            base=base,
            locked=locked,
            joint_weights=joint_weights,
            max_velocities=max_velocities,
            tolerances=(position_tolerance, orientation_tolerance),
        )
        if timeout is None:
            calls_python = any(spec.kind == PYTHON for spec in problem.specs)
            timeout = PYTHON_TIMEOUT if calls_python else DEFAULT_TIMEOUT
        self._timeout = checked_timeout(timeout)
        self._kernels = Kernels(problem)
        self.joint_names = problem.joints.joint_names
        self.lower = problem.joints.lower
        self.upper = problem.joints.upper
        self._n = len(self.joint_names)
        self._default_seed = mid_range(problem.joints)
        self._target_shapes = [target_shape(spec.kind, self._n) for spec in problem.specs]
        self._converted = [each for each in enumerate(problem.specs) if needs_conversion(each[1])]
        one_priority = max(spec.priority for spec in problem.specs) == problem.first_priority
        self._weighted = problem.joint_weights is not None
        self._one_round_suffices = scene is None and one_priority and not self._weighted
        for load in TASK_KERNELS:  # compile now, and not in a control loop
            load()
        if scene is not None:  # this raises if the scene belongs to another robot
            scene.contact(problem.joints, self._default_seed)

    def solve(
        self,
        targets: Sequence[Any],
        seed: ArrayLike | None = None,
        *,
        checkpoint: Checkpoint | None = None,
    ) -> TaskSolution:
        """Search the whole joint space for joint values that meet the tasks.

        Args:
            targets: One target for each task.
            seed: The joint values to start from. If a solution is near, that one is returned.
                The default is mid-range.
            checkpoint: A function that is called between the rounds of the search. It may raise
                an exception to end the solve, or block to pause it. The timeout keeps running.

        Returns:
            The solution. If there is none, the closest joint values found and the reason.

        Raises:
            RequestError: An argument is invalid. For a target, `cause.task` is its index.
        """
        if seed is None:
            seed = self._default_seed
        if (
            self._one_round_suffices
            and type(seed) is _Array
            and seed.dtype == _FLOAT
            and seed.ndim == 1
        ):
            # Nearly every such solve ends with its first round, whose kernel checks the values.
            table = self._kernels.table
            out = _empty(self._kernels.report_size)
            failed, steps = round_kernel()(table, self._joined(targets), seed, 1, 0, 0.0, out)
            if failed == NONE:
                return TaskSolution(out, self._n, steps)
        if self._weighted:
            return solve_nearest(self, targets, seed, checkpoint=checkpoint)
        start = self._checked_seed(seed)
        return self._search(self._kernels, self._checked(targets), start, checkpoint).run()

    def step(self, targets: Sequence[Any], q: ArrayLike, dt: float) -> TaskSolution:
        """Take one differential step towards the targets, for a control loop.

        The step goes as far as the position and velocity limits allow, and avoids collisions if
        there is a scene.

        Args:
            targets: One target for each task.
            q: The present joint values.
            dt: The duration of the step, in seconds.

        Returns:
            The joint values after `dt`. If a task of the first priority is not yet met, the status
            says what holds it back.

        Raises:
            RequestError: An argument is invalid. For a target, `cause.task` is its index.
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
                return self._step_solution(kernels.outcome(out, failed, steps), q, dt)
        joined = self._checked(targets)
        q = checked_values(q, self._n, "q")
        if self._scene is None:
            return self._step_solution(kernels.step(joined, q, _INF, dt), q, dt)
        outcome, bodies = collision_free_step(kernels, self._scene, joined, q, dt)
        return self._step_solution(outcome, q, dt, bodies)

    def _step_solution(
        self, outcome: KernelOutcome, start: Array, dt: float, bodies: Bodies | None = None
    ) -> TaskSolution:
        if outcome.met and outcome.failed == NONE:
            return TaskSolution(outcome.report, self._n, outcome.steps)
        task = outcome.failed if outcome.failed >= 0 else None
        if bodies:
            message = worded(bodies, "{!r} is too near to {!r}", "the step is held back by {}")
            reason = Reason(Status.IN_COLLISION, message, Cause(task=task, bodies=bodies))
            return TaskSolution(outcome.report, self._n, outcome.steps, reason)
        # Finding the reason takes longer than the step, so it waits until it is asked for.
        problem = self._kernels.problem
        find_reason = partial(
            diagnose_step, problem, self._tasks, task, start.copy(), outcome.report.copy(), dt
        )
        return TaskSolution(outcome.report, self._n, outcome.steps, find_reason)

    def _joined(self, targets: Sequence[Any]) -> Array:
        """The targets end to end, with their values unchecked.

        It is empty unless each is a C-ordered float64 array of the right shape. This code is much
        faster than `zip` and `np.concatenate`.
        """
        shapes = self._target_shapes
        i = 0
        try:
            if self._converted:
                targets = list(targets)
                for number, spec in self._converted:
                    targets[number] = target_numbers(spec, targets[number], self._n)
            for target in targets:
                if target.shape != shapes[i] or target.dtype is not _FLOAT:
                    return _NO_TARGETS
                i += 1
            joined = _join(targets)  # it raises for any other order
            return _Array(len(joined) // 8, _FLOAT, joined)
        except (AttributeError, IndexError, TypeError, RequestError):
            return _NO_TARGETS

    def _checked(self, targets: Sequence[Any]) -> Array:
        """The targets end to end, checked."""
        joined = self._joined(targets)
        if self._kernels.accepts(joined):
            return joined
        return checked_targets(self._tasks, self._kernels.problem, targets)

    def _checked_seed(self, seed: ArrayLike) -> Array:
        return np.clip(checked_values(seed, self._n, "seed"), self.lower, self.upper)

    def _search(
        self, kernels: Kernels, targets: Array, seed: Array, checkpoint: Checkpoint | None
    ) -> TaskSearch:
        budget = Budget(self._timeout, checkpoint)
        return TaskSearch(kernels, self._tasks, targets, seed, self._scene, budget)

    @cached_property
    def _kernels_with_posture(self) -> Kernels:
        """The kernels for the tasks, followed by a posture task of the last priority."""
        problem = self._kernels.problem
        priority = 1 + max(spec.priority for spec in problem.specs)
        tolerance = replace(problem.specs[0].tolerance, slack=(0.0,) * 6)
        posture = Spec(POSTURE, tolerance, priority=priority)
        return Kernels(replace(problem, specs=(*problem.specs, posture)))


class SolverParts(NamedTuple):
    """What a servo needs of a `TaskSolver`."""

    tree: Tree
    base: str | None
    tasks: tuple[Task, ...]
    kernels: Kernels
    scene: Scene | None
    checked: Callable[[Sequence[Any]], Array]  # takes targets, and returns them end to end


def parts_of(solver: TaskSolver) -> SolverParts:
    return SolverParts(
        solver._tree, solver._base, solver._tasks, solver._kernels, solver._scene, solver._checked
    )


def solve_nearest(
    solver: TaskSolver,
    targets: Sequence[Any],
    seed: ArrayLike,
    *,
    checkpoint: Checkpoint | None = None,
) -> TaskSolution:
    """Like `TaskSolver.solve`, but find several solutions and return the one nearest the seed."""
    start = solver._checked_seed(seed)
    with_posture = np.append(solver._checked(targets), start)
    search = solver._search(solver._kernels_with_posture, with_posture, start, checkpoint)
    return search.run(nearest=True)
