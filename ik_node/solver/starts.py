"""Where descents begin: at postures from a table whose poses are near the target, then all over.

The table is a grid over the pose of the last joint's frame in the first's: its position as radius,
height and azimuth φ, and its orientation as Rz(φ + α)·Ry(β)·Rz(γ). Turning the first joint changes
only φ, and turning the last only γ. So a typical arm needs a grid of four dimensions, not six.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ik_node.model.algebra import TURN, azimuth, dot, transpose
from ik_node.model.chain import Chain, without_tool
from ik_node.model.kinematics import forward
from ik_node.model.poses import Array
from ik_node.simd.compiled import INTEGER, entry, inlined, kernel, packed
from ik_node.simd.lanes import (
    LANES,
    WIDTH,
    Lanes,
    Mask,
    Vector,
    bits,
    lane,
    lane_numbers,
    lanes,
    maximum,
    minimum,
    rint,
    sqrt,
    triple,
    where,
)
from ik_node.simd.memory import NUMBER, SHORT_NUMBER, VECTOR, Pointer, flatten, layout, stack, view
from ik_node.solver import problem
from ik_node.solver.state import State, memory_size, nearest_turn, prepare, set_seed
from ik_node.solver.step import multipliers
from ik_node.solver.tolerance import parse_tolerance

_CELLS = 16_000  # a finer grid saves no step: from here, Newton's convergence takes three
_SLOTS = 8  # postures in a cell
_SAMPLES = 120_000
_MARGIN = 0.3  # rad or m; a start that is nearer a limit is worth less
_MOST_JOINTS = 12  # a longer chain converges from anywhere


class Grid(NamedTuple):
    """The table's header. The cells follow: rows of a posture and its merit, best first, or 0."""

    cells: float  # 0 if the chain has no table
    first: float  # 1 if the first variable only adds to φ, else 0
    last: float  # the same for the last variable and γ
    # For radius, height and φ, then for α, β and γ: the least value, and how it is cut up.
    position_low: Vector
    position_density: Vector
    position_bins: Vector
    angle_density: Vector
    angle_bins: Vector


GRID = layout(Grid, **dict.fromkeys(Grid._fields[3:], VECTOR))
_NO_TABLE = flatten(Grid(0, 0, 0, *np.zeros((5, 3))))


@inlined
def has_table(starts: Array) -> bool:
    return bool(view(starts, 0, GRID)[0].cells)


@inlined
def sequence_value(state: State, j: int, number: Lanes) -> Lanes:
    """Variable j at this point of a fixed sequence, which fills the joint space evenly."""
    variable = state.variables[j]
    fraction = number * variable.stride
    radius = where(rint(0.25 * number) == 0.25 * number, variable.radius, variable.inner_radius)
    value = state.centre[j] + 2.0 * radius * (fraction - rint(fraction))
    return minimum(maximum(value, state.lower[j]), state.upper[j])


@kernel
def locate(state: State, starts: Array) -> Lanes:
    """Set `state.place` for each lane's target: its cell, and what the two end joints must add.

    Returns the square of its distance from the cell's centre, in cells.
    """
    grid, settings = view(starts, 0, GRID)[0], state.settings[0]
    R, p = state.R_target_mount[0], state.p_target_mount[0]
    c = dot(transpose(R), settings.p_tool_last - p) * (1.0 / settings.per_metre)
    a = dot(transpose(R), settings.R_tool_last.z)
    up = dot(transpose(lanes(settings.R_tool_last)), R.z)
    phi, gamma = azimuth(c.y, c.x), azimuth(up.y, -up.x)
    alpha = azimuth(a.y * c.x - a.x * c.y, a.x * c.x + a.y * c.y)
    beta = azimuth(sqrt(a.x * a.x + a.y * a.y), a.z)
    position = triple(sqrt(c.x * c.x + c.y * c.y), c.z, phi) - grid.position_low
    x, x_off = _bin(position * grid.position_density, grid.position_bins)
    y, y_off = _bin(
        triple(alpha + math.pi, beta, gamma + math.pi) * grid.angle_density, grid.angle_bins
    )
    cell = (x.z * grid.angle_bins.z + y.z) * grid.position_bins.x + x.x
    cell = ((cell * grid.position_bins.y + x.y) * grid.angle_bins.x + y.x) * grid.angle_bins.y + y.y
    state.place[0] = triple(cell, phi * grid.first, gamma * grid.last)
    return dot(x_off, x_off) + dot(y_off, y_off)


