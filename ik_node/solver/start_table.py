"""Builds a chain's table of starts. starts.py describes its layout."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ik_node.model.algebra import TURN, dot, transpose
from ik_node.model.chain import Chain, without_tool
from ik_node.model.kinematics import Segment, forward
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
from ik_node.simd.memory import NUMBER, SHORT_NUMBER, Pointer, flatten, stack, view
from ik_node.solver import problem
from ik_node.solver.starts import GRID, MARGIN, StartGrid, locate, sequence_value
from ik_node.solver.state import ChainState, memory_size, prepare, set_seed
from ik_node.solver.step import multipliers
from ik_node.solver.tolerance import parse_tolerance


class TableKind(NamedTuple):
    """The size of a table. See `StartGrid` for `slots` and `spacing`."""

    max_cells: int
    slots: int
    spacing: float
    samples: int


# A finer grid saves nothing: from these cells, convergence takes three steps.
BEST_STARTS = TableKind(max_cells=16_000, slots=8, spacing=0.0, samples=120_000)
# A cell is offered over a hundred samples, so that it has a start on each branch.
EVERY_BRANCH = TableKind(max_cells=2000, slots=16, spacing=1.2, samples=240_000)

_MAX_JOINTS_WITH_TABLE = 12  # a longer chain converges from anywhere
_NO_TABLE = flatten(StartGrid(0, 0, 0, 0, 0, *np.zeros((5, 3))))


def table_of_starts(chain: Chain, kind: TableKind = BEST_STARTS) -> Array:
    """The chain's table. Building it takes some milliseconds, and a few megabytes.

    Chains that differ only in their tool share one table.
    """
    joints = chain._segments[:-1]
    useful = len(chain.joint_names) >= 3 and len(joints) <= _MAX_JOINTS_WITH_TABLE
    if not useful or not problem.searchable(chain):
        return _NO_TABLE
    geometry = flatten(*joints, (chain.lower, chain.upper))
    return _table(_TableKey(geometry.tobytes(), kind, chain))


@dataclass(frozen=True)
class _TableKey:
    geometry: bytes
    kind: TableKind
    chain: Chain = field(compare=False)


@functools.lru_cache(maxsize=16)
def _table(key: _TableKey) -> Array:
    chain = without_tool(key.chain)
    grid = _grid(chain, key.kind)
    header = flatten(grid)
    numbers = key.kind.slots * grid.cells * (len(chain.joint_names) + 1)
    starts = np.zeros(len(header) + math.ceil(numbers / 2))  # each double holds two float32
    starts[: len(header)] = header
    table = problem.pack(chain, parse_tolerance(1.0, 1.0), problem.FIRST)
    load_fill()(table, starts, problem.mid_range(chain), key.kind.samples)
    return starts


def _grid(chain: Chain, kind: TableKind) -> StartGrid:
    """Choose cells of about the same size along each axis, in radians and the unit of length."""
    joints = chain._segments[:-1]
    unit = problem.unit_of_length(chain._segments)
    first = _turns_alone(joints[0], joints)
    last = _turns_alone(joints[-1], joints)

    half_range = np.minimum(chain.upper / 2 - chain.lower / 2, math.pi + 10 * unit)
    spread = np.random.default_rng(0).uniform(-1, 1, (1000, len(half_range)))
    points = chain.fk(problem.mid_range(chain) + half_range * spread)[:, :3, 3]
    x, y, z = ((points - joints[0].position) @ joints[0].rotation).T
    radius = np.hypot(x, y)

    # The axes are radius, height, φ, α, β and γ. An axis that an end joint covers gets one bin.
    spans = np.array([np.ptp(radius), np.ptp(z), TURN, TURN, math.pi, TURN])
    lengths = spans * (1 / unit, 1 / unit, 0 if first else 1, 1, 1, 0 if last else 1)
    cell_size = 0.05
    while (bins := np.maximum(np.round(lengths / cell_size), 1)).prod() > kind.max_cells:
        cell_size *= 1.04
    density = bins / np.maximum(spans, 1e-9)
    return StartGrid(
        cells=bins.prod(),
        slots=kind.slots,
        spacing=kind.spacing,
        first=first,
        last=last,
        position_low=np.array([radius.min(), z.min(), -math.pi]),
        position_density=density[:3],
        position_bins=bins[:3],
        angle_density=density[3:],
        angle_bins=bins[3:],
    )


def _turns_alone(joint: Segment, joints: list[Segment]) -> bool:
    """Whether the joint's variable is its angle, and moves no other joint."""
    moved = sum(other.variable == joint.variable for other in joints)
    return not joint.prismatic and joint.multiplier == 1 and moved == 1


