"""The public `TaskSolver` class."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.model.robot import Robot, description_of
from ik_node.solver.problem import mid_range
from ik_node.solver.solver import checked_timeout
from ik_node.status import Status
from ik_node.tasks.avoidance import clear_step
from ik_node.tasks.explore import FOUND
from ik_node.tasks.held_back import held_back
from ik_node.tasks.kernels import Kernels, round_kernel, step_kernel
from ik_node.tasks.problem import LOOK_AT, NONE, POSE, POSTURE, Spec
from ik_node.tasks.resolve import checked_targets, checked_tasks, checked_values, resolve
from ik_node.tasks.search import Search
from ik_node.tasks.solution import TaskSolution
from ik_node.tasks.step import REFUSED
from ik_node.tasks.task import Task, describe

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
        if self._one_round and (numbers := self._unchecked(targets, seed)) is not None:
            # Nearly every such solve ends with its first round, whose kernel checks the numbers.
            kernels, out = self._kernels, np.empty(self._kernels.report_size)
            found, steps = round_kernel()(kernels.table, numbers, seed, 1, 0, 0.0, out)  # type: ignore[arg-type]
            if found == FOUND:
                return TaskSolution(out, self._n, steps)
        return self._search(targets, seed).run()

    def step(self, targets: Sequence[ArrayLike], q: ArrayLike, dt: float) -> TaskSolution:
        """The joint values `dt` seconds after `q`: as near the targets as the description's
        position and velocity limits allow, and with a scene, clear of it.

        Its status says what, if anything, keeps the first priority from being met.
        """
        if not (type(dt) is float or isinstance(dt, Real)) or not 0 < dt < math.inf:
            raise RequestError(f"dt must be a finite number of seconds above 0, not {dt!r:.80}")
        kernels, failed, dt = self._kernels, REFUSED, float(dt)
        if self._scene is None and (numbers := self._unchecked(targets, q)) is not None:
            out = np.empty(kernels.report_size)
            failed, steps = step_kernel()(kernels.table, numbers, q, dt, math.inf, out)  # type: ignore[arg-type]
            if failed == NONE:
                return TaskSolution(out, self._n, steps)
        if failed == REFUSED:
            numbers, q = self._checked(targets), checked_values(q, self._n, "q")
            bodies = None
            if self._scene is None:
                outcome = kernels.step(numbers, q, math.inf, dt)
            else:
                outcome, bodies = clear_step(kernels, self._scene, numbers, q, dt)
            out, steps, failed = outcome.report, outcome.steps, outcome.failed
            if outcome.met:
                return TaskSolution(out, self._n, steps)
            if bodies:
                reason = Status.IN_COLLISION, f"{bodies[0]!r} is too near to {bodies[1]!r}"
                return TaskSolution(out, self._n, steps, None if failed < 0 else failed, reason)
        name = describe(self._tasks[failed], failed)
        why = partial(held_back, kernels.problem, failed, name, np.array(q), out.copy(), dt)
        return TaskSolution(out, self._n, steps, failed, why)

    def _unchecked(self, targets: Sequence[ArrayLike], q: ArrayLike) -> Array | None:
        """The targets end to end, if they and q are arrays that a kernel can take."""
        try:
            if [target.shape for target in targets] != self._shapes:  # type: ignore[union-attr]
                return None
            numbers = _concatenate(targets, None)
        except (AttributeError, TypeError):
            return None
        usual = type(q) is type(numbers) is _Array and q.dtype is numbers.dtype is _FLOAT
        return numbers if usual and q.ndim == 1 else None  # type: ignore[union-attr]

    def _checked(self, targets: Sequence[ArrayLike]) -> Array:
        numbers = self._unchecked(targets, self._default_seed)
        if numbers is not None and self._kernels.accepts(numbers):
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
    targets = np.append(search.targets, search.seed)
    return replace(search, kernels=solver._towards_seed, targets=targets, nearest=True).run()


# Bound here, since a look-up in another module is a measurable part of a step.
_Array, _FLOAT, _concatenate = np.ndarray, np.dtype(np.float64), np.concatenate
