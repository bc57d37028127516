"""Turns each kind of task into a `Spec`, by looking up its links."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ik_node.errors import DescriptionError, RequestError
from ik_node.model.chain import MAX_MOVING_JOINTS, Limb, limb
from ik_node.model.description import Description
from ik_node.model.inertia import Inertia
from ik_node.model.poses import Array, inverse, pose_from_rpy, z_onto
from ik_node.model.tree import Tree
from ik_node.solver.tolerance import PoseTolerance, parse_tolerance
from ik_node.tasks.base import Task, checked_priority, checked_weights
from ik_node.tasks.problem import (
    CENTER_OF_MASS,
    LOOK_AT,
    LOOP_PRIORITY,
    MANIPULABILITY,
    MAX_ROWS,
    POSE,
    POSTURE,
    PYTHON,
    Spec,
)
from ik_node.tasks.task import (
    COMPILED_TASKS,
    CenterOfMassTask,
    LookAtTask,
    LoopTask,
    ManipulabilityTask,
    PoseTask,
    PostureTask,
)

_MAX_LINKS = 200  # of a user's task
_RELATIVE_PRECISION = 1e-5  # of a manipulability


class SpecBuilder:
    """Makes the specs of one solver's tasks. In `tree`, the locked joints are fixed."""

    def __init__(
        self, description: Description, tree: Tree, base: str, tolerances: tuple[float, float]
    ) -> None:
        self._description = description
        self._tree = tree
        self._base = base
        self._tolerances = tolerances
        self._exact = parse_tolerance(*tolerances)
        self._moving: set[str] = set()  # the joints of all limbs so far, including mimic joints

    def spec(self, task: Task) -> Spec:
        """Raises an `IKError` that does not name the task."""
        _check_methods(task)
        match task:
            case PoseTask():
                return self._pose(task)
            case LookAtTask():
                tool = z_onto(np.array(task.axis))
                return self._relative(
                    _ranked(task, LOOK_AT, self._exact), task.link, task.frame, tool
                )
            case PostureTask():
                return _ranked(task, POSTURE, self._exact)
            case LoopTask():
                return self._loop(task)
            case CenterOfMassTask():
                return self._center_of_mass(task)
            case ManipulabilityTask():
                return self._manipulability(task)
        return self._python(task)

    def _pose(self, task: PoseTask) -> Spec:
        tolerance = parse_tolerance(*self._tolerances, task.position_only, False, task.tolerance)
        return self._relative(_ranked(task, POSE, tolerance), task.link, task.frame, task.tool)

    def _loop(self, task: LoopTask) -> Spec:
        """A loop is a pose of one point relative to the other, whose target is the identity."""
        tolerance = self._exact if task.rigid else self._exact.position_only()
        spec = Spec(POSE, tolerance, priority=LOOP_PRIORITY, is_loop=True)
        spec = self._relative(
            spec, task.link, self._tree.link(task.other), _translation(task.point)
        )
        return replace(spec, frame=self._limb(task.other, _translation(task.other_point)))

    def _center_of_mass(self, task: CenterOfMassTask) -> Spec:
        six = np.append(np.zeros(3) if task.tolerance is None else task.tolerance, np.zeros(3))
        tolerance = parse_tolerance(*self._tolerances, True, False, six)
        scenery = _scenery(self._description.tree)
        inertias = {k: each for k, each in self._description.inertias.items() if k not in scenery}
        bodies = _rigid_bodies(self._tree, self._base, inertias)
        if not bodies:
            raise DescriptionError(f"no link on {self._base!r} has a mass in an <inertial>")
        total = sum(mass for mass, _ in bodies.values())
        spec = replace(
            _ranked(task, CENTER_OF_MASS, tolerance, rows=3),
            frame=self._limb(self._base if task.frame is None else task.frame),
            points=tuple(self._limb(link, _translation(at)) for link, (_, at) in bodies.items()),
            masses=tuple(mass / total for mass, _ in bodies.values()),
        )
        if not any(each.joint_names for each in spec.limbs):
            raise DescriptionError("no unlocked joint moves a link that has a mass")
        return spec

    def _manipulability(self, task: ManipulabilityTask) -> Spec:
        tolerance = parse_tolerance(_RELATIVE_PRECISION, _RELATIVE_PRECISION, task.position_only)
        spec = _ranked(task, MANIPULABILITY, tolerance)
        spec = replace(spec, bounds=((0.0, math.inf),), has_jacobian=False)
        spec = self._relative(spec, task.link, task.frame, task.tool)
        count = len(spec.joint_names)
        needed = 3 if task.position_only else 6
        if count < needed:
            advice = "; set position_only" if count >= 3 else ""
            raise DescriptionError(
                f"the manipulability of {task.link!r} is always 0, since it needs {needed} joints "
                f"and has {count}{advice}"
            )
        return spec

    def _python(self, task: Task) -> Spec:
        size = task.size
        if not isinstance(size, Integral) or not 1 <= size <= MAX_ROWS:
            raise RequestError(
                f"size must be a whole number from 1 to {MAX_ROWS}, not {size!r:.80}"
            )
        if not isinstance(task.links, list | tuple) or len(task.links) > _MAX_LINKS:
            raise RequestError(
                f"links must be a list of at most {_MAX_LINKS} names, not {task.links!r:.80}"
            )
        spec = _ranked(task, PYTHON, self._exact.position_only(), rows=size)
        bounds = _checked_bounds(task.bounds, size)
        bounds[np.broadcast_to(task.weight, size) == 0] = (-math.inf, math.inf)
        return replace(
            spec,
            points=tuple(map(self._limb, task.links)),
            bounds=tuple((low, high) for low, high in bounds.tolist()),
            has_jacobian=type(task).jacobian is not Task.jacobian,
        )

    def _relative(self, spec: Spec, link: str, frame: str | None, tool: ArrayLike | None) -> Spec:
        """The spec with the limbs of a link and of the frame relative to which it must move."""
        link = self._tree.link(link)
        frame = self._base if frame is None else self._tree.link(frame)
        spec = replace(spec, link=self._limb(link, tool), frame=self._limb(frame))
        if not any(joint.movable for side in self._tree.between(frame, link) for joint in side):
            raise DescriptionError(f"no unlocked joint moves link {link!r} relative to {frame!r}")
        return spec

    def _limb(self, link: str, tool: ArrayLike | None = None) -> Limb:
        link = self._tree.link(link)
        result = limb(self._tree, self._base, link, np.eye(4) if tool is None else np.asarray(tool))
        _, joints = self._tree.between(self._base, link)
        self._moving |= {joint.name for joint in joints if joint.movable}
        if len(self._moving) > MAX_MOVING_JOINTS:
            raise DescriptionError(
                f"the tasks so far have {len(self._moving)} moving joints; "
                f"the limit is {MAX_MOVING_JOINTS}"
            )
        return result


