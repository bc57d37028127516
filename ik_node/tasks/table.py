"""Packs tasks on a tree into the one table that their kernels read.

A task has one or more *terms*, each with its own cost: a position and an orientation, for example.
A term with three rows is a *block*. Every term is a block, except that of a posture task. The terms
of one priority form a *level*.
"""

import math
from collections.abc import Sequence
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
from ik_node.tasks.problem import BARRIER, NONE, POSE, POSTURE, PYTHON, Problem, Spec, target_size

# The two parts of a task that can be terms. A gaze, a posture and a barrier have only the second.
# A task with `bounds` numbers its blocks from 0 instead.
_POSITION = 0
_ORIENTATION = 1

_BARRIER = Spec(BARRIER, PoseTolerance(slack=(0.0,) * 6, precision=(1e-6,) * 6), priority=-math.inf)


class Header(NamedTuple):
    """The start of the table. Its first fields count the records that follow."""

    variables: float
    frames: float
    tasks: float
    terms: float
    points: float
    blocks: float  # these terms come first, level by level
    levels: float
    first_level: float  # the first that holds neither barriers nor loops
    postures_last: float  # 1 if the postures, and only they, form a last level that is not first
    target_size: float  # the count of numbers in all targets together
    per_metre: float  # units of length
    weighted: float  # 1 if the joints have weights
    least_weight: float  # of any joint
    extra_kernel: float  # the address of `extra.load_extra`, if a task needs it
    calls_python: float


class PackedFrame(NamedTuple):
    """A fixed transform from the parent frame, then a turn about z and a slide along it."""

    rotation: Matrix
    position: Vector
    parent: float = 0  # frame 0 is the base
    variable: float = 0
    turn: float = 0.0  # per unit of the variable
    slide: float = 0.0
    angle: float = 0.0  # the turn when the variable is zero


class PackedTask(NamedTuple):
    kind: float
    target: float  # the offset of its target among all targets
    link: float  # the frame that carries the tool
    frame: float  # the frame that carries the target
    common: float  # the last common ancestor of those two
    R_link_tool: Matrix
    p_link_tool: Vector
    R_frame_origin: Matrix  # the pose, in that frame, of the link in which the target is given
    p_frame_origin: Vector
    position: float  # the index of this term, or NONE
    orientation: float
    uneven: float  # whether the orientation has slack, or axes of different weights
    # The rest is for the kinds that `extra` evaluates. Their blocks begin at `position`.
    blocks: float
    first_point: float
    points: float
    orients: float  # whether a manipulability counts the angular rows
    differences: float  # whether the Jacobian comes from finite differences
    callback: float  # the address of a user's task's `Callback`


class PackedPoint(NamedTuple):
    """A pose in a frame."""

    rotation: Matrix
    position: Vector
    frame: float
    mass: float


class Term(NamedTuple):
    task: float
    level: float
    weight: Vector  # of each row; a posture's is x
    low: Vector  # the band within which the rows cost nothing
    high: Vector
    inverse_precision: Vector


HEADER = layout(Header)
FRAME = layout(PackedFrame, rotation=MATRIX, position=VECTOR)
TASK = layout(
    PackedTask, R_link_tool=MATRIX, p_link_tool=VECTOR, R_frame_origin=MATRIX, p_frame_origin=VECTOR
)
TERM = layout(Term, weight=VECTOR, low=VECTOR, high=VECTOR, inverse_precision=VECTOR)
POINT = layout(PackedPoint, rotation=MATRIX, position=VECTOR)


