"""Turning tasks and their targets into the constraints that the collision engine checks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cause import Violation
from ik_node.collision.check.constraint import (
    BEARING,
    FREE_USAGE,
    Axes,
    Constraint,
    make_constraint,
    pose_constraints,
)
from ik_node.errors import IKError, RequestError
from ik_node.model.poses import Array, checked_array, inverse, z_onto
from ik_node.model.tree import Tree
from ik_node.solver.checks import checked_target
from ik_node.tasks import LookAtTask, LoopTask, PoseTask, PostureTask, Task

MAX_CONSTRAINTS = 32  # the work of a projection grows with the cube of their number
# What a tolerance of 0 means, in m and rad. A tighter one needs more rows in a path.
_DEFAULTS = np.repeat([1e-4, 1e-3], 3)
_TIGHTEST = 1e-5  # m or rad


def checked_constraints(
    pairs: object, tree: Tree, base: str, joint_names: Sequence[str]
) -> list[Constraint]:
    """Check the `constraints` of `Planner.plan`. Raises RequestError or DescriptionError."""
    if not isinstance(pairs, Sequence) or isinstance(pairs, str):
        raise RequestError(f"constraints must be a list of (task, target), not {pairs!r:.80}")
    if len(pairs) > MAX_CONSTRAINTS:
        raise RequestError(f"{len(pairs):,} constraints are past the limit of {MAX_CONSTRAINTS}")
    constraints: list[Constraint] = []
    for number, pair in enumerate(pairs):
        try:
            match pair:
                case (Task() as task, _) if type(task).error is not Task.error:
                    raise RequestError("a task's own error() cannot be proved between samples")
                case (PoseTask() as task, target):
                    constraints += _of_pose(tree, base, task, target, number)
                case (LookAtTask() as task, target):
                    constraints.append(_of_gaze(tree, base, task, target, number))
                case (PostureTask(), target):
                    constraints += _of_posture(tree, joint_names, target, number)
                case (LoopTask() as task, None):
                    constraints += _of_loop(tree, task, number)
                case _:
                    raise RequestError(
                        "it must be a PoseTask, a LookAtTask, a PostureTask or a LoopTask with its "
                        f"target, not {pair!r:.80}"
                    )
            if len(constraints) > MAX_CONSTRAINTS:
                raise RequestError(
                    f"it is past the limit of {MAX_CONSTRAINTS} positions, orientations, gazes and "
                    "joints in all"
                )
        except IKError as error:
            cause = replace(error.cause, task=number)
            raise type(error)(f"constraint {number}: {error}", cause) from None
    return constraints


def _of_pose(
    tree: Tree, base: str, task: PoseTask, target: ArrayLike, number: int
) -> Iterator[Constraint]:
    link = tree.link(task.link)
    frame = tree.link(task.frame or base)
    tolerance = np.zeros(6) if task.tolerance is None else np.array(task.tolerance)
    tolerance = np.where(tolerance > 0, tolerance, _DEFAULTS)
    tolerance[np.broadcast_to(task.weight, 6) == 0] = math.inf
    if task.position_only:
        tolerance[3:] = math.inf
    if tolerance.min() < _TIGHTEST:
        raise RequestError(f"a path cannot keep a tolerance below {_TIGHTEST:g}")
    return pose_constraints(
        tree.frames,
        Axes(link, np.eye(4) if task.tool is None else np.asarray(task.tool)),
        Axes(frame, checked_target(target)),
        _with_margin(tolerance),
        Violation.of(f"constraint {number}, the pose of {link!r}", (link, frame), number),
    )


def _of_gaze(tree: Tree, base: str, task: LookAtTask, target: ArrayLike, number: int) -> Constraint:
    link = tree.link(task.link)
    frame = tree.link(task.frame or base)
    return make_constraint(
        tree.frames,
        BEARING,
        seen=Axes(frame, _at(target)),
        observer=Axes(link, z_onto(np.array(task.axis))),
        bounds=_with_margin(_DEFAULTS[3:]),
        violation=Violation.of(f"constraint {number}, the gaze of {link!r}", (link, frame), number),
    )


def _of_posture(
    tree: Tree, joint_names: Sequence[str], target: ArrayLike, number: int
) -> Iterator[Constraint]:
    """A joint keeps its position if its child link keeps its pose in the parent."""
    values = checked_array(target, (len(joint_names),), "target", or_nan=True).tolist()
    for name, value in zip(joint_names, values, strict=True):
        if not math.isnan(value):
            joint = tree.joints[name]
            poses = tree.link_poses({name: value})
            rule = f"constraint {number}, the position of joint {name!r}"
            slides = joint.kind == "prismatic"
            yield from pose_constraints(
                tree.frames,
                Axes(joint.child, np.eye(4)),
                Axes(joint.parent, inverse(poses[joint.parent]) @ poses[joint.child]),
                _with_margin(np.where(np.repeat([slides, not slides], 3), _DEFAULTS, math.inf)),
                Violation.of(rule, (joint.child, joint.parent), number),
            )


def _of_loop(tree: Tree, task: LoopTask, number: int) -> Iterator[Constraint]:
    link = tree.link(task.link)
    other = tree.link(task.other)
    tolerance = _DEFAULTS if task.rigid else np.append(_DEFAULTS[:3], [math.inf] * 3)
    rule = f"constraint {number}, the loop of {link!r} and {other!r}"
    return pose_constraints(
        tree.frames,
        Axes(link, _at(task.point)),
        Axes(other, _at(task.other_point)),
        _with_margin(tolerance),
        Violation.of(rule, (link, other), number),
    )


def _at(point: ArrayLike) -> Array:
    """The pose of a point, with no rotation."""
    T = np.eye(4)
    T[:3, 3] = checked_array(point, (3,), "target")
    return checked_target(T)


def _with_margin(tolerance: Array) -> Array:
    """The bounds within which the engine's margin leaves the whole tolerance.

    A solver's answer may lie at the very edge of a tolerance, and must serve as a start or a goal.
    """
    return tolerance / FREE_USAGE
