"""Checks a solver's tasks and settings, and turns them into a `Problem`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ik_node.cause import Cause
from ik_node.errors import RequestError, unknown
from ik_node.model.description import Description
from ik_node.model.group import JointGroup
from ik_node.model.tree import Tree
from ik_node.solver.checks import MAX_SEED, as_float
from ik_node.solver.problem import unit_of_length
from ik_node.tasks.base import Task, checked_weight
from ik_node.tasks.callback import Callback
from ik_node.tasks.problem import MAX_ROWS, PYTHON, Problem, Spec
from ik_node.tasks.specs import SpecBuilder
from ik_node.tasks.table import row_count
from ik_node.tasks.task import about_task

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
                f"task {number} must be a PoseTask or another Task, not {task!r:.80}",
                Cause(task=number),
            )
    return tuple(tasks)


def resolve(
    description: Description,
    tasks: Sequence[Task],
    *,
    base: str | None,
    locked: Mapping[str, float] | None,
    joint_weights: Mapping[str, float] | None,
    max_velocities: Mapping[str, float] | None,
    tolerances: tuple[float, float],
) -> Problem:
    """Look up the tasks' links, and collect the joints that move them."""
    tree = description.tree
    locked = _by_joint(tree, locked, "locked", _checked_lock)
    weights = _by_joint(tree, joint_weights, "joint_weights", checked_weight)
    velocities = _by_joint(tree, max_velocities, "max_velocities", _checked_velocity)
    base = tree.root if base is None else tree.link(base)
    tree = tree.locked(locked)
    specs = _specs(SpecBuilder(description, tree, base, tolerances), tasks)
    limbs = [limb for spec in specs for limb in spec.limbs]
    names = tuple(dict.fromkeys(name for limb in limbs for name in limb.joint_names))
    if not names:
        raise RequestError(
            "no task moves a link; a PostureTask needs another task beside it, "
            "and a task of your own needs its links"
        )
    for number, (task, spec) in enumerate(zip(tasks, specs, strict=True)):
        if spec.kind == PYTHON:
            callback = Callback(task, number, tuple(task.links), len(spec.bounds), names)
            specs[number] = replace(spec, callback=callback)
    joints = [tree.joints[name] for name in names]
    limits = np.array([(j.lower, j.upper, j.max_velocity or math.inf) for j in joints]).T.copy()
    limits[2] = np.minimum(limits[2], [velocities.get(name, math.inf) for name in names])
    limits.setflags(write=False)
    lower, upper, speeds = limits
    each_weight = np.array([weights.get(name, 1.0) for name in names])
    return Problem(
        joints=JointGroup(names, lower, upper, locked),
        speeds=speeds,
        specs=tuple(specs),
        unit=max(unit_of_length(limb.segments) for limb in limbs if limb.joint_names),
        joint_weights=each_weight if (each_weight != 1).any() else None,
    )


def checked_dt(dt: object) -> float:
    seconds = as_float(dt)
    if not 0 < seconds < math.inf:
        raise RequestError(f"dt must be a finite number of seconds above 0, not {dt!r:.80}")
    return seconds


def _specs(builder: SpecBuilder, tasks: Sequence[Task]) -> list[Spec]:
    specs = []
    for number, task in enumerate(tasks):
        with about_task(number):
            specs.append(builder.spec(task))
    rows = sum(map(row_count, specs))
    if rows > MAX_ROWS:
        raise RequestError(f"the tasks have {rows} rows, past the limit of {MAX_ROWS}")
    if all(spec.is_loop for spec in specs):  # there is no priority that they could come before
        return [replace(spec, priority=1) for spec in specs]
    return specs


def _by_joint(
    tree: Tree,
    values: Mapping[str, float] | None,
    what: str,
    checked: Callable[[object, str], float],
) -> dict[str, float]:
    """Check a setting that maps the names of independent joints to numbers.

    A planar or floating joint's name stands for all its variables that are not named themselves.
    """
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise RequestError(f"{what} must map joint names to values, not be {values!r:.80}")
    variables = {joint.name for joint in tree.variables}
    result: dict[str, float] = {}
    for name, value in values.items():
        if name in tree.joints and (mimic := tree.joints[name].mimic):
            raise RequestError(f"{what}: joint {name!r} follows {mimic.leader!r}, so name that")
        if name not in variables and name not in tree.compounds:
            raise RequestError(f"{what}: {unknown('moving joint', name, sorted(variables))}")
        number = checked(value, f"{what}: joint {name!r}")
        for variable in tree.variables_of(name):
            if variable == name or variable not in values:
                result[variable] = number
    return result


def _checked_lock(value: object, what: str) -> float:
    position = as_float(value)
    if not abs(position) <= MAX_SEED:
        raise RequestError(f"{what} needs a finite value, not {value!r:.80}")
    return position


def _checked_velocity(value: object, what: str) -> float:
    velocity = as_float(value)
    if not velocity > 0:
        raise RequestError(f"{what} needs a value above 0, not {value!r:.80}")
    return velocity