@entry(packed(1), packed(1), packed(1), INTEGER, nogil=True)
def load_fill(table: Array, starts: Array, middle: Array, samples: int) -> None:
    """Offer each point of the sequence to the cell of its pose. A cell keeps the best ones."""
    state = prepare(table, stack(memory_size(table), LANES))
    n = state.n
    grid = view(starts, 0, GRID)
    cells = view(grid, 1, SHORT_NUMBER)
    slot_size = n + 1
    cell_size = int(grid[0].slots) * slot_size
    for j in range(n):
        set_seed(state, j, lanes(middle[j]))
        state.side[j] = state.bias[j] = lanes(0.0)
    for first in range(0, samples, WIDTH):
        _sample(state, lane_numbers() + first)
        merit = _merit(state, locate(state, starts))
        state.q[0] -= state.cell[0].y
        state.q[n - 1] -= state.cell[0].z
        for i in range(WIDTH):  # insert lane i into its cell, which is sorted by merit
            cell = view(cells, int(lane(state.cell[0].x, i)) * cell_size, SHORT_NUMBER)
            end = _end_of_rival(state, i, cell, cell_size, grid[0].spacing)
            at = end
            while at and cell[at - 1] < lane(merit, i):
                at -= slot_size
            for k in range(end - 1, at + n, -1):
                cell[k] = cell[k - slot_size]
            if at < end:
                for j in range(n):
                    cell[at + j] = lane(state.q[j], i)
                cell[at + n] = lane(merit, i)


@inlined
def _end_of_rival(state: ChainState, i: int, cell: Pointer, size: int, spacing: float) -> int:
    """The end of the slot that lane i competes for: the first within `spacing`, or the last."""
    n = state.n
    for at in range(0, size if spacing else 0, n + 1):
        farthest = 0.0
        for j in range(n):
            variable = state.variables[j]
            apart = view(state.q, j, NUMBER)[i] - cell[at + j]
            apart -= variable.period * np.rint(apart * variable.frequency)
            farthest = max(farthest, abs(apart))
        if farthest < spacing or not cell[at + n]:
            return at + n + 1
    return size


@inlined
def _merit(state: ChainState, off_centre: Lanes) -> Lanes:
    """A good start is central in its cell, and far from singularities and joint limits."""
    margin = lanes(MARGIN)
    for j in range(state.n):
        variable = state.variables[j]
        q = state.q[j]
        margin = minimum(margin, minimum(q - variable.lower, variable.upper - q))
    zero = lanes(triple(0.0, 0.0, 0.0))
    inverse_det = multipliers(state, zero, zero, lanes(1e-4), False)[2]
    return (margin + 0.05) / (sqrt(sqrt(inverse_det)) * (off_centre + 0.1))


@kernel
def _sample(state: ChainState, number: Lanes) -> None:
    """Move to these points of the sequence, and make each one's own pose the target."""
    for j in range(state.n):
        state.q[j] = sequence_value(state, j, number)
    identity = lanes(triple(triple(1.0, 0.0, 0.0), triple(0.0, 1.0, 0.0), triple(0.0, 0.0, 1.0)))
    origin = lanes(triple(0.0, 0.0, 0.0))
    joints = int(state.mount[0].joints)
    R, p = forward(state.links, joints, identity, origin, state.q, state.v, state.w)
    state.R_target_mount[0] = transpose(R)
    state.p_target_mount[0] = -dot(transpose(R), p)
