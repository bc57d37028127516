"""Where descents begin: at postures from a table whose poses are near the target, then all over.

The table is a grid over the pose of the last joint's frame in the first's: its position as radius,
height and azimuth φ, and its orientation as Rz(φ + α)·Ry(β)·Rz(γ). Turning the first joint changes
only φ, and turning the last only γ. So a typical arm needs a grid of four dimensions, not six.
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
from ik_node.solver.state import State, Variables, nearest_turn

SLOTS = 8  # postures in a cell
_LISTED = 3 * SLOTS  # starts: from the target's cell, and from the two beside it in β
MARGIN = 0.3  # rad or m; a start that is nearer a limit is worth less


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


@inlined
def has_table(starts: Array) -> bool:
    return bool(view(starts, 0, GRID)[0].cells)


@inlined
def sequence_value(state: Variables, j: int, number: Lanes) -> Lanes:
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
    angles = triple(alpha + math.pi, beta, gamma + math.pi)
    y, y_off = _bin(angles * grid.angle_density, grid.angle_bins)
    cell = (x.z * grid.angle_bins.z + y.z) * grid.position_bins.x + x.x
    cell = ((cell * grid.position_bins.y + x.y) * grid.angle_bins.x + y.x) * grid.angle_bins.y + y.y
    state.place[0] = triple(cell, phi * grid.first, gamma * grid.last)
    return dot(x_off, x_off) + dot(y_off, y_off)


@inlined
def _bin(scaled: Vector, bins: Vector) -> tuple[Vector, Vector]:
    # In this order, NaN too gives an index within the table.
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
    listed = bits(restarting & (number <= _LISTED)) if has_table(starts) else 0
    for i in range(WIDTH):
        if listed >> i & 1:
            _look_up(state, starts, int(lane(number, i)) - 1, i, drawn)
    for j in range(n):
        state.q[j] = where(restarting, nearest_turn(state, j, drawn[j]), state.q[j])
        state.side[j] = where(restarting, 0.0, state.side[j])


@inlined
def _look_up(state: State, starts: Array, k: int, i: int, drawn: Pointer) -> None:
    """Put the k-th posture for lane i's target in that lane, if there is a good one."""
    n, place, grid = state.n, state.place[0], view(starts, 0, GRID)
    neighbour, slot = divmod(k, SLOTS)
    # Past the edge of β lies some other cell, which will do as well as the sequence.
    cell = int(lane(place.x, i)) + (-1 if neighbour == 2 else neighbour)
    if not 0 <= cell < grid[0].cells:
        return
    posture = view(view(grid, 1, SHORT_NUMBER), (cell * SLOTS + slot) * (n + 1), SHORT_NUMBER)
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
    return bool(bits(abs(offset - TURN * rint(offset * (1 / TURN))) < variable.radius + MARGIN))
