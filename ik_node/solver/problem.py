"""A chain, a goal and an objective, packed into the one table that a kernel reads.

Kernels measure lengths in units of the arm's own size, so that a finger and a gantry behave alike
and a unit of position error weighs as much as a radian.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ik_node.model.algebra import TURN
from ik_node.model.chain import Chain
from ik_node.model.kinematics import Segment
from ik_node.model.poses import Array
from ik_node.simd.lanes import WIDTH, Vector
from ik_node.simd.memory import VECTOR, flatten, layout
from ik_node.solver.tolerance import PoseTolerance

# What ranks solutions. FIRST ends the search at one.
FIRST, DISTANCE, CENTRE, OVERSTEP, MANIPULABILITY, ORIENTATION = range(6)

CAPACITY = 64
_SLIDES = 40
_SLIDING_WORK = 32_000  # joint evaluations in a round: about 2 ms
_UNIT_OF_SIZE = 0.4  # the unit of length, as a share of the summed links
_HUGE = 1e4  # a range this wide, in radians or metres, stands for no limits


class Settings(NamedTuple):
    joints: float
    variables: float
    objective: float
    capacity: float  # the most solutions that a round keeps
    slides: float  # the most moves that each makes along the self-motion, to better the objective
    per_metre: float
    partial: float  # whether any axis has slack
    orients: float  # 0 leaves the orientation out of the goal
    position_slack: Vector
    orientation_slack: Vector
    position_strictness: Vector  # 1 / precision
    orientation_strictness: Vector


class Variable(NamedTuple):
    lower: float
    upper: float
    period: float  # a turn if that changes nothing, else 0
    frequency: float
    radius: float  # starts lie this near a centre, which is the seed held between the next two
    first_centre: float
    last_centre: float
    stride: float  # start k lies at the fraction k·stride (mod 1) of that window
    mobility: float  # its share of a step: 0 if it is locked, more than 1 for a long rail
    unlocked: float  # its share of a slide, where metres and radians count alike
    rest_lower: float  # CENTRE and OVERSTEP pull it into this interval...
    rest_upper: float
    stiffness: float  # ...this hard


SETTINGS = layout(
    Settings,
    position_slack=VECTOR,
    orientation_slack=VECTOR,
    position_strictness=VECTOR,
    orientation_strictness=VECTOR,
)
VARIABLE = layout(Variable)


@functools.lru_cache(maxsize=256)
def pack(chain: Chain, goal: PoseTolerance, objective: int, sliding: bool = True) -> Array:
    """Settings, variables and segments, end to end. Under OVERSTEP, joints may pass limits."""
    unit = unit_of_length(chain)
    scale = np.repeat([1 / unit, 1.0], 3)
    with np.errstate(over="ignore"):
        slack, strictness = goal.slack * scale, 1 / scale / goal.precision
    n = len(chain.joint_names)
    orients = objective != ORIENTATION
    joints = len(chain._segments) - 1
    capacity, slides = _effort(joints, objective) if sliding else (CAPACITY, 0)
    settings = Settings(
        joints=joints,
        variables=n,
        objective=objective,
        capacity=capacity,
        slides=slides,
        per_metre=1 / unit,
        partial=any(goal.slack) or not orients,
        orients=orients,
        position_slack=slack[:3],
        orientation_slack=slack[3:],
        position_strictness=strictness[:3],
        orientation_strictness=strictness[3:],
    )
    variables = [_variable(chain, j, unit, objective) for j in range(n)]
    return flatten(settings, *variables, *(_scaled(s, 1 / unit) for s in chain._segments))


def mid_range(chain: Chain) -> Array:
    """The default seed. Where a range is as good as endless, it is the value nearest zero."""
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
    """For each variable, whether it only slides, and so is in metres."""
    turning = {segment.variable for segment in chain._segments[:-1] if not segment.prismatic}
    return tuple(j not in turning for j in range(len(chain.joint_names)))


def _effort(joints: int, objective: int) -> tuple[int, int]:
    """Capacity and slides. No clock is read within a round, so a long chain gets fewer of both."""
    if objective == FIRST:
        return 1, 0
    evaluations = 7 + (joints if objective >= MANIPULABILITY else 0)
    affordable = _SLIDING_WORK // (joints * evaluations)
    groups = max(affordable // _SLIDES, 1)
    return min(groups * WIDTH, CAPACITY), min(max(affordable, 1), _SLIDES)


def _middle(lower: float, upper: float) -> float:
    return (lower + upper) / 2 if upper - lower < _HUGE else min(max(0.0, lower), upper)


def unit_of_length(chain: Chain) -> float:
    # The first segment only places the arm.
    size = sum(math.hypot(*segment.position) for segment in chain._segments[1:])
    return _UNIT_OF_SIZE * size if size > 1e-6 else 1.0


def _scaled(segment: Segment, per_metre: float) -> Segment:
    factor = per_metre if segment.prismatic else 1.0
    return segment._replace(
        position=segment.position * per_metre,
        multiplier=segment.multiplier * factor,
        offset=segment.offset * factor,
    )


def _variable(chain: Chain, j: int, unit: float, objective: int) -> Variable:
    limited, turns, slides = objective != OVERSTEP, periodic(chain)[j], linear(chain)[j]
    lower, upper = float(chain.lower[j]), float(chain.upper[j])
    middle, half = _middle(lower, upper), (upper - lower) / 2
    rest = (lower, upper, 1.0)
    if objective == CENTRE:
        rest = (middle, middle, 1 / half**2 if 1e-9 < half < _HUGE else 0.0)
    if not limited:
        lower, upper = -math.inf, math.inf
    if turns:
        radius = min((upper - lower) / 2, math.pi)
    else:
        radius = min(half, 10 * unit if slides else 4 * TURN)
    centres = (lower + radius, upper - radius)
    if turns and not limited:  # the turn nearest the real range
        centres = (middle, middle)
    mobility = max(radius / 2, unit) ** 2 if slides else 1.0
    return Variable(
        lower,
        upper,
        TURN if turns else 0.0,
        1 / TURN if turns else 0.0,
        radius,
        *centres,
        _STRIDES[j],
        mobility if lower < upper else 0.0,
        lower < upper,
        *rest,
    )


# Roots of primes are independent over the rationals, so their multiples fill the cube evenly.
_STRIDES = [
    math.sqrt(p) % 1 for p in range(2, 1300) if all(p % d for d in range(2, math.isqrt(p) + 1))
]
