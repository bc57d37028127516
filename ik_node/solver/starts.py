"""The starting points of descents: first from a table, then from a sequence.

The table holds joint configurations whose poses are near the target. The sequence fills the whole
joint space evenly.

The table is a grid over the pose of the last joint's frame in the first joint's frame. The position
is given as radius, height and azimuth φ, and the orientation as Rz(φ + α)·Ry(β)·Rz(γ). Turning the
first joint changes only φ, and turning the last changes only γ. So a typical arm needs a grid of
four dimensions, not six.
"""

import math
from typing import NamedTuple

from ik_node.model.algebra import TURN, azimuth, dot, transpose
from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Vector,
    bits,
    lane,
    lanes,
    maximum,
    minimum,
    rint,
    sqrt,
    triple,
    where,
)
from ik_node.simd.memory import NUMBER, SHORT_NUMBER, VECTOR, Pointer, layout, view
from ik_node.solver.state import ChainState, Variables, nearest_turn

MARGIN = 0.3  # rad or m; a start that is nearer than this to a limit is less useful
_CELLS_WITH_STARTS = 3  # the target's cell, and its two neighbours in β


class StartGrid(NamedTuple):
    """The table's header.

    The cells follow it. A slot of a cell is q and then its merit, best first. An empty slot is 0.
    """

    cells: float  # 0 if the chain has no table
    slots: float  # joint configurations in a cell
    spacing: (
        float  # rad or m; a cell keeps only the better of two that are this close in all joints
    )
    first: float  # 1 if the first variable only adds to φ, else 0
    last: float  # 1 if the last variable only adds to γ, else 0
    position_low: Vector  # the least radius, height and φ
    position_density: Vector  # bins per metre or radian
    position_bins: Vector
    angle_density: Vector  # the same for α, β and γ
    angle_bins: Vector


GRID = layout(
    StartGrid,
    position_low=VECTOR,
    position_density=VECTOR,
    position_bins=VECTOR,
    angle_density=VECTOR,
    angle_bins=VECTOR,
)


@inlined
def has_table(starts: Array) -> bool:
    return bool(view(starts, 0, GRID)[0].cells)


@inlined
def sequence_value(state: Variables, j: int, number: Lanes) -> Lanes:
    """The value of variable j at this point of the sequence."""
    variable = state.variables[j]
    fraction = number * variable.stride
    every_fourth = rint(0.25 * number) == 0.25 * number
    radius = where(every_fourth, variable.radius, variable.inner_radius)
    value = state.centre[j] + 2.0 * radius * (fraction - rint(fraction))
    return minimum(maximum(value, state.lower[j]), state.upper[j])


@kernel
def locate(state: ChainState, starts: Array) -> Lanes:
    """Set `state.cell` to each target's cell, and the angles to add to the first and last joints.

    Returns the squared distance of the target from the cell's centre, measured in cells.
    """
    grid = view(starts, 0, GRID)[0]
    settings = state.settings[0]
    R = state.R_target_mount[0]
    p = state.p_target_mount[0]
    # The last joint's origin c and axis a in the first joint's frame, and the first joint's axis in
    # the last joint's frame.
    c = dot(transpose(R), settings.p_tool_last - p) * (1.0 / settings.per_metre)
    a = dot(transpose(R), settings.R_tool_last.z)
    up = dot(transpose(lanes(settings.R_tool_last)), R.z)
    phi = azimuth(c.y, c.x)
    alpha = azimuth(a.y * c.x - a.x * c.y, a.x * c.x + a.y * c.y)
    beta = azimuth(sqrt(a.x * a.x + a.y * a.y), a.z)
    gamma = azimuth(up.y, -up.x)

    position = triple(sqrt(c.x * c.x + c.y * c.y), c.z, phi) - grid.position_low
    angles = triple(alpha + math.pi, beta, gamma + math.pi)
    position_bin, position_offset = _bin(position * grid.position_density, grid.position_bins)
    angle_bin, angle_offset = _bin(angles * grid.angle_density, grid.angle_bins)
    cell = position_bin.z
    cell = cell * grid.angle_bins.z + angle_bin.z
    cell = cell * grid.position_bins.x + position_bin.x
    cell = cell * grid.position_bins.y + position_bin.y
    cell = cell * grid.angle_bins.x + angle_bin.x
    cell = cell * grid.angle_bins.y + angle_bin.y
    state.cell[0] = triple(cell, phi * grid.first, gamma * grid.last)
    return dot(position_offset, position_offset) + dot(angle_offset, angle_offset)


@inlined
def _bin(scaled: Vector, bins: Vector) -> tuple[Vector, Vector]:
    """The index of the bin along each axis, and the offset from that bin's centre."""
    # With `maximum` and `minimum` in this order, even NaN gives an index within the table.
    index = minimum(maximum(rint(scaled - 0.5), 0.0), lanes(bins) - 1.0)
    return index, where(lanes(bins) > 1.0, scaled - 0.5 - index, 0.0)


@kernel
def restart(state: ChainState, starts: Array, restarting: Mask, number: Lanes, pull: Lanes) -> None:
    """Move the `restarting` lanes to the starts with these numbers, which count from 1.

    A start from the sequence is pulled towards the seed by the fraction `pull`.
    """
    n = state.n
    start = state.proposed  # used as scratch memory
    for j in range(n):
        value = sequence_value(state, j, number)
        start[j] = value + pull * (state.seed[j] - value)
    from_table = bits(restarting & (number <= _CELLS_WITH_STARTS * view(starts, 0, GRID)[0].slots))
    for i in range(WIDTH):
        if from_table >> i & 1:
            _look_up(state, starts, int(lane(number, i)) - 1, i, start)
    for j in range(n):
        state.q[j] = where(restarting, nearest_turn(state, j, start[j]), state.q[j])
        state.side[j] = where(restarting, 0.0, state.side[j])


@inlined
def _look_up(state: ChainState, starts: Array, k: int, i: int, start: Pointer) -> None:
    """Write the table's k-th entry for lane i's target to that lane of `start`, if it is usable."""
    n = state.n
    located = state.cell[0]
    grid = view(starts, 0, GRID)
    slots = int(grid[0].slots)
    neighbour = (k >= slots) + (k >= 2 * slots)
    slot = k - neighbour * slots
    # Past the edge of β lies an unrelated cell, which is as good as a start from the sequence.
    cell = int(lane(located.x, i)) + (-1 if neighbour == 2 else neighbour)
    if not 0 <= cell < grid[0].cells:
        return
    entry = view(view(grid, 1, SHORT_NUMBER), (cell * slots + slot) * (n + 1), SHORT_NUMBER)
    first = entry[0] + lane(located.y, i)
    last = entry[n - 1] + lane(located.z, i)
    if entry[n] and _fits(state, 0, first) and _fits(state, n - 1, last):
        for j in range(1, n - 1):
            view(start, j, NUMBER)[i] = entry[j]
        view(start, 0, NUMBER)[i] = first
        view(start, n - 1, NUMBER)[i] = last


@inlined
def _fits(state: ChainState, j: int, value: float) -> bool:
    """Whether this value, plus some whole turns, is within or near variable j's limits."""
    variable = state.variables[j]
    if not variable.period or variable.radius >= math.pi:
        return True
    offset = lanes(value - variable.first_centre)
    return bool(bits(abs(offset - TURN * rint(offset * (1 / TURN))) < variable.radius + MARGIN))