@inlined
def _bin(scaled: Vector, bins: Vector) -> tuple[Vector, Vector]:
    index = minimum(maximum(rint(scaled - 0.5), 0.0), lanes(bins) - 1.0)
    return index, where(lanes(bins) > 1.0, scaled - 0.5 - index, 0.0)


@kernel
def restart(state: State, starts: Array, restarting: Mask, number: Lanes, pull: Lanes) -> None:
    """Put these lanes at the starts with these numbers, which count from 1.

    Those from the sequence are drawn towards the seed by the share `pull`.
    """
    n, drawn = state.n, state.proposed
    for j in range(n):
        value = sequence_value(state, j, number)
        drawn[j] = value + pull * (state.seed[j] - value)
    listed = bits(restarting & (number <= _SLOTS)) if has_table(starts) else 0
    for i in range(WIDTH):
        if listed >> i & 1:
            _look_up(state, starts, int(lane(number, i)) - 1, i, drawn)
    for j in range(n):
        state.q[j] = where(restarting, nearest_turn(state, j, drawn[j]), state.q[j])
        state.side[j] = where(restarting, 0.0, state.side[j])


@inlined
def _look_up(state: State, starts: Array, k: int, i: int, drawn: Pointer) -> None:
    """Put the k-th posture for lane i's target in that lane, if there is a good one."""
    n, place, cells = state.n, state.place[0], view(view(starts, 0, GRID), 1, SHORT_NUMBER)
    posture = view(cells, (int(lane(place.x, i)) * _SLOTS + k) * (n + 1), SHORT_NUMBER)
    first, last = posture[0] + lane(place.y, i), posture[n - 1] + lane(place.z, i)
    if posture[n] and _fits(state, 0, first) and _fits(state, n - 1, last):
        for j in range(1, n - 1):
            view(drawn, j, NUMBER)[i] = posture[j]
        view(drawn, 0, NUMBER)[i], view(drawn, n - 1, NUMBER)[i] = first, last


@inlined
def _fits(state: State, j: int, value: float) -> bool:
    """Whether some turn of this value is within variable j's limits, or nearly."""
    variable = state.variables[j]
    if not variable.period or variable.radius >= math.pi:
        return True
    offset = lanes(value - variable.first_centre)
    return bool(bits(abs(offset - TURN * rint(offset * (1 / TURN))) < variable.radius + _MARGIN))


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
            cell = view(cells, int(lane(state.place[0].x, i)) * _SLOTS * (n + 1), SHORT_NUMBER)
            at = _SLOTS * (n + 1)
            while at and cell[at - 1] < lane(merit, i):
                at -= n + 1
            for k in range(_SLOTS * (n + 1) - 1, at + n, -1):
                cell[k] = cell[k - n - 1]
            if at < _SLOTS * (n + 1):
                for j in range(n):
                    cell[at + j] = lane(state.q[j], i)
                cell[at + n] = lane(merit, i)


@inlined
def _merit(state: State, off_centre: Lanes) -> Lanes:
    """A good start is central in its cell, and far from singularities and limits."""
    zero, margin = lanes(triple(0.0, 0.0, 0.0)), lanes(_MARGIN)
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
    header, numbers = flatten(grid), grid.cells * _SLOTS * (len(chain.joint_names) + 1)
    starts = np.zeros(len(header) + math.ceil(numbers / 2))  # two float32 in each double
    starts[: len(header)] = header
    table = problem.pack(chain, parse_tolerance(1.0, 1.0), problem.FIRST)
    load_fill()(table, starts, problem.mid_range(chain), _SAMPLES)
    return starts


def _grid(chain: Chain) -> Grid:
    """Cells of about one size along each axis, in radians and in the solver's unit of length."""
    joints, unit = chain._segments[:-1], problem.unit_of_length(chain)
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