def pack(
    problem: Problem, barriers: int = 0, objective: int = FIRST, extra_kernel: int = 0
) -> Array:
    """The table, in the order of `TreeState`'s fields from `header` to `uses`.

    `barriers` barrier tasks follow the problem's own. The objective LIMIT_VIOLATION removes the
    joint limits. The table holds addresses, so it is valid only in this process, and while the
    problem exists.
    """
    n = len(problem.speeds)
    specs = (*problem.specs, *[_BARRIER] * barriers)
    terms = _terms(problem, specs)
    term_index = {key: i for i, key in enumerate(terms)}
    tree = _FrameTree(problem.joints, problem.unit)
    tasks = []
    points: list[PackedPoint] = []
    uses = np.zeros((len(specs), n))
    offset = 0
    for t, spec in enumerate(specs):
        to_link = tree.add(spec.link)
        to_frame = tree.add(spec.frame)
        shared = len(set(to_link) & set(to_frame))
        tasks.append(
            PackedTask(
                kind=spec.kind,
                target=offset,
                link=to_link[-1],
                frame=to_frame[-1],
                common=to_link[shared - 1],
                R_link_tool=spec.link.segments[-1].rotation,
                p_link_tool=spec.link.segments[-1].position / problem.unit,
                R_frame_origin=spec.frame.segments[-1].rotation,
                p_frame_origin=spec.frame.segments[-1].position / problem.unit,
                position=term_index.get((t, _POSITION), NONE),
                orientation=term_index.get((t, _ORIENTATION), NONE),
                uneven=any(spec.tolerance.slack[3:]) or len(set(spec.row_weights[3:])) > 1,
                blocks=row_count(spec) // 3,
                first_point=len(points),
                points=len(spec.points),
                orients=spec.tolerance.orients,
                differences=not spec.has_jacobian,
                callback=0 if spec.callback is None else id(spec.callback),
            )
        )
        offset += target_size(spec.kind, n)
        moving = to_link[shared:] + to_frame[shared:]
        for k, point in enumerate(spec.points):
            mass = spec.masses[k] if spec.masses else 0.0
            to_point = tree.add(point)
            end = point.segments[-1]
            points.append(
                PackedPoint(end.rotation, end.position / problem.unit, to_point[-1], mass)
            )
            moving += to_point[1:]
        uses[t] = not moving  # a task that has no links may depend on any joint
        for f in moving:
            uses[t, int(tree.frames[f].variable)] = 1

    first_level = len({spec.priority for spec in specs if spec.priority < problem.first_priority})
    last_level = max(term.level for term in terms.values())
    is_posture = [specs[t].kind == POSTURE for t, _ in terms]
    is_last = [term.level == last_level for term in terms.values()]
    weights = np.ones(n) if problem.joint_weights is None else problem.joint_weights
    header = Header(
        variables=n,
        frames=len(tree.frames),
        tasks=len(tasks),
        terms=len(terms),
        points=len(points),
        blocks=is_posture.count(False),
        levels=last_level + 1,
        first_level=first_level,
        postures_last=is_last == is_posture and last_level > first_level,
        target_size=offset,
        per_metre=1 / problem.unit,
        weighted=problem.joint_weights is not None,
        least_weight=weights.min(),
        extra_kernel=extra_kernel,
        calls_python=any(spec.kind == PYTHON for spec in specs),
    )
    variables, slides = zip(*(tree.variable(j, objective) for j in range(n)), strict=True)
    records = flatten(header, *variables, *tree.frames, *tasks, *terms.values(), *points)
    return np.concatenate([records, problem.speeds, weights, slides, uses.ravel()])


def row_count(spec: Spec) -> int:
    """How many rows a task has, in whole blocks."""
    return 0 if spec.kind == POSTURE else 3 * len(_ranks(spec, turn_scale=1.0))


class _Rank(NamedTuple):
    priority: float
    weight: float


def _terms(problem: Problem, specs: Sequence[Spec]) -> dict[tuple[int, int], Term]:
    """The terms in the kernels' order. A key is the task's index, and the part of the task."""
    ranks = {
        (t, part): rank
        for t, spec in enumerate(specs)
        for part, rank in _ranks(spec, problem.turn_scale).items()
    }
    priorities = sorted({rank.priority for rank in ranks.values()})
    order = sorted(ranks, key=lambda key: (specs[key[0]].kind == POSTURE, ranks[key].priority))
    terms = {}
    for t, part in order:
        spec = specs[t]
        priority, weight = ranks[t, part]
        heaviest = max(rank.weight for rank in ranks.values() if rank.priority == priority)
        low, high, inverse_precision = _band(spec, part, problem.unit)
        terms[t, part] = Term(
            task=t,
            level=priorities.index(priority),
            weight=weight / heaviest * np.array(spec.row_weights[3 * part : 3 * part + 3]),
            low=low,
            high=high,
            inverse_precision=inverse_precision,
        )
    return terms


