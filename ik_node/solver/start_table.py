"""Making the table of starts, whose layout starts.py describes."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from ik_node.model.algebra import TURN, dot, transpose
from ik_node.model.chain import Chain, without_tool
from ik_node.model.kinematics import forward
from ik_node.model.poses import Array
from ik_node.simd.compiled import INTEGER, entry, inlined, kernel, packed
from ik_node.simd.lanes import (
    LANES,
    WIDTH,
    Lanes,
    lane,
    lane_numbers,
    lanes,
    minimum,
    sqrt,
    triple,
)
from ik_node.simd.memory import SHORT_NUMBER, flatten, stack, view
from ik_node.solver import problem
from ik_node.solver.starts import GRID, MARGIN, SLOTS, Grid, locate, sequence_value
from ik_node.solver.state import State, memory_size, prepare, set_seed
from ik_node.solver.step import multipliers
from ik_node.solver.tolerance import parse_tolerance

_CELLS = 16_000  # a finer grid saves no step: from here, Newton's convergence takes three
_SAMPLES = 120_000
_MOST_JOINTS = 12  # a longer chain converges from anywhere
_NO_TABLE = flatten(Grid(0, 0, 0, *np.zeros((5, 3))))


def table_of_starts(chain: Chain) -> Array:
    """It takes some milliseconds to make, and a few megabytes. Chains that differ only in their
    tool share one."""
    joints = len(chain._segments) - 1
    if len(chain.joint_names) < 3 or joints > _MOST_JOINTS or not problem.searchable(chain):
        return _NO_TABLE
    geometry = flatten(*chain._segments[:-1], (chain.lower, chain.upper))
    return _table(_Joints(geometry.tobytes(), chain))


@dataclass(frozen=True)
class _Joints:
    geometry: bytes
    chain: Chain = field(compare=False)


@functools.lru_cache(maxsize=16)
def _table(joints: _Joints) -> Array:
    chain = without_tool(joints.chain)
    grid = _grid(chain)
    header, numbers = flatten(grid), grid.cells * SLOTS * (len(chain.joint_names) + 1)
    starts = np.zeros(len(header) + math.ceil(numbers / 2))  # two float32 in each double
    starts[: len(header)] = header
    table = problem.pack(chain, parse_tolerance(1.0, 1.0), problem.FIRST)
    load_fill()(table, starts, problem.mid_range(chain), _SAMPLES)
    return starts


def _grid(chain: Chain) -> Grid:
    """Cells of about one size along each axis, in radians and in the solver's unit of length."""
    joints, unit = chain._segments[:-1], problem.unit_of_length(chain._segments)
    drivers = [joint.variable for joint in joints]
    first, last = (
        not joint.prismatic and joint.multiplier == 1 and drivers.count(joint.variable) == 1
        for joint in (joints[0], joints[-1])
    )
    half = np.minimum(chain.upper / 2 - chain.lower / 2, math.pi + 10 * unit)
    Q = problem.mid_range(chain) + half * np.random.default_rng(0).uniform(-1, 1, (1000, len(half)))
    x, y, z = ((chain.fk(Q)[:, :3, 3] - joints[0].position) @ joints[0].rotation).T
    radius = np.hypot(x, y)
    low = np.array([radius.min(), z.min(), -math.pi])
    spans = np.array([np.ptp(radius), np.ptp(z), TURN, TURN, math.pi, TURN])
    lengths, size = spans * (1 / unit, 1 / unit, not first, 1, 1, not last), 0.05
    while (bins := np.maximum(np.round(lengths / size), 1)).prod() > _CELLS:
        size *= 1.04
    density = bins / np.maximum(spans, 1e-9)
    return Grid(bins.prod(), first, last, low, density[:3], bins[:3], density[3:], bins[3:])


@entry(packed(1), packed(1), packed(1), INTEGER, nogil=True)
def load_fill(table: Array, starts: Array, middle: Array, samples: int) -> None:
    """Put each posture of the sequence in the cell of its pose, which keeps the best."""
    state = prepare(table, stack(memory_size(table), LANES))
    n, cells = state.n, view(view(starts, 0, GRID), 1, SHORT_NUMBER)
    for j in range(n):
        set_seed(state, j, lanes(middle[j]))
        state.side[j] = state.bias[j] = lanes(0.0)
    for first in range(0, samples, WIDTH):
        _sample(state, lane_numbers() + first)
        merit = _merit(state, locate(state, starts))
        state.q[0] -= state.place[0].y
        state.q[n - 1] -= state.place[0].z
        for i in range(WIDTH):
            cell = view(cells, int(lane(state.place[0].x, i)) * SLOTS * (n + 1), SHORT_NUMBER)
            at = SLOTS * (n + 1)
            while at and cell[at - 1] < lane(merit, i):
                at -= n + 1
            for k in range(SLOTS * (n + 1) - 1, at + n, -1):
                cell[k] = cell[k - n - 1]
            if at < SLOTS * (n + 1):
                for j in range(n):
                    cell[at + j] = lane(state.q[j], i)
                cell[at + n] = lane(merit, i)


@inlined
def _merit(state: State, off_centre: Lanes) -> Lanes:
    """A good start is central in its cell, and far from singularities and limits."""
    zero, margin = lanes(triple(0.0, 0.0, 0.0)), lanes(MARGIN)
    for j in range(state.n):
        variable, q = state.variables[j], state.q[j]
        margin = minimum(margin, minimum(q - variable.lower, variable.upper - q))
    inverse_det = multipliers(state, zero, zero, lanes(1e-4), False)[2]
    return (margin + 0.05) / (sqrt(sqrt(inverse_det)) * (off_centre + 0.1))


@kernel
def _sample(state: State, number: Lanes) -> None:
    """Make these postures' own poses the targets."""
    for j in range(state.n):
        state.q[j] = sequence_value(state, j, number)
    R = lanes(triple(triple(1.0, 0.0, 0.0), triple(0.0, 1.0, 0.0), triple(0.0, 0.0, 1.0)))
    p, joints = lanes(triple(0.0, 0.0, 0.0)), int(state.mount[0].joints)
    R, p = forward(state.links, joints, R, p, state.q, state.v, state.w)
    state.R_target_mount[0], state.p_target_mount[0] = transpose(R), -dot(transpose(R), p)
