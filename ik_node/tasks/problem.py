"""Tasks on a tree, packed into the one table that their kernels read.

A task has one or two *terms*, each with a cost. A term has three rows, as a position or an
orientation does, unless it is a posture's. The terms of one priority form a *level*.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ik_node.model.chain import Limb
from ik_node.model.group import JointGroup
from ik_node.model.kinematics import Segment
from ik_node.model.poses import Array
from ik_node.simd.lanes import Matrix, Vector
from ik_node.simd.memory import MATRIX, VECTOR, flatten, layout
from ik_node.solver.problem import FIRST, Variable, variable_of
from ik_node.solver.tolerance import PoseTolerance

# The kinds of task. A barrier is three rows of a·dq ≥ b, which come before every priority.
POSE, LOOK_AT, POSTURE, BARRIER = range(4)
NONE = -1
# In place of a failed task: the numbers may be invalid; all is met, but a joint is past a limit.
REFUSED, OUTSIDE = -2, -3

_AT_BASE = Limb((), [Segment(np.eye(3), np.zeros(3))])
_BARRIER_TOLERANCE = PoseTolerance((0.0,) * 6, (1e-6,) * 6)


@dataclass(frozen=True, eq=False)
class Spec:
    """A task whose names have been resolved. A look-at task's tool looks along its z."""

    kind: int
    tolerance: PoseTolerance
    link: Limb = _AT_BASE
    frame: Limb = _AT_BASE
    priority: float = 1
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Problem:
    """A distance of `unit` metres costs as much as a turn by 1 / `turn_scale` radians."""

    joints: JointGroup
    speeds: Array  # the velocity limits, or inf
    specs: tuple[Spec, ...]
    unit: float
    turn_scale: float = 1.0


class Header(NamedTuple):
    variables: float
    frames: float
    tasks: float
    terms: float
    blocks: float  # the terms that have rows; they come first, level by level
    levels: float
    first_level: float  # the first that is not the barriers'
    postures_last: float  # whether the last level, and no other, is all postures and not the first
    numbers: float  # in all the targets
    per_metre: float


class Frame(NamedTuple):
    """A fixed transform from its parent, then a turn about z and a slide along it."""

    rotation: Matrix
    position: Vector
    parent: float = 0  # frame 0 is the base
    variable: float = 0
    turn: float = 0.0
    slide: float = 0.0
    angle: float = 0.0


class Task(NamedTuple):
    kind: float
    target: float  # where its numbers begin
    link: float  # the frames that carry the tool and the target, and their last common ancestor
    frame: float
    common: float
    R_link_tool: Matrix
    p_link_tool: Vector
    R_frame_origin: Matrix  # of the link in which the target is given
    p_frame_origin: Vector
    position: float  # its terms, or NONE
    orientation: float
    has_slack: float


class Term(NamedTuple):
    task: float
    level: float
    weight: float
    low: Vector  # the band within which the rows cost nothing
    high: Vector
    inverse_precision: Vector


HEADER = layout(Header)
FRAME = layout(Frame, rotation=MATRIX, position=VECTOR)
TASK = layout(
    Task, R_link_tool=MATRIX, p_link_tool=VECTOR, R_frame_origin=MATRIX, p_frame_origin=VECTOR
)
TERM = layout(Term, low=VECTOR, high=VECTOR, inverse_precision=VECTOR)


def pack(problem: Problem, barriers: int = 0, objective: int = FIRST) -> Array:
    """The header, variables, frames, tasks and terms; then the speeds, which variables slide, and
    which each task uses. The `barriers` are the last tasks. LIMIT_VIOLATION removes the limits."""
    joints, n = problem.joints, len(problem.speeds)
    specs = (*problem.specs, *[Spec(BARRIER, _BARRIER_TOLERANCE, priority=-math.inf)] * barriers)
    terms = _terms(problem, specs)
    places = {key: i for i, key in enumerate(terms)}
    tree, tasks, uses, numbers = _Frames(joints, problem.unit), [], np.zeros((len(specs), n)), 0
    for t, spec in enumerate(specs):
        to_link, to_frame = tree.add(spec.link), tree.add(spec.frame)
        shared = len(set(to_link) & set(to_frame))
        ends = to_link[-1], to_frame[-1], to_link[shared - 1]
        mounts = (*tree.mount(spec.link), *tree.mount(spec.frame))
        own = places.get((t, 0), NONE), places.get((t, 1), NONE)
        tasks.append(Task(spec.kind, numbers, *ends, *mounts, *own, any(spec.tolerance.slack[3:])))
        numbers += target_size(spec.kind, n)
        uses[t] = spec.kind in (POSTURE, BARRIER)
        uses[t, [int(tree.frames[f].variable) for f in to_link[shared:] + to_frame[shared:]]] = 1
    blocks = sum(specs[t].kind != POSTURE for t, _ in terms)
    levels = 1 + max(term.level for term in terms.values())
    counts, any_barrier = (
        (n, len(tree.frames), len(tasks), len(terms), blocks, levels),
        barriers > 0,
    )
    last = [term.level == levels - 1 for term in terms.values()]
    postures_last = (
        last == [specs[t].kind == POSTURE for t, _ in terms] and levels > 1 + any_barrier
    )
    header = Header(*counts, any_barrier, postures_last, numbers, 1 / problem.unit)
    variables, slides = zip(*(tree.variable(j, objective) for j in range(n)), strict=True)
    records = flatten(header, *variables, *tree.frames, *tasks, *terms.values())
    return np.concatenate([records, problem.speeds, slides, uses.ravel()])