def _check_methods(task: Task) -> None:
    """A user's task must have an error, and a compiled task would ignore one."""
    kind = type(task)
    has_error = kind.error is not Task.error
    if isinstance(task, COMPILED_TASKS) and (has_error or kind.jacobian is not Task.jacobian):
        raise RequestError(
            f"{kind.__name__} derives from a compiled task, which calls no error() or jacobian(); "
            "derive it from Task"
        )
    if not isinstance(task, COMPILED_TASKS) and not has_error:
        raise RequestError(f"{kind.__name__} must define error(self, kinematics, target)")


def _ranked(task: Task, kind: int, tolerance: PoseTolerance, rows: int = 6) -> Spec:
    """A spec with the task's priority and weights. An axis that has no weight is free."""
    weights = np.ones(max(3 * math.ceil(rows / 3), 6))
    given = np.broadcast_to(checked_weights(task.weight, rows), rows)
    weights[:rows] = given / given.max()
    slack = np.where(weights[:6] > 0, tolerance.slack, math.inf)
    return Spec(
        kind,
        replace(tolerance, slack=tuple(slack.tolist())),
        priority=checked_priority(task.priority),
        weight=float(given.max()),
        row_weights=tuple(np.where(weights > 0, weights, 1.0).tolist()),
    )


def _checked_bounds(bounds: tuple[ArrayLike, ArrayLike], size: int) -> Array:
    """The lowest and the highest value of each row, as size×2."""
    try:
        low, high = (np.broadcast_to(np.array(each, dtype=np.float64), size) for each in bounds)
    except (TypeError, ValueError, OverflowError):
        low = high = np.array([math.nan])
    if not np.all((low <= high) & (low < math.inf) & (high > -math.inf)):
        raise RequestError(
            "bounds must be the lowest and the highest error, each one number or one for each row, "
            f"not {bounds!r:.80}"
        )
    return np.column_stack([low, high])


def _scenery(tree: Tree) -> set[str]:
    """The links of no robot, such as a table beside a humanoid, or a loose cube.

    Planar and floating joints divide the tree into pieces. A robot is a piece with a moving joint.
    """
    pieces = {tree.root: tree.root}  # for each link, the name of its piece
    robots = set()
    for joint in tree.joints.values():
        pieces[joint.child] = joint.child if joint.is_of_base else pieces[joint.parent]
        if joint.kind != "fixed" and not joint.is_of_base:
            robots.add(pieces[joint.child])
    return {link for link, piece in pieces.items() if robots and piece not in robots}


def _rigid_bodies(
    tree: Tree, base: str, inertias: Mapping[str, Inertia]
) -> dict[str, tuple[float, Array]]:
    """The mass and its centre for each rigid group of links that the base carries.

    A key is the group's first link, in which the centre is given.
    """
    placements = tree.frames.placements
    first_links = {placements[base].frame: base}
    for joint in tree.joints.values():
        if joint.movable and placements[joint.parent].frame in first_links:
            first_links[placements[joint.child].frame] = joint.child
    masses: dict[str, float] = defaultdict(float)
    moments: dict[str, Array] = defaultdict(lambda: np.zeros(3))
    for link in tree.links:
        frame, T_frame_link = placements[link]
        if link in inertias and frame in first_links:
            first = first_links[frame]
            T_first_link = inverse(placements[first].pose) @ T_frame_link
            masses[first] += inertias[link].mass
            moments[first] += inertias[link].mass * (T_first_link @ [*inertias[link].center, 1])[:3]
    return {link: (mass, moments[link] / mass) for link, mass in masses.items()}


def _translation(point: ArrayLike) -> Array:
    return pose_from_rpy(point, (0, 0, 0))
