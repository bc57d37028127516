"""From tasks and targets as a user gives them to what the kernels take. All is checked here."""

import math
import sys
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import DescriptionError, IKError, RequestError, unknown
from ik_node.model.chain import MAX_MOVING_JOINTS, limb
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array, checked_array, z_onto
from ik_node.model.tree import Tree
from ik_node.solver.problem import unit_of_length
from ik_node.solver.request import checked_target
from ik_node.solver.state import MAX_POSITION, MAX_SEED
from ik_node.solver.tolerance import parse_tolerance
from ik_node.tasks.problem import LOOK_AT, POSE, POSTURE, Problem, Spec
from ik_node.tasks.task import LookAtTask, PoseTask, PostureTask, Task, describe

MAX_TASKS = 32


def checked_tasks(tasks: Sequence[Task]) -> tuple[Task, ...]:
    if not isinstance(tasks, Sequence) or isinstance(tasks, str):
        raise RequestError(f"tasks must be a list of tasks, not {tasks!r:.80}")
    if not tasks:
        raise RequestError("there are no tasks; give at least one")
    if len(tasks) > MAX_TASKS:
        raise RequestError(f"{len(tasks):,} tasks are past the limit of {MAX_TASKS}")
    for number, task in enumerate(tasks):
        if not isinstance(task, Task):
            kinds = "PoseTask, LookAtTask or PostureTask"
            raise RequestError(f"task {number} must be a {kinds}, not {task!r:.80}")
    return tuple(tasks)


def resolve(
    tree: Tree,
    tasks: Sequence[Task],
    base: str | None,
    locked: Mapping[str, float] | None,
    tolerances: tuple[float, float],
) -> Problem:
    locked, specs = _checked_locks(tree, {} if locked is None else locked), []
    base, tree = tree.root if base is None else tree.link(base), tree.locked(locked)
    parse_tolerance(*tolerances)  # whose fault is no task's
    moving: set[str] = set()  # mimic joints too
    for number, task in enumerate(tasks):
        try:
            specs.append(_spec(tree, base, task, tolerances))
        except IKError as error:
            raise type(error)(f"task {number}: {error}") from None
        for link in () if isinstance(task, PostureTask) else (task.link, task.frame or base):
            moving.update(j.name for j in tree.between(base, tree.link(link))[1] if j.movable)
        if len(moving) > MAX_MOVING_JOINTS:
            count = f"{len(moving)} moving joints"
            raise DescriptionError(
                f"tasks 0 to {number} have {count}; the limit is {MAX_MOVING_JOINTS}"
            )
    limbs = [each for spec in specs for each in (spec.link, spec.frame)]
    names = tuple(dict.fromkeys(name for each in limbs for name in each.joint_names))
    if not names:
        raise RequestError("no task moves a link; a PostureTask needs another task beside it")
    joints = [tree.joints[name] for name in names]
    values = np.array([(j.lower, j.upper, j.max_velocity or math.inf) for j in joints]).T.copy()
    values.setflags(write=False)
    unit = max(unit_of_length(each.segments) for each in limbs if each.joint_names)
    return Problem(JointGroup(names, values[0], values[1], locked), values[2], tuple(specs), unit)


def checked_targets(tasks: Sequence[Task], targets: Sequence[ArrayLike], n: int) -> Array:
    """The targets end to end, with their rotations cleaned of rounding."""
    if not isinstance(targets, Sequence | np.ndarray) or getattr(targets, "ndim", 1) == 0:
        raise RequestError(f"targets must be a list, with one for each task, not {targets!r:.80}")
    if len(targets) != len(tasks):
        raise RequestError(f"there are {len(targets):,} targets for {len(tasks)} tasks")
    arrays = []
    for number, (task, target) in enumerate(zip(tasks, targets, strict=True)):
        try:
            arrays.append(_checked_target(task, target, n))
        except RequestError as error:
            raise RequestError(f"{describe(task, number)}: {error}") from None
    return np.concatenate(arrays, axis=None)


def checked_dt(dt: object) -> float:
    if not (isinstance(dt, Real) and not dt <= 0 and dt <= sys.float_info.max):
        raise RequestError(f"dt must be a finite number of seconds above 0, not {dt!r:.80}")
    return float(dt)


def checked_values(values: ArrayLike, n: int, what: str) -> Array:
    return _within(checked_array(values, (n,), what), MAX_SEED, what)


def _checked_target(task: Task, target: ArrayLike, n: int) -> Array:
    if isinstance(task, PoseTask):
        return checked_target(target)
    if isinstance(task, LookAtTask):
        return _within(checked_array(target, (3,), "target"), MAX_POSITION, "target")
    return _within(checked_array(target, (n,), "target", or_nan=True), MAX_SEED, "target")


def _within(values: Array, most: float, what: str) -> Array:
    if (beyond := values[np.abs(values) > most]).size:
        raise RequestError(f"{what} must lie within ±{most:g}, but holds {beyond[0]:g}")
    return values


def _checked_locks(tree: Tree, locked: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(locked, Mapping):
        raise RequestError(f"locked must map joint names to values, not be {locked!r:.80}")
    variables = {joint.name for joint in tree.variables}
    for name, value in locked.items():
        if name in tree.joints and (mimic := tree.joints[name].mimic):
            raise RequestError(f"locked: joint {name!r} follows {mimic.leader!r}, so lock that")
        if name not in variables:
            raise RequestError(f"locked: {unknown('moving joint', name, sorted(variables))}")
        if not (isinstance(value, Real) and abs(value) <= MAX_SEED):
            raise RequestError(f"locked: joint {name!r} needs a finite value, not {value!r:.80}")
    return {name: float(value) for name, value in locked.items()}


def _spec(tree: Tree, base: str, task: Task, tolerances: tuple[float, float]) -> Spec:
    rank = int(task.priority), float(task.weight)
    if isinstance(task, PostureTask):
        return Spec(POSTURE, parse_tolerance(*tolerances), priority=rank[0], weight=rank[1])
    link, frame = tree.link(task.link), base if task.frame is None else tree.link(task.frame)
    if isinstance(task, PoseTask):
        kind, tool = POSE, np.eye(4) if task.tool is None else np.asarray(task.tool)
        tolerance = parse_tolerance(*tolerances, task.position_only, False, task.tolerance)
    else:
        kind, tool, tolerance = LOOK_AT, z_onto(np.array(task.axis)), parse_tolerance(*tolerances)
    limbs = limb(tree, base, link, tool), limb(tree, base, frame, np.eye(4))
    if not any(joint.movable for side in tree.between(frame, link) for joint in side):
        raise DescriptionError(f"no joint that is free moves link {link!r} relative to {frame!r}")
    return Spec(kind, tolerance, *limbs, *rank)
