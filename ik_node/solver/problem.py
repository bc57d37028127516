"""Packs a chain, a tolerance and an objective into the one table that a kernel reads.

The kernels measure lengths in a unit that scales with the arm. So a finger and a gantry behave
alike, and one unit of position error costs as much as one radian.
"""

import copy
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ik_node.model import kinematics
from ik_node.model.algebra import TURN
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.simd.lanes import WIDTH, Matrix, Vector
from ik_node.simd.memory import MATRIX, VECTOR, flatten, layout
from ik_node.solver.tolerance import PoseTolerance

# The objectives, which choose among solutions. They are plain numbers, since kernels read them.
FIRST = 0  # stop at the first solution
DISTANCE = 1  # nearest the seed
CENTRE = 2  # farthest from the joint limits
LIMIT_VIOLATION = 3  # ignore the joint limits, but pass them as little as possible
MANIPULABILITY = 4  # farthest from singularities; this and the next need finite differences
ORIENTATION = 5  # meet the position, and the orientation as nearly as possible

FIRST_ROUND_STARTS = 64
CAPACITY = 64  # the most solutions that a round keeps
MAX_ISOLATED = 16  # no six-joint arm has more solutions, unless it has infinitely many
_MAX_ISOLATED_IF_DECOUPLED = 8
_COPLANAR = 1e-4  # in the unit of length; descriptions round their angles
_LIMIT_VIOLATION_CAPACITY = 8  # enough to name a joint that is past its limit
_MAX_NULL_SPACE_STEPS = 40  # for one solution
_NULL_SPACE_BUDGET = 32_000  # joint evaluations in a round: about 2 ms
_UNIT_OF_SIZE = 0.4  # the unit of length, as a fraction of the sum of the link lengths
_UNLIMITED_RANGE = 1e4  # rad or m; a joint with a range this wide counts as unlimited

# The square roots of primes are rationally independent, so their multiples fill a cube evenly.
_PRIMES = [p for p in range(2, 1300) if all(p % d for d in range(2, math.isqrt(p) + 1))]
_STRIDES = [math.sqrt(p) % 1 for p in _PRIMES]


class ChainSettings(NamedTuple):
    """The start of the table. Flags are 1 or 0, and lengths are in the unit of length."""

    scene: float  # the addresses of a scene's table and of its check, or 0; see obstacles.py
    contact_kernel: float
    variables: float
    objective: float
    capacity: float  # the most solutions that a round keeps
    null_space_steps: float  # the most steps in which a solution improves the objective
    first_starts: float  # the number of starts in round 0
    all_branches: float  # whether round 0 lists all solutions of six joints; see branches.py
    per_metre: float  # units of length
    reach: float  # no target farther than this from the first joint has a solution
    weighted: float  # whether any variable has a `step_weight` other than 1
    has_slack: float  # whether any axis has slack
    has_band: float  # whether any slack is finite, which puts a kink in the error
    orientation_weight: float  # 1, or 0 to leave the orientation out of the error
    R_tool_last: Matrix  # the last joint's frame, in the tool's frame
    p_tool_last: Vector
    position_slack: Vector
    orientation_slack: Vector
    inverse_position_precision: Vector
    inverse_orientation_precision: Vector


class Variable(NamedTuple):
    """The constants of one joint variable."""

    lower: float
    upper: float
    middle: float  # the default seed
    period: float  # 2π if a whole turn leaves the tool where it is, else 0
    frequency: float  # 1 / period, or 0
    radius: float  # starts lie within this distance of a centre
    inner_radius: float  # three starts in four lie within this distance
    first_centre: float  # the centre is the seed, clamped between these two values
    last_centre: float
    stride: float  # start k lies at the fraction k·stride (mod 1) of that window
    step_weight: float  # in a search step: 0 if the joint is locked, more than 1 for a long rail
    unlocked: float  # 1 or 0; the weight in a null-space step, where metres and radians are equal
    rest_lower: float  # CENTRE and LIMIT_VIOLATION penalise the distance from this interval
    rest_upper: float
    cost_weight: float  # the weight of that penalty


SETTINGS = layout(
    ChainSettings,
    R_tool_last=MATRIX,
    p_tool_last=VECTOR,
    position_slack=VECTOR,
    orientation_slack=VECTOR,
    inverse_position_precision=VECTOR,
    inverse_orientation_precision=VECTOR,
)
VARIABLE = layout(Variable)


