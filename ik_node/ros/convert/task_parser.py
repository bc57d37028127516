"""From the fields of a `SolveTasks` request to a `TaskSolver` and its targets."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ik_node.caching import cached_property
from ik_node.collision.scene.free_base import with_free_base
from ik_node.config.arm import Arm
from ik_node.config.mobile_base import MobileBase
from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.errors import DescriptionError, RequestError, check_name, listing, unknown
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.msg import Task
from ik_node.refusal import Checkpoint
from ik_node.ros.convert.messages import (
    IDENTITY,
    MAX_NAMED_JOINTS,
    checked_matrix,
    pose_values,
    positions_of,
)
from ik_node.solver.problem import mid_range
from ik_node.tasks import LookAtTask, PoseTask, PostureTask, TaskSolution, TaskSolver
from ik_node.tasks.solver import solve_nearest
from ik_node.tasks.task import about_task


class TaskFields(NamedTuple):
    """Everything of a task except its target. Requests with equal ones share a solver."""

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
        return cls(
            kind=task.kind,
            link=task.link,
            frame=frame,
            tool=pose_values(task.tool_offset),
            axis=(task.axis.x, task.axis.y, task.axis.z),
            position_only=task.position_only,
            tolerance=tuple(task.tolerance.tolist()),
            priority=task.priority,
            weight=task.weight,
        )


def _priority(task: TaskFields) -> int:
    return task.priority or (PostureTask if task.kind == Task.POSTURE else PoseTask).priority


@dataclass(frozen=True)
class TasksRequest:
    """A checked `SolveTasks` request."""

    tasks: tuple[TaskFields, ...]
    targets: Sequence[Array | Mapping[str, float]]  # a posture task's is joint values by name
    seed: Mapping[str, float]
    locked: Mapping[str, float]
    timeout: float | None
    nearest: bool  # whether the solution must be near the seed, since the arm will move there
    place_base: bool = False


Solved = tuple[tuple[str, ...], TaskSolution, float]


class TaskSolvers:
    """Solves `SolveTasks` requests, on any thread. It is built anew when the settings change."""

    def __init__(self, arm: Arm, settings: NodeSettings) -> None:
        self._arm = arm
        self._settings = settings
        self._solver = lru_cache(16)(self._build_solver)

    @cached_property
    def mobile_base(self) -> MobileBase:
        """Raises an IKError if the arm has none."""
        return MobileBase.of(self._arm, self._settings)

    def joints(self, state: Any, what: str) -> dict[str, float]:
        """The checked positions of a JointState, by name."""
        positions = positions_of(state, what)
        self._check_joints(list(positions), what)
        return positions

    def locked(self, names: Sequence[str], positions: Mapping[str, float]) -> dict[str, float]:
        """The position at which each of these joints is locked."""
        if len(names) > MAX_NAMED_JOINTS:
            limit = f"past the limit of {MAX_NAMED_JOINTS:,}"
            raise RequestError(f"{len(names):,} locked_joints are {limit}")
        self._check_joints(names, "locked_joints")
        if missing := [name for name in names if name not in positions]:
            raise RequestError(f"locked_joints: {listing(missing)} needs a seed or a joint state")
        return {name: positions[name] for name in names}

    def solve(self, request: TasksRequest, checkpoint: Checkpoint) -> Solved:
        """Solve, and return the solver's joints, its solution, and the seconds that it took."""
        if request.place_base:
            return self._solve_with_base(request, checkpoint)
        solver = self._solver(request.tasks, tuple(request.locked.items()), request.timeout)
        return self._run(solver, request, checkpoint)

    def _solve_with_base(self, request: TasksRequest, checkpoint: Checkpoint) -> Solved:
        """The base stays if the arm can do it. Otherwise the solution has the base's variables."""
        seconds = 0.0
        with suppress(DescriptionError):  # a task's link may be one that only the base moves
            names, solution, seconds = self.solve(replace(request, place_base=False), checkpoint)
            if solution.success:
                return names, solution, seconds
        base = self.mobile_base
        T_parent_base = base.joint.origin @ base.base_link_pose(request.seed)
        targets = [
            _transformed(T_parent_base, target) if task.frame is None else target
            for task, target in zip(request.tasks, request.targets, strict=True)
        ]
        locked = base.mounting(request.seed) | dict(request.locked)
        solver = self._build_solver(request.tasks, tuple(locked.items()), request.timeout, base)
        nearest = replace(request, targets=targets, nearest=True)
        names, solution, more_seconds = self._run(solver, nearest, checkpoint)
        return names, solution, seconds + more_seconds

    def _run(self, solver: TaskSolver, request: TasksRequest, checkpoint: Checkpoint) -> Solved:
        names = solver.joint_names
        _check_posture_tasks(request, names)
        middle = mid_range(JointGroup(names, solver.lower, solver.upper)).tolist()
        seed = np.array([request.seed.get(name, q) for name, q in zip(names, middle, strict=True)])
        targets = [
            np.array([target.get(name, math.nan) for name in names])
            if isinstance(target, Mapping)
            else target
            for target in request.targets
        ]
        solve = solve_nearest if request.nearest else TaskSolver.solve
        began = time.perf_counter()
        solution = solve(solver, targets, seed, checkpoint=checkpoint)
        return names, solution, time.perf_counter() - began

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
        mobile: MobileBase | None = None,
    ) -> TaskSolver:
        tasks = []
        for number, each in enumerate(fields):
            with about_task(number):
                tasks.append(self._task(each))
        scene = self._arm.scene
        return TaskSolver(
            mobile.robot if mobile else self._arm.robot,
            tasks,
            base=mobile.joint.parent if mobile else self._arm.chain.base,
            locked=dict(locked),
            scene=with_free_base(scene, mobile.tree) if scene and mobile else scene,
            position_tolerance=self._settings.position_tolerance,
            orientation_tolerance=self._settings.orientation_tolerance,
            timeout=timeout,
        )

    def _task(self, fields: TaskFields) -> PoseTask | LookAtTask | PostureTask:
        chain = self._arm.chain
        given = {"priority": fields.priority, "weight": fields.weight}
        rank: dict[str, Any] = {name: value for name, value in given.items() if value}
        if fields.kind != Task.POSE and (fields.tool != IDENTITY or any(fields.tolerance)):
            raise RequestError("only a POSE task takes a tool_offset or a tolerance")
        if fields.kind == Task.POSTURE:
            return PostureTask(**rank)
        link = self._arm.tree.link(fields.link) if fields.link else chain.tip
        if fields.kind == Task.LOOK_AT:
            axis = fields.axis if any(fields.axis) else (0, 0, 1)
            return LookAtTask(link, axis=axis, frame=fields.frame, **rank)
        # The node's tool is mounted on the node's tip, and on no other link.
        on_tip = link == chain.tip and fields.tool == IDENTITY
        own_options = PoseOptions(position_only=fields.position_only, tolerance=fields.tolerance)
        options = self._settings.pose_options(own_options)
        return PoseTask(
            link,
            frame=fields.frame,
            tool=chain.tool if on_tip else checked_matrix(fields.tool, "tool_offset"),
            position_only=options.position_only,
            tolerance=options.tolerance,
            **rank,
        )


def _transformed(T: Array, target: Array | Mapping[str, float]) -> Array | Mapping[str, float]:
    """A pose or a point in another frame. Joint values stay as they are."""
    if isinstance(target, Mapping):
        return target
    return T @ target if target.ndim == 2 else T[:3, :3] @ target + T[:3, 3]


def _check_posture_tasks(request: TasksRequest, solver_joints: Sequence[str]) -> None:
    """A posture task of the first priority must be met, so the solver must move all its joints."""
    first_priority = min(map(_priority, request.tasks))
    for index, (task, target) in enumerate(zip(request.tasks, request.targets, strict=True)):
        must_be_met = isinstance(target, Mapping) and _priority(task) == first_priority
        if must_be_met and (others := sorted(set(target).difference(solver_joints))):
            with about_task(index):
                raise RequestError(f"no other task moves {listing(others)}")
