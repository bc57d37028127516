"""The working state of a search: its constants, and eight configurations."""

import math
from typing import NamedTuple

from ik_node.model.algebra import cross, dot, transpose
from ik_node.model.kinematics import SEGMENT
from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import LANES, VECTORS, Lanes, bits, lanes, maximum, minimum, rint, triple
from ik_node.simd.memory import MATRIX, Pointer, view
from ik_node.solver.problem import SETTINGS, VARIABLE

# Beyond these, in radians or metres, a double is too coarse to meet a tolerance.
MAX_SEED = 1e9
MAX_POSITION = 1e12


class State(NamedTuple):
    """Past the first five, each field has an entry for each variable."""

    n: int
    settings: Pointer
    segments: Pointer
    R_target_base: Pointer
    p_target_base: Pointer
    variables: Pointer
    v: Pointer  # the linear rows of J
    w: Pointer  # the angular rows
    q: Pointer
    proposed: Pointer  # where the last step leads
    side: Pointer  # −1 or 1 while pinned at the lower or upper limit, else 0
    bias: Pointer  # a secondary motion, which `step` projects onto the null space
    seed: Pointer
    centre: Pointer  # of the turn that is nearest the seed
    lower: Pointer  # the limits, narrowed to that turn
    upper: Pointer


@inlined
def memory_size(table: Array) -> int:
    """How many `Lanes` of memory `prepare` needs."""
    return 12 + 14 * int(view(table, 0, SETTINGS)[0].variables)


@inlined
def prepare(table: Array, memory: Pointer) -> State:
    settings = view(table, 0, SETTINGS)
    n = int(settings[0].variables)
    variables = view(settings, 1, VARIABLE)
    each = view(memory, 12, LANES)
    return State(
        n,
        settings,
        view(variables, n, SEGMENT),
        view(memory, 0, MATRIX),
        view(memory, 9, VECTORS),
        variables,
        view(each, 0, VECTORS),
        view(each, 3 * n, VECTORS),
        view(each, 6 * n, LANES),
        view(each, 7 * n, LANES),
        view(each, 8 * n, LANES),
        view(each, 9 * n, LANES),
        view(each, 10 * n, LANES),
        view(each, 11 * n, LANES),
        view(each, 12 * n, LANES),
        view(each, 13 * n, LANES),
    )


@kernel
def set_request(state: State, T: Array, seed: Array) -> bool:
    """Store the target and the seed. False if either may be invalid; Python then checks them."""
    if T.shape[0] != 4 or T.shape[1] != 4 or len(seed) != state.n:
        return False
    x = triple(T[0, 0], T[1, 0], T[2, 0])
    y = triple(T[0, 1], T[1, 1], T[2, 1])
    z = triple(T[0, 2], T[1, 2], T[2, 2])
    p = lanes(triple(T[0, 3], T[1, 3], T[2, 3]))
    X, Y = lanes(x), lanes(y)
    skew = abs(cross(X, Y) - z) + abs(triple(dot(X, X) - 1.0, dot(Y, Y) - 1.0, dot(X, Y)))
    last_row = abs(T[3, 0]) + abs(T[3, 1]) + abs(T[3, 2]) + abs(T[3, 3] - 1.0)
    valid = (skew.x + skew.y + skew.z + last_row < 1e-6) & (
        dot(p, p) <= 4.0 * MAX_POSITION * MAX_POSITION
    )

    # Everything is computed in the target's frame, where tolerances are given.
    R = transpose(triple(x, y, z))
    state.R_target_base[0] = R
    state.p_target_base[0] = dot(lanes(R), p) * -state.settings[0].per_metre
    for j in range(state.n):
        variable, value = state.variables[j], lanes(seed[j])
        valid &= abs(value) <= MAX_SEED
        value = minimum(maximum(value, variable.lower), variable.upper)
        centre = minimum(maximum(value, variable.first_centre), variable.last_centre)
        span = variable.period / 2 if variable.period else math.inf
        state.q[j] = state.seed[j] = value
        state.centre[j] = centre
        state.lower[j] = maximum(centre - span, variable.lower)
        state.upper[j] = minimum(centre + span, variable.upper)
        state.side[j] = state.bias[j] = lanes(0.0)
    return bool(bits(valid))


@inlined
def nearest_turn(state: State, j: int, value: Lanes) -> Lanes:
    """A value of variable j, moved by whole turns towards the seed, and clamped."""
    variable = state.variables[j]
    value -= variable.period * rint((value - state.centre[j]) * variable.frequency)
    return minimum(maximum(value, state.lower[j]), state.upper[j])
