"""A chain, a tolerance and an objective, packed into the one table that a kernel reads.

Kernels measure lengths in units of the arm's own size, so that a finger and a gantry behave alike
and a unit of position error weighs as much as a radian.
"""

import functools
import math
import operator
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

# The objectives that rank solutions. FIRST stops at the first solution.
FIRST, DISTANCE, CENTRE, LIMIT_VIOLATION, MANIPULABILITY, ORIENTATION = range(6)

FIRST_ROUND_STARTS = 64
CAPACITY = 64  # the most solutions that a round keeps
_RELAXED_CAPACITY = 8  # to name a joint that is past its limit
_NULL_SPACE_STEPS = 40  # the most for one solution
_NULL_SPACE_BUDGET = 32_000  # joint evaluations in a round: about 2 ms
_UNIT_OF_SIZE = 0.4  # the unit of length, as a share of the summed links
_UNLIMITED_RANGE = 1e4  # a range this wide, in radians or metres, stands for no limits


class Settings(NamedTuple):
    variables: float
    objective: float
    capacity: float  # the most solutions that a round keeps
    null_space_steps: float  # the most that each solution takes to improve the objective
    first_starts: float  # the starts in the first round
    per_metre: float
    reach: float  # from the first joint, with the tolerance: nothing further has a solution
    weighted: float  # whether any variable has a weight other than 1
    has_slack: float  # whether any axis has slack
    has_band: float  # whether any slack is finite, which makes the error kink
    orientation_weight: float  # 1, or 0 to leave the orientation out of the error
    R_tool_last: Matrix  # the last joint's frame, in the tool's
    p_tool_last: Vector
    position_slack: Vector
    orientation_slack: Vector
    inverse_position_precision: Vector  # 1 / precision
    inverse_orientation_precision: Vector


class Variable(NamedTuple):
    lower: float
    upper: float
    period: float  # 2π if a whole turn leaves the tool where it is, else 0
    frequency: float  # 1 / period, or 0
    radius: float  # starts lie this near a centre
    inner_radius: float  # and three in four this near
    first_centre: float  # the centre is the seed, clamped between these two
    last_centre: float
    stride: float  # start k lies at the fraction k·stride (mod 1) of that window
    step_weight: float  # in a search step: 0 if it is locked, more than 1 for a long rail
    unlocked: float  # 1 or 0: its weight in a null-space step, where metres and radians count alike
    rest_lower: float  # CENTRE and LIMIT_VIOLATION penalise the distance from this interval
    rest_upper: float
    cost_weight: float  # the weight of that penalty


SETTINGS = layout(
    Settings,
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
) -> Array:
    """Settings, variables and links, end to end. LIMIT_VIOLATION removes the joint limits."""
    unit = unit_of_length(chain._segments)
    scale = np.repeat([1 / unit, 1.0], 3)
    with np.errstate(over="ignore"):
        slack, inverse_precision = tolerance.slack * scale, 1 / scale / tolerance.precision
    n = len(chain.joint_names)
    orientation_weight = objective != ORIENTATION
    joints, tool = len(chain._segments) - 1, chain._segments[-1]
    capacity, null_space_steps = _effort(joints, objective) if optimise else (CAPACITY, 0)
    variables = [_variable(chain, j, unit, objective) for j in range(n)]
    settings = Settings(
        variables=n,
        objective=objective,
        capacity=capacity,
        null_space_steps=null_space_steps,
        first_starts=first_starts,
        per_metre=1 / unit,
        reach=(reach(chain) + tolerance.farthest) / unit,
        weighted=any(variable.step_weight != 1 for variable in variables),
        has_slack=any(tolerance.slack) or not orientation_weight,
        has_band=any(0 < each < math.inf for each in tolerance.slack),
        orientation_weight=orientation_weight,
        R_tool_last=tool.rotation.T,
        p_tool_last=-tool.rotation.T @ tool.position / unit,
        position_slack=slack[:3],
        orientation_slack=slack[3:],
        inverse_position_precision=inverse_precision[:3],
        inverse_orientation_precision=inverse_precision[3:],
    )
    return np.append(flatten(settings, *variables), kinematics.pack(chain._segments, 1 / unit))