@functools.lru_cache(maxsize=256)
def pack(
    chain: Chain,
    tolerance: PoseTolerance,
    objective: int,
    optimise: bool = True,
    first_starts: int = FIRST_ROUND_STARTS,
    all_branches: bool = False,
) -> Array:
    """The settings, the variables and the links, end to end.

    Without `optimise`, a round returns its solutions as it found them, ranked by the objective.
    With `all_branches`, the descents ignore the limits, which are kept as the rest interval.
    """
    unit = unit_of_length(chain._segments)
    scale = np.repeat([1 / unit, 1.0], 3)
    with np.errstate(over="ignore"):
        slack = tolerance.slack * scale
        inverse_precision = 1 / scale / tolerance.precision
    *joints, tool = chain._segments
    capacity, null_space_steps = _effort(len(joints), objective) if optimise else (CAPACITY, 0)
    variables = _variables(chain, objective)
    if all_branches:
        capacity = most_solutions(chain)
        variables = [
            wide._replace(rest_lower=real.lower, rest_upper=real.upper)
            for wide, real in zip(_variables(widened(chain), objective), variables, strict=True)
        ]
    settings = ChainSettings(
        scene=0,
        contact_kernel=0,
        variables=len(variables),
        objective=objective,
        capacity=capacity,
        null_space_steps=null_space_steps,
        first_starts=first_starts,
        all_branches=all_branches,
        per_metre=1 / unit,
        reach=(reach(chain) + tolerance.farthest) / unit,
        weighted=any(variable.step_weight != 1 for variable in variables),
        has_slack=any(tolerance.slack) or objective == ORIENTATION,
        has_band=any(0 < each < math.inf for each in tolerance.slack),
        orientation_weight=0.0 if objective == ORIENTATION else 1.0,
        R_tool_last=tool.rotation.T,
        p_tool_last=-tool.rotation.T @ tool.position / unit,
        position_slack=slack[:3],
        orientation_slack=slack[3:],
        inverse_position_precision=inverse_precision[:3],
        inverse_orientation_precision=inverse_precision[3:],
    )
    return np.append(flatten(settings, *variables), kinematics.pack(chain._segments, 1 / unit))


@functools.lru_cache(maxsize=64)
def widened(chain: Chain) -> Chain:
    """A copy of the chain in which each revolute joint that is not locked has a full turn."""
    with np.errstate(over="ignore"):
        missing_range = np.maximum(math.tau - (chain.upper - chain.lower), 0.0)
    revolute = np.array(periodic(chain)) & (chain.lower < chain.upper)
    widening = np.where(revolute, missing_range / 2, 0.0)
    result = copy.copy(chain)
    result.lower = chain.lower - widening
    result.upper = chain.upper + widening
    return result


def most_solutions(chain: Chain) -> int:
    """The most isolated solutions that a pose can have, on six revolute joints.

    If three axes in a row meet in a point or are parallel, the arm decouples, after Pieper. Then
    each two of them lie in one plane at any q, so the reciprocal product of their twists is zero.
    """
    J = chain.jacobian(np.array(_STRIDES[:6]))
    products = J[:3].T @ J[3:] / unit_of_length(chain._segments)
    coplanar = np.abs(products + products.T) < _COPLANAR
    decoupled = any(coplanar[j : j + 3, j : j + 3].all() for j in range(4))
    return _MAX_ISOLATED_IF_DECOUPLED if decoupled else MAX_ISOLATED


def mid_range(chain: Chain | JointGroup) -> Array:
    """The default seed. For a practically unlimited joint, it is the value nearest zero."""
    return np.array(list(map(_middle, chain.lower.tolist(), chain.upper.tolist())))


@functools.lru_cache(maxsize=64)
def periodic(chain: Chain) -> tuple[bool, ...]:
    """For each variable, whether a whole turn of it leaves the tool where it is."""
    flags = [True] * len(chain.joint_names)
    for segment in chain._segments[:-1]:
        if segment.prismatic or not float(segment.multiplier).is_integer():
            flags[int(segment.variable)] = False
    return tuple(flags)


@functools.lru_cache(maxsize=64)
def linear(chain: Chain) -> tuple[bool, ...]:
    """For each variable, whether it moves only prismatic joints, and so is in metres."""
    turning = {segment.variable for segment in chain._segments[:-1] if not segment.prismatic}
    return tuple(j not in turning for j in range(len(chain.joint_names)))


@functools.lru_cache(maxsize=64)
def searchable(chain: Chain) -> bool:
    """Whether the starts cover the whole joint space.

    They do not for an endless rail, or a continuous joint that has a fractional mimic joint.
    """
    return all(
        variable.period or variable.radius >= (variable.upper - variable.lower) / 2
        for variable in _variables(chain, FIRST)
    )