def _band(spec: Spec, part: int, unit: float) -> tuple[Array, Array, Array]:
    """A term's `low`, `high` and `inverse_precision`."""
    rows = slice(3 * part, 3 * part + 3)
    if spec.bounds:
        low, high = np.array([*spec.bounds[rows], (0, 0), (0, 0)][:3]).T
        return low, high, np.full(3, 1 / spec.tolerance.precision[0])
    scale = 1 / unit if part == _POSITION else 1.0
    with np.errstate(over="ignore"):
        slack = scale * np.array(spec.tolerance.slack[rows])
        inverse_precision = 1 / scale / np.array(spec.tolerance.precision[rows])
    if spec.kind == POSTURE:  # x is for the prismatic joints, and y for the revolute ones
        inverse_precision[0] = 1 / spec.tolerance.precision[0]
    if spec.kind == BARRIER:
        return slack, slack + math.inf, inverse_precision
    return -slack, slack, inverse_precision


def _ranks(spec: Spec, turn_scale: float) -> dict[int, _Rank]:
    """The priority and the weight of each part of a task that is constrained."""
    if spec.bounds:
        blocks = math.ceil(len(spec.bounds) / 3)
        return dict.fromkeys(range(blocks), _Rank(spec.priority, spec.weight))
    tolerance = spec.tolerance
    ranks = {}
    has_position = spec.kind == POSE and min(tolerance.slack[:3]) < math.inf
    if has_position or not tolerance.orients:  # even if all is free, a level needs a term
        ranks[_POSITION] = _Rank(spec.priority, spec.weight)
    if tolerance.orients:
        ranks[_ORIENTATION] = _Rank(
            priority=spec.priority + 0.5 if tolerance.position_priority else spec.priority,
            weight=spec.weight * turn_scale**2 if spec.kind == POSE else spec.weight,
        )
    return ranks


class _FrameTree:
    """The limbs' moving joints as a tree. A joint that several limbs share appears once."""

    def __init__(self, joints: JointGroup, unit: float) -> None:
        self._joints = joints
        self._unit = unit
        self.frames = [PackedFrame(np.eye(3), np.zeros(3))]
        self._indices: dict[bytes, int] = {}  # by the frame's numbers

    def add(self, limb: Limb) -> list[int]:
        """Add the limb's joints. Returns the indices of the frames from the base to its end."""
        path = [0]
        for segment in limb.segments[:-1]:
            j = self._joints.joint_names.index(limb.joint_names[int(segment.variable)])
            frame = self._frame(segment, parent=path[-1], variable=j)
            index = self._indices.setdefault(flatten(frame).tobytes(), len(self.frames))
            if index == len(self.frames):
                self.frames.append(frame)
            path.append(index)
        return path

    def variable(self, j: int, objective: int) -> tuple[Variable, bool]:
        """The constants of variable j, and whether it moves only prismatic joints."""
        moved = [frame for frame in self.frames[1:] if frame.variable == j]
        turns = all(not frame.slide and float(frame.turn).is_integer() for frame in moved)
        slides = not turns and not any(frame.turn for frame in moved)
        lower = float(self._joints.lower[j])
        upper = float(self._joints.upper[j])
        return variable_of(j, lower, upper, turns, slides, self._unit, objective), slides

    def _frame(self, segment: Segment, parent: int, variable: int) -> PackedFrame:
        fixed = PackedFrame(segment.rotation, segment.position / self._unit, parent, variable)
        if not segment.prismatic:
            return fixed._replace(turn=segment.multiplier, angle=segment.offset)
        position = segment.position + segment.offset * segment.rotation[:, 2]
        return fixed._replace(position=position / self._unit, slide=segment.multiplier / self._unit)
