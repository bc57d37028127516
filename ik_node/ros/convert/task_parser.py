"""From the fields of a `SolveTasks` request to a `TaskSolver` and its targets."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.errors import RequestError, check_name, listing, unknown
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.msg import Task
from ik_node.ros.convert.messages import (
    IDENTITY,
    MAX_JOINTS,
    checked_matrix,
    pose_values,
    positions_of,
)
from ik_node.solver.problem import mid_range
from ik_node.tasks import LookAtTask, PoseTask, PostureTask, TaskSolution, TaskSolver
from ik_node.tasks.solver import solve_nearest
from ik_node.tasks.task import about_task


class TaskFields(NamedTuple):
    """All of a task but its target, so that equal ones share a solver."""

    kind: int
    link: str
    frame: str | None  # a link that moves, or else the base
    tool: tuple[float, ...]
    axis: tuple[float, ...]
    position_only: bool
    tolerance: tuple[float, ...]
    priority: int
    weight: float

    @classmethod
    def of(cls, task: Task, frame: str | None) -> "TaskFields":
        check_name(task.link, "link")
        axis, tolerance = (task.axis.x, task.axis.y, task.axis.z), tuple(task.tolerance.tolist())
        options = task.position_only, tolerance, task.priority, task.weight
        return cls(task.kind, task.link, frame, pose_values(task.tool_offset), axis, *options)


def _priority(task: TaskFields) -> int:
    return task.priority or (PostureTask if task.kind == Task.POSTURE else PoseTask).priority


@dataclass(frozen=True)
class TasksRequest:
    """A posture's target is by name."""

    tasks: tuple[TaskFields, ...]
    targets: Sequence[Array | Mapping[str, float]]
    seed: Mapping[str, float]
    locked: Mapping[str, float]
    timeout: float | None
    nearest: bool


class TaskSolvers:
    """Solves requests, on any thread. Built anew when the settings change."""

    def __init__(self, arm: Arm, settings: NodeSettings) -> None:
        self._arm = arm
        self._settings = settings
        self._solver = lru_cache(16)(self._build_solver)

    def joints(self, state: Any, what: str) -> dict[str, float]:
        positions = positions_of(state, what)
        self._check_joints(list(positions), what)
        return positions

    def locked(self, names: Sequence[str], positions: Mapping[str, float]) -> dict[str, float]:
        if len(names) > MAX_JOINTS:
            raise RequestError(f"{len(names):,} locked_joints are past the limit of {MAX_JOINTS:,}")
        self._check_joints(names, "locked_joints")
        if missing := [name for name in names if name not in positions]:
            raise RequestError(f"locked_joints: {listing(missing)} needs a seed or a joint state")
        return {name: positions[name] for name in names}

    def solve(self, request: TasksRequest) -> tuple[tuple[str, ...], TaskSolution, float]:
        """The solver's joints, its answer, and the seconds that it took."""
        solver = self._solver(request.tasks, tuple(request.locked.items()), request.timeout)
        names = solver.joint_names
        middle = mid_range(JointGroup(names, solver.lower, solver.upper)).tolist()
        seed = np.array([request.seed.get(*pair) for pair in zip(names, middle, strict=True)])
        targets = [
            np.array([t.get(name, math.nan) for name in names]) if isinstance(t, Mapping) else t
            for t in request.targets
        ]
        first = min(map(_priority, request.tasks))
        for number, (task, target) in enumerate(zip(request.tasks, request.targets, strict=True)):
            binding = isinstance(target, Mapping) and _priority(task) == first
            if binding and (others := sorted(set(target).difference(names))):
                with about_task(number):
                    raise RequestError(f"no other task moves {listing(others)}")
        solve = solve_nearest if request.nearest else TaskSolver.solve
        began = time.perf_counter()
        return names, solve(solver, targets, seed), time.perf_counter() - began

    def _check_joints(self, names: Sequence[str], what: str) -> None:
        for name in names:
            if name not in self._arm.tree.joints:
                variables = [joint.name for joint in self._arm.tree.variables]
                raise RequestError(f"{what}: {unknown('joint', name, variables)}")

    def _build_solver(
        self,
        fields: tuple[TaskFields, ...],
        locked: tuple[tuple[str, float], ...],
        timeout: float | None,
    ) -> TaskSolver:
        tasks = []
        for number, each in enumerate(fields):
            with about_task(number):
                tasks.append(self._task(each))
        return TaskSolver(
            self._arm.robot,
            tasks,
            base=self._arm.chain.base,
            locked=dict(locked),
            scene=self._arm.scene,
            position_tolerance=self._settings.position_tolerance,
            orientation_tolerance=self._settings.orientation_tolerance,
            timeout=timeout,
        )

    def _task(self, fields: TaskFields) -> PoseTask | LookAtTask | PostureTask:
        chain, given = self._arm.chain, {"priority": fields.priority, "weight": fields.weight}
        rank: dict[str, Any] = {name: value for name, value in given.items() if value}
        if fields.kind != Task.POSE and (fields.tool != IDENTITY or any(fields.tolerance)):
            raise RequestError("only a POSE task takes a tool_offset or a tolerance")
        if fields.kind == Task.POSTURE:
            return PostureTask(**rank)
        link = self._arm.tree.link(fields.link) if fields.link else chain.tip
        if fields.kind == Task.LOOK_AT:
            axis = fields.axis if any(fields.axis) else (0, 0, 1)
            return LookAtTask(link, axis=axis, frame=fields.frame, **rank)
        # The node's tool is mounted on the node's tip, and on no other.
        on_tip = link == chain.tip and fields.tool == IDENTITY
        tool = chain.tool if on_tip else checked_matrix(fields.tool, "tool_offset")
        own = PoseOptions(fields.position_only, tolerance=fields.tolerance)
        position_only, _, tolerance = self._settings.pose_options(own)
        options = {"tolerance": tolerance, "position_only": position_only, **rank}
        return PoseTask(link, frame=fields.frame, tool=tool, **options)