def target_size(kind: int, n: int) -> int:
    return {POSE: 16, LOOK_AT: 3, POSTURE: n, BARRIER: 3 * (n + 1)}[kind]


def _terms(problem: Problem, specs: Sequence[Spec]) -> dict[tuple[int, int], Term]:
    """In the kernels' order, by task and part: 0 for a position, else 1."""
    ranked = {}
    for t, spec in enumerate(specs):
        tolerance = spec.tolerance
        if spec.kind == POSE and min(tolerance.slack[:3]) < math.inf:
            ranked[t, 0] = spec.priority, spec.weight
        if tolerance.orients:
            priority = spec.priority + 0.5 * tolerance.position_priority
            ranked[t, 1] = priority, spec.weight * problem.turn_scale ** (2 * (spec.kind == POSE))
        if (t, 0) not in ranked and not tolerance.orients:  # all is free, but a level needs a term
            ranked[t, 0] = spec.priority, spec.weight
    priorities = sorted({priority for priority, _ in ranked.values()})
    terms = {}
    for t, part in sorted(ranked, key=lambda key: (specs[key[0]].kind == POSTURE, ranked[key][0])):
        (priority, weight), spec = ranked[t, part], specs[t]
        heaviest = max(w for p, w in ranked.values() if p == priority)
        scale, rows = 1.0 if part else 1 / problem.unit, slice(3 * part, 3 * part + 3)
        with np.errstate(over="ignore"):
            slack = scale * np.array(spec.tolerance.slack[rows])
            inverse_precision = 1 / scale / np.array(spec.tolerance.precision[rows])
        if spec.kind == POSTURE:  # x is for the joints that slide, and y for those that turn
            inverse_precision[0] = 1 / spec.tolerance.precision[0]
        band = (slack, slack + math.inf) if spec.kind == BARRIER else (-slack, slack)
        level = priorities.index(priority)
        terms[t, part] = Term(t, level, weight / heaviest, *band, inverse_precision)
    return terms


class _Frames:
    """The limbs' moving joints as a tree, in which a joint that several share stands once."""

    def __init__(self, joints: JointGroup, unit: float) -> None:
        self._joints, self._unit = joints, unit
        self.frames = [Frame(np.eye(3), np.zeros(3))]
        self._known: dict[bytes, int] = {}

    def add(self, limb: Limb) -> list[int]:
        """The frames from the base to the limb's end."""
        path = [0]
        for segment in limb.segments[:-1]:
            j = self._joints.joint_names.index(limb.joint_names[int(segment.variable)])
            position, motion = segment.position, (segment.multiplier, 0.0, segment.offset)
            if segment.prismatic:
                position = position + segment.offset * segment.rotation[:, 2]
                motion = (0.0, segment.multiplier / self._unit, 0.0)
            frame = Frame(segment.rotation, position / self._unit, path[-1], j, *motion)
            path.append(self._known.setdefault(flatten(frame).tobytes(), len(self.frames)))
            if path[-1] == len(self.frames):
                self.frames.append(frame)
        return path

    def mount(self, limb: Limb) -> tuple[Array, Array]:
        """The pose of the limb's end in its last frame."""
        return limb.segments[-1].rotation, limb.segments[-1].position / self._unit

    def variable(self, j: int, objective: int) -> tuple[Variable, bool]:
        """Variable j, and whether it only slides."""
        moved = [frame for frame in self.frames[1:] if frame.variable == j]
        turns = all(not frame.slide and float(frame.turn).is_integer() for frame in moved)
        slides = not turns and not any(frame.turn for frame in moved)
        limits = float(self._joints.lower[j]), float(self._joints.upper[j])
        return variable_of(j, *limits, turns, slides, self._unit, objective), slides
