"""Checks a user's tasks and targets, and turns them into what the kernels take."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cause import Cause
from ik_node.errors import DescriptionError, RequestError, unknown
from ik_node.model.chain import MAX_MOVING_JOINTS, limb
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array, checked_array, z_onto
from ik_node.model.tree import Tree
from ik_node.solver.checks import MAX_POSITION, MAX_SEED, as_float, checked_target
from ik_node.solver.problem import unit_of_length
from ik_node.solver.tolerance import parse_tolerance
from ik_node.tasks.problem import LOOK_AT, POSE, POSTURE, Problem, Spec
from ik_node.tasks.task import LookAtTask, PoseTask, PostureTask, Task, about_task

MAX_TASKS = 32  # a round's work grows with the cube of this, and a round cannot be interrupted


def checked_tasks(tasks: Sequence[Task]) -> tuple[Task, ...]:
    if not isinstance(tasks, Sequence) or isinstance(tasks, str):
        raise RequestError(f"tasks must be a list of tasks, not {tasks!r:.80}")
    if not tasks:
        raise RequestError("there are no tasks; give at least one")
    if len(tasks) > MAX_TASKS:
        raise RequestError(f"{len(tasks):,} tasks are past the limit of {MAX_TASKS}")
    for number, task in enumerate(tasks):
        if not isinstance(task, Task):
            raise RequestError(
                f"task {number} must be a PoseTask, LookAtTask or PostureTask, not {task!r:.80}",
                Cause(task=number),
            )
    return tuple(tasks)


def resolve(
    tree: Tree,
    tasks: Sequence[Task],
    base: str | None,
    locked: Mapping[str, float] | None,
    tolerances: tuple[float, float],
) -> Problem:
    """Look up the tasks' links, and collect the joints that move them."""
    locked = _checked_locks(tree, {} if locked is None else locked)
    base = tree.root if base is None else tree.link(base)
    tree = tree.locked(locked)
    parse_tolerance(*tolerances)  # check them here, so that an error is not blamed on a task
    specs = []
    moving: set[str] = set()  # including mimic joints
    for number, task in enumerate(tasks):
        with about_task(number):
            specs.append(_spec(tree, base, task, tolerances))
        moving |= _moving_joints(tree, base, task)
        if len(moving) > MAX_MOVING_JOINTS:
            raise DescriptionError(
                f"tasks 0 to {number} have {len(moving)} moving joints; "
                f"the limit is {MAX_MOVING_JOINTS}"
            )
    limbs = [each for spec in specs for each in (spec.link, spec.frame)]
    names = tuple(dict.fromkeys(name for each in limbs for name in each.joint_names))
    if not names:
        raise RequestError("no task moves a link; a PostureTask needs another task beside it")
    joints = [tree.joints[name] for name in names]
    limits = np.array([(j.lower, j.upper, j.max_velocity or math.inf) for j in joints]).T.copy()
    limits.setflags(write=False)
    lower, upper, speeds = limits
    return Problem(
        joints=JointGroup(names, lower, upper, locked),
        speeds=speeds,
        specs=tuple(specs),
        unit=max(unit_of_length(each.segments) for each in limbs if each.joint_names),
    )


def checked_targets(tasks: Sequence[Task], targets: Sequence[ArrayLike], n: int) -> Array:
    """The targets end to end, with their rotations made exactly orthonormal."""
    if not isinstance(targets, Sequence | np.ndarray) or getattr(targets, "ndim", 1) == 0:
        raise RequestError(f"targets must be a list, with one for each task, not {targets!r:.80}")
    if len(targets) != len(tasks):
        raise RequestError(f"there are {len(targets):,} targets for {len(tasks)} tasks")
    arrays = []
    for number, (task, target) in enumerate(zip(tasks, targets, strict=True)):
        with about_task(number, task):
            arrays.append(_checked_target(task, target, n))
    return np.concatenate(arrays, axis=None)


def checked_dt(dt: object) -> float:
    seconds = as_float(dt)
    if not 0 < seconds < math.inf:
        raise RequestError(f"dt must be a finite number of seconds above 0, not {dt!r:.80}")
    return seconds


def checked_values(values: ArrayLike, n: int, what: str) -> Array:
    """A copy of n joint values."""
    return _within(checked_array(values, (n,), what), MAX_SEED, what)


def _checked_target(task: Task, target: ArrayLike, n: int) -> Array:
    if isinstance(task, PoseTask):
        return checked_target(target)
    if isinstance(task, LookAtTask):
        return _within(checked_array(target, (3,), "target"), MAX_POSITION, "target")
    return _within(checked_array(target, (n,), "target", or_nan=True), MAX_SEED, "target")


def _within(values: Array, limit: float, what: str) -> Array:
    beyond = values[np.abs(values) > limit]
    if beyond.size:
        raise RequestError(f"{what} must lie within ±{limit:g}, but holds {beyond[0]:g}")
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
        if not abs(as_float(value)) <= MAX_SEED:
            raise RequestError(f"locked: joint {name!r} needs a finite value, not {value!r:.80}")
    return {name: float(value) for name, value in locked.items()}


def _moving_joints(tree: Tree, base: str, task: Task) -> set[str]:
    """The joints from the base to the task's link and to its frame."""
    if isinstance(task, PostureTask):
        return set()
    ends = (tree.link(task.link), tree.link(task.frame or base))
    return {joint.name for end in ends for joint in tree.between(base, end)[1] if joint.movable}


def _spec(tree: Tree, base: str, task: Task, tolerances: tuple[float, float]) -> Spec:
    priority = int(task.priority)
    weight = float(task.weight)
    if isinstance(task, PostureTask):
        return Spec(POSTURE, parse_tolerance(*tolerances), priority=priority, weight=weight)
    link = tree.link(task.link)
    frame = base if task.frame is None else tree.link(task.frame)
    if isinstance(task, PoseTask):
        kind = POSE
        tool = np.eye(4) if task.tool is None else np.asarray(task.tool)
        tolerance = parse_tolerance(*tolerances, task.position_only, False, task.tolerance)
    else:
        kind = LOOK_AT
        tool = z_onto(np.array(task.axis))
        tolerance = parse_tolerance(*tolerances)
    spec = Spec(
        kind=kind,
        tolerance=tolerance,
        link=limb(tree, base, link, tool),
        frame=limb(tree, base, frame, np.eye(4)),
        priority=priority,
        weight=weight,
    )
    if not any(joint.movable for side in tree.between(frame, link) for joint in side):
        raise DescriptionError(f"no unlocked joint moves link {link!r} relative to {frame!r}")
    return spec
