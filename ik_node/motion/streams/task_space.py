"""What a servo needs for the targets of a `TaskSolver`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from ik_node.cause import Cause
from ik_node.collision.scene.scene import Scene
from ik_node.errors import RequestError
from ik_node.model.poses import Array, inverse, max_difference
from ik_node.motion.streams.space import Space
from ik_node.solver.reason import Reason
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.branch import LONGEST_STEP
from ik_node.tasks.differential import REACHED, SETTLED, Descent
from ik_node.tasks.kernels import KernelOutcome, Kernels
from ik_node.tasks.problem import POSE, POSTURE, PYTHON, Spec, target_size
from ik_node.tasks.sliding import SLIDING_STEP, obstacle_barriers, sliding_message
from ik_node.tasks.solver import SolverParts
from ik_node.tasks.step_diagnosis import diagnose_step
from ik_node.tasks.task import LoopTask, PoseTask, PostureTask, describe

_LEAST_PROGRESS = 0.03  # of the robot's size, in one step
_EXACT = (1e-6,) * 6  # m and rad


class TaskSpace(Space):
    """A target is the tasks' targets end to end, and then one more number.

    The target of a user's task stays in Python, where no change shows. So with such a task, that
    last number is new in each message.

    Tasks have no branches that could be named. Short steps alone keep the joints from jumping.

    Args:
        solver: The tasks.
        exact: Meet each pose exactly, but for its free axes. A tolerance would swallow a twist.
    """

    always_steps = True

    def __init__(self, solver: SolverParts, exact: bool = False) -> None:
        self._solver = solver
        problem = solver.kernels.problem
        self.joints = problem.joints
        n = len(self.joints.joint_names)
        # A step's length is limited as a velocity, since a heavy joint then waits for light ones.
        specs = tuple(map(_exact, problem.specs)) if exact else problem.specs
        self._problem = replace(problem, speeds=np.ones(n), specs=specs)
        self._kernels = Kernels(self._problem)
        self.moves_in_step = any(spec.is_loop for spec in specs) or (
            sum(spec.kind != POSTURE for spec in specs) > 1
        )
        starts = accumulate((target_size(spec.kind, n) for spec in problem.specs), initial=0)
        self._pose_tasks = [
            (task, slice(start, start + 16))
            for task, start in zip(solver.tasks, starts, strict=False)
            if isinstance(task, PoseTask)
        ]
        self.pose_count = len(self._pose_tasks)
        self._calls_python = any(spec.kind == PYTHON for spec in problem.specs)
        self._has_later_priority = any(s.priority > problem.first_priority for s in problem.specs)
        self._messages = 0
        self._latest: Sequence[Any] | None = None

    def values_of(self, targets: Sequence[Any]) -> Array:
        """Check a target for each task, and return a message's values. Raises RequestError."""
        joined = self._solver.checked(targets)
        self._latest = list(targets)
        self._messages += self._calls_python
        return np.concatenate([joined, [self._messages]])

    def held_values(self, q: Array) -> Array:
        """Return the latest values. Before any, they keep the arm at q. Raises RequestError."""
        if self._latest is not None:
            return self.values_of(self._latest)
        poses = iter(self.fk(q))
        targets: list[Any] = []
        for number, task in enumerate(self._solver.tasks):
            if not isinstance(task, PoseTask | PostureTask | LoopTask):
                message = f"{describe(task, number)} has no target yet; call step once first"
                raise RequestError(message, Cause(task=number))
            if isinstance(task, PoseTask):
                targets.append(next(poses))
            else:
                targets.append(q if isinstance(task, PostureTask) else None)
        return self.values_of(targets)

    def fk(self, q: Array) -> Array:
        """The poses of the k pose tasks' tools, each in its own frame, as k×4×4."""
        tree = self._solver.tree
        positions = dict(zip(self.joints.joint_names, q.tolist(), strict=True))
        links = tree.link_poses({**self.joints.locked, **positions})
        poses = []
        for task, _ in self._pose_tasks:
            frame = tree.link(task.frame or self._solver.base or tree.root)
            T_frame_link = inverse(links[frame]) @ links[tree.link(task.link)]
            poses.append(T_frame_link @ (np.eye(4) if task.tool is None else np.asarray(task.tool)))
        return np.array(poses)

    def poses(self, target: Array) -> Array:
        return np.reshape([target[place] for _, place in self._pose_tasks], (-1, 4, 4))

    def with_poses(self, target: Array, poses: Sequence[Array]) -> Array:
        """Return a copy of a target, with these poses for the pose tasks."""
        target = target.copy()
        for (_, place), pose in zip(self._pose_tasks, poses, strict=True):
            target[place] = pose.ravel()
        return target

    def descend(
        self,
        target: Array,
        start: Array,
        tolerance: PoseTolerance,
        posture: Array | None = None,
        steps: int = 30,
        scene: Scene | None = None,
    ) -> Descent:
        """Take steps towards the targets. The solver's own tolerances and posture count."""
        path = [start]
        radius = SLIDING_STEP if scene else LONGEST_STEP
        previous_dq = np.zeros(len(start))
        barriers = sliding = None
        outcomes = []
        while True:
            if scene:
                barriers, sliding = obstacle_barriers(scene, self.joints, path[-1])
            outcome = self._kernels.step(target[:-1], path[-1], math.inf, radius, barriers)
            outcomes.append(outcome)
            path.append(outcome.q)
            length = max_difference(outcome.q, path[-2])
            settled = length < SETTLED or (outcome.met and not self._has_later_priority)
            if settled or len(path) > steps:
                break
            dq = outcome.q - path[-2]
            if dq @ previous_dq < 0:  # it has overshot
                radius = min(radius, length) / 2
            previous_dq = dq

        reason = REACHED
        too_far = False
        if not outcome.met:
            too_far = self._is_too_far(outcomes)
            reason = self._why_unmet(outcome, path[-2])
            if sliding and not too_far:
                message = sliding_message(sliding)
                reason = Reason(Status.PATH_BLOCKED, message, Cause(bodies=sliding))
        return Descent(
            path=path,
            tip=0,
            error=outcome.report[len(start) :],
            status=reason.status,
            message=reason.message,
            settled=settled,
            too_far=too_far,
            cause=reason.cause,
        )

    def _is_too_far(self, outcomes: Sequence[KernelOutcome]) -> bool:
        """Whether a pose is further off than the robot is large, and hardly comes nearer.

        A mobile base does keep coming nearer.
        """
        failed = outcomes[-1].failed
        distances = [outcome.errors(failed)[0] for outcome in outcomes[-2:]]
        size = self._problem.unit
        is_far = isinstance(self._solver.tasks[failed], PoseTask) and distances[-1] > size
        return is_far and distances[0] - distances[-1] < _LEAST_PROGRESS * size

    def _why_unmet(self, outcome: KernelOutcome, start: Array) -> Reason:
        tasks = self._solver.tasks
        return diagnose_step(self._problem, tasks, outcome.failed, start, outcome.report, math.inf)

    def usual_travel(self, a: Array, b: Array) -> float:
        return 0.0


def _exact(spec: Spec) -> Spec:
    if spec.kind != POSE:
        return spec
    return replace(spec, tolerance=replace(spec.tolerance.firm(), precision=_EXACT))
