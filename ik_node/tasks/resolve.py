"""Checks a user's tasks and targets, and turns them into what the kernels take."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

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
from ik_node.tasks.task import LookAtTask, PoseTask, PostureTask, Task, about_task, checked_weight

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
    joint_weights: Mapping[str, float] | None = None,
) -> Problem:
    """Look up the tasks' links, and collect the joints that move them."""
    locked = _by_joint(tree, locked, "locked", _checked_lock)
    weights = _by_joint(tree, joint_weights, "joint_weights", checked_weight)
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
    each_weight = np.array([weights.get(name, 1.0) for name in names])
    return Problem(
        joints=JointGroup(names, lower, upper, locked),
        speeds=speeds,
        specs=tuple(specs),
        unit=max(unit_of_length(each.segments) for each in limbs if each.joint_names),
        joint_weights=each_weight if (each_weight != 1).any() else None,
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


def _by_joint(
    tree: Tree,
    values: Mapping[str, float] | None,
    what: str,
    checked: Callable[[object, str], float],
) -> dict[str, float]:
    """Check a setting that maps the names of independent joints to numbers."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise RequestError(f"{what} must map joint names to values, not be {values!r:.80}")
    variables = {joint.name for joint in tree.variables}
    for name in values:
        if name in tree.joints and (mimic := tree.joints[name].mimic):
            raise RequestError(f"{what}: joint {name!r} follows {mimic.leader!r}, so name that")
        if name not in variables:
            raise RequestError(f"{what}: {unknown('moving joint', name, sorted(variables))}")
    return {name: checked(value, f"{what}: joint {name!r}") for name, value in values.items()}


def _checked_lock(value: object, what: str) -> float:
    position = as_float(value)
    if not abs(position) <= MAX_SEED:
        raise RequestError(f"{what} needs a finite value, not {value!r:.80}")
    return position


def _moving_joints(tree: Tree, base: str, task: Task) -> set[str]:
    """The joints from the base to the task's link and to its frame."""
    if isinstance(task, PostureTask):
        return set()
    ends = (tree.link(task.link), tree.link(task.frame or base))
    return {joint.name for end in ends for joint in tree.between(base, end)[1] if joint.movable}


def _spec(tree: Tree, base: str, task: Task, tolerances: tuple[float, float]) -> Spec:
    priority = int(task.priority)
    weights = np.broadcast_to(np.array(task.weight, dtype=np.float64), 6)
    weight = float(weights.max())
    if isinstance(task, PostureTask):
        return Spec(POSTURE, parse_tolerance(*tolerances), priority=priority, weight=weight)
    link = tree.link(task.link)
    frame = base if task.frame is None else tree.link(task.frame)
    if isinstance(task, PoseTask):
        kind = POSE
        tool = np.eye(4) if task.tool is None else np.asarray(task.tool)
        tolerance = parse_tolerance(*tolerances, task.position_only, False, task.tolerance)
        slack = np.where(weights > 0, tolerance.slack, math.inf)
        tolerance = replace(tolerance, slack=tuple(slack.tolist()))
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
        row_weights=tuple(np.where(weights > 0, weights / weight, 1.0).tolist()),
    )
    if not any(joint.movable for side in tree.between(frame, link) for joint in side):
        raise DescriptionError(f"no unlocked joint moves link {link!r} relative to {frame!r}")
    return spec