@functools.lru_cache(maxsize=64)
def quickly_searched(chain: Chain) -> bool:
    """Whether some tens of failed starts are good evidence that there is no solution.

    They are not if a mimic joint has a fractional multiplier, which adds many local minima.
    """
    kinds = zip(periodic(chain), linear(chain), strict=True)
    return all(turns or slides for turns, slides in kinds) and searchable(chain)


def unit_of_length(segments: Sequence[kinematics.Segment]) -> float:
    """The kernels' unit of length for these segments, in metres."""
    size = _length(segments)
    return _UNIT_OF_SIZE * size if size > 1e-6 else 1.0


@functools.lru_cache(maxsize=64)
def reach(chain: Chain) -> float:
    """An upper bound on the distance from the first joint to the tool point, in metres."""
    return reach_of(chain._segments, chain.lower, chain.upper)


def reach_of(segments: Sequence[kinematics.Segment], lower: Array, upper: Array) -> float:
    """`reach` for these segments and joint limits."""
    length = _length(segments)
    for segment in segments:
        if segment.prismatic:
            j = int(segment.variable)
            ends = (float(lower[j]), float(upper[j])) if segment.multiplier else (0,)
            length += max(abs(segment.multiplier * end + segment.offset) for end in ends)
    return length


def variable_of(
    j: int, lower: float, upper: float, turns: bool, prismatic: bool, unit: float, objective: int
) -> Variable:
    """The constants of variable j. See `periodic` for `turns`, and `linear` for `prismatic`."""
    middle = _middle(lower, upper)
    half_range = (upper - lower) / 2
    rest_lower = lower
    rest_upper = upper
    cost_weight = 1.0
    if objective == CENTRE:
        rest_lower = rest_upper = middle
        cost_weight = 1 / half_range**2 if 1e-9 < half_range < _UNLIMITED_RANGE else 0.0
    if objective == LIMIT_VIOLATION:
        lower = -math.inf
        upper = math.inf

    if turns:
        radius = min((upper - lower) / 2, math.pi)
    else:
        radius = min(half_range, 10 * unit if prismatic else 4 * TURN)
    # With a fractional mimic joint, each turn of its leader is a new search. Starts that were
    # spread evenly over many turns would seldom try the seed's own turn.
    inner_radius = math.pi if not (turns or prismatic) and radius < half_range else radius
    first_centre = lower + radius
    last_centre = upper - radius
    if turns and objective == LIMIT_VIOLATION:  # search the turn that is nearest the real range
        first_centre = last_centre = middle
    step_weight = max(radius / 2, unit) ** 2 if prismatic else 1.0
    return Variable(
        lower=lower,
        upper=upper,
        middle=middle,
        period=TURN if turns else 0.0,
        frequency=1 / TURN if turns else 0.0,
        radius=radius,
        inner_radius=inner_radius,
        first_centre=first_centre,
        last_centre=last_centre,
        stride=_STRIDES[j],
        step_weight=step_weight if lower < upper else 0.0,
        unlocked=1.0 if lower < upper else 0.0,
        rest_lower=rest_lower,
        rest_upper=rest_upper,
        cost_weight=cost_weight,
    )


def _variables(chain: Chain, objective: int) -> list[Variable]:
    unit = unit_of_length(chain._segments)
    limits = zip(chain.lower.tolist(), chain.upper.tolist(), strict=True)
    return [
        variable_of(j, lower, upper, periodic(chain)[j], linear(chain)[j], unit, objective)
        for j, (lower, upper) in enumerate(limits)
    ]


def _effort(joints: int, objective: int) -> tuple[int, int]:
    """The capacity and the null-space steps. A round cannot time out, so a long chain gets less."""
    if objective == FIRST:
        return 1, 0
    evaluations_per_step = 7 + (joints if objective >= MANIPULABILITY else 0)
    affordable_steps = _NULL_SPACE_BUDGET // (joints * evaluations_per_step)
    groups = max(affordable_steps // _MAX_NULL_SPACE_STEPS, 1)  # of WIDTH solutions each
    capacity = _LIMIT_VIOLATION_CAPACITY if objective == LIMIT_VIOLATION else CAPACITY
    return min(groups * WIDTH, capacity), min(max(affordable_steps, 1), _MAX_NULL_SPACE_STEPS)


def _middle(lower: float, upper: float) -> float:
    if upper - lower < _UNLIMITED_RANGE:
        return (lower + upper) / 2
    return min(max(0.0, lower), upper)


def _length(segments: Sequence[kinematics.Segment]) -> float:
    """The sum of the link lengths. The first segment only places the arm, so it does not count."""
    return sum(math.hypot(*segment.position) for segment in segments[1:])