def mid_range(chain: Chain | JointGroup) -> Array:
    """The default seed. Where a range is practically unlimited, it is the value nearest zero."""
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
    """Whether the starts cover all postures, as they do not for an endless rail, or for an endless
    joint with a fractional follower."""
    unit = unit_of_length(chain._segments)
    variables = (_variable(chain, j, unit, FIRST) for j in range(len(chain.joint_names)))
    return all(v.period or v.radius >= (v.upper - v.lower) / 2 for v in variables)


@functools.lru_cache(maxsize=64)
def quickly_searched(chain: Chain) -> bool:
    """Whether some tens of failed starts are good evidence. A fractional follower multiplies the
    local minima."""
    simple = all(map(operator.or_, periodic(chain), linear(chain)))
    return simple and searchable(chain)


def _effort(joints: int, objective: int) -> tuple[int, int]:
    """Capacity and null-space steps. A round cannot time out, so a long chain gets less of both."""
    if objective == FIRST:
        return 1, 0
    evaluations = 7 + (joints if objective >= MANIPULABILITY else 0)
    affordable = _NULL_SPACE_BUDGET // (joints * evaluations)
    groups = max(affordable // _NULL_SPACE_STEPS, 1)
    most = _RELAXED_CAPACITY if objective == LIMIT_VIOLATION else CAPACITY
    return min(groups * WIDTH, most), min(max(affordable, 1), _NULL_SPACE_STEPS)


def _middle(lower: float, upper: float) -> float:
    return (lower + upper) / 2 if upper - lower < _UNLIMITED_RANGE else min(max(0.0, lower), upper)


def unit_of_length(segments: Sequence[kinematics.Segment]) -> float:
    # The first segment only places the arm.
    size = sum(math.hypot(*segment.position) for segment in segments[1:])
    return _UNIT_OF_SIZE * size if size > 1e-6 else 1.0


@functools.lru_cache(maxsize=64)
def reach(chain: Chain) -> float:
    return reach_of(chain._segments, chain.lower, chain.upper)


def reach_of(segments: Sequence[kinematics.Segment], lower: Array, upper: Array) -> float:
    """No tool point lies farther than this from the first joint."""
    length = sum(math.hypot(*segment.position) for segment in segments[1:])
    for segment in segments:
        if segment.prismatic:
            j = int(segment.variable)
            ends = (float(lower[j]), float(upper[j])) if segment.multiplier else (0,)
            length += max(abs(segment.multiplier * end + segment.offset) for end in ends)
    return length


def _variable(chain: Chain, j: int, unit: float, objective: int) -> Variable:
    limits = float(chain.lower[j]), float(chain.upper[j])
    return variable_of(j, *limits, periodic(chain)[j], linear(chain)[j], unit, objective)


def variable_of(
    j: int, lower: float, upper: float, turns: bool, prismatic: bool, unit: float, objective: int
) -> Variable:
    """`turns` and `prismatic` are as `periodic` and `linear` give them."""
    limited = objective != LIMIT_VIOLATION
    middle, half = _middle(lower, upper), (upper - lower) / 2
    rest = (lower, upper, 1.0)
    if objective == CENTRE:
        rest = (middle, middle, 1 / half**2 if 1e-9 < half < _UNLIMITED_RANGE else 0.0)
    if not limited:
        lower, upper = -math.inf, math.inf
    if turns:
        radius = min((upper - lower) / 2, math.pi)
    else:
        radius = min(half, 10 * unit if prismatic else 4 * TURN)
    # A follower with a fractional multiplier makes each turn of its leader a new search. Starts
    # that spread evenly over many would seldom try the seed's own.
    inner_radius = math.pi if not (turns or prismatic) and radius < half else radius
    centres = (lower + radius, upper - radius)
    if turns and not limited:  # the turn nearest the real range
        centres = (middle, middle)
    step_weight = max(radius / 2, unit) ** 2 if prismatic else 1.0
    return Variable(
        lower,
        upper,
        TURN if turns else 0.0,
        1 / TURN if turns else 0.0,
        radius,
        inner_radius,
        *centres,
        _STRIDES[j],
        step_weight if lower < upper else 0.0,
        lower < upper,
        *rest,
    )


# Roots of primes are independent over the rationals, so their multiples fill the cube evenly.
_STRIDES = [
    math.sqrt(p) % 1 for p in range(2, 1300) if all(p % d for d in range(2, math.isqrt(p) + 1))
]
